//! From a token's text to claims that can be trusted.

mod cose;
mod es256;
mod jws;
mod plain;
mod signature;
mod signer;
pub(crate) mod value;

use ciborium::Value;
use sha2::{Digest, Sha256};

pub(crate) use self::cose::mac0;
pub use self::es256::key_table;
pub(crate) use self::signature::{hmac, keyed_hash};
use self::signer::Signer;
use crate::bundle::{Issuer, Key, KeyMaterial};
use crate::claims::Claims;
use crate::config::Edge;
use crate::limits;
use crate::reason::{Reason, Refusal};

/// The `typ` of our JWS profile.
pub const JWS_TYPE: &str = "CATv1";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Cwt,
    Jws,
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(if *self == Self::Cwt { "CWT" } else { "JWS" })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Es256,
    Hs256,
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(if *self == Self::Es256 { "ES256" } else { "HS256" })
    }
}

impl KeyMaterial {
    pub fn algorithm(&self) -> Algorithm {
        match self {
            Self::Es256(_) => Algorithm::Es256,
            Self::Hs256(_) => Algorithm::Hs256,
        }
    }
}

/// A well-formed envelope. Nothing in it can be trusted yet.
pub struct UnverifiedToken {
    pub encoding: Encoding,
    /// What the header or the COSE tag says, if either does. The key decides.
    pub algorithm: Option<Algorithm>,
    pub kid: Option<Vec<u8>>,
    /// The protected header exactly as received: CBOR in a CWT, and `header.payload` in a JWS.
    protected: Vec<u8>,
    payload: Vec<u8>,
    signature: Vec<u8>,
}

impl UnverifiedToken {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        if text.len() > limits::TOKEN_CHARS {
            let detail = format!("the token has {} characters; the limit is {}", text.len(), limits::TOKEN_CHARS);
            return Err(Reason::TooLarge.because(detail));
        }
        if text.contains('.') { jws::parse(text) } else { cose::parse(text) }
    }

    /// The claims as written, for showing to a person.
    pub fn danger_unverified_claims(&self) -> Result<Vec<(Value, Value)>, Refusal> {
        match self.encoding {
            Encoding::Cwt => value::cbor_map(&self.payload, "the claims"),
            Encoding::Jws => value::json_object(&self.payload, "the claims"),
        }
    }

    /// Whether the edge could read and enforce the claims, were the token to verify.
    pub fn check_claims(&self) -> Result<(), Refusal> {
        Claims::read(self.danger_unverified_claims()?).map(drop)
    }

    /// What is wrong with the signature's shape, which can be seen without a key.
    pub fn signature_fault(&self) -> Option<String> {
        signature::shape_fault(self.algorithm?, &self.signature)
    }

    /// Checks the signature under each of `signers`. The payload stays unparsed until this has passed.
    pub(crate) fn authenticate<'e>(self, edge: &Edge, signers: &[Signer<'e>]) -> Result<AuthenticToken<'e>, Refusal> {
        let mut refusal = Reason::UnknownKey.because("no key is in force");
        for &signer in signers {
            match self.verify(edge, signer) {
                Ok(signed) => return Ok(AuthenticToken { token: self, signed, signer }),
                Err(failure) => refusal = failure,
            }
        }
        Err(refusal)
    }

    /// Returns the bytes that were signed.
    fn verify(&self, edge: &Edge, signer: Signer) -> Result<Vec<u8>, Refusal> {
        let algorithm = signer.algorithm();
        if let Some(claimed) = self.algorithm.filter(|&claimed| claimed != algorithm) {
            return Err(
                Reason::BadSignature.because(format!("key {signer} is for {algorithm}, and the token says {claimed}"))
            );
        }
        let signed = match self.encoding {
            Encoding::Cwt => cose::signed_bytes(algorithm, &self.protected, &self.payload),
            Encoding::Jws => self.protected.clone(),
        };
        signature::verify(edge, signer, &signed, &self.signature).map(|()| signed)
    }
}

/// A token whose signature holds, with its claims not yet read.
pub(crate) struct AuthenticToken<'e> {
    token: UnverifiedToken,
    signed: Vec<u8>,
    signer: Signer<'e>,
}

impl<'e> AuthenticToken<'e> {
    pub fn algorithm(&self) -> Algorithm {
        self.signer.algorithm()
    }

    pub fn read_claims(self) -> Result<VerifiedToken<'e>, Refusal> {
        let claims = Box::new(Claims::read(self.token.danger_unverified_claims()?)?);
        // Not a hash of the text: anyone can re-encode a token, or swap `s` for its negative.
        let id = claims.id.clone().unwrap_or_else(|| crate::text::to_hex(&Sha256::digest(&self.signed)));
        Ok(VerifiedToken { encoding: self.token.encoding, signer: self.signer, id, claims })
    }
}

/// Claims that their issuer signed. Only verification can construct one.
pub(crate) struct VerifiedToken<'e> {
    encoding: Encoding,
    signer: Signer<'e>,
    id: String,
    /// Boxed, since a token is moved many times on its way through a decision.
    claims: Box<Claims>,
}

impl VerifiedToken<'_> {
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    pub fn issuer(&self) -> &Issuer {
        self.signer.issuer
    }

    /// The issuer's key, even for a renewed token.
    pub fn key(&self) -> &Key {
        self.signer.key
    }

    pub fn is_renewed(&self) -> bool {
        self.signer.renewal_key.is_some()
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn claims(&self) -> &Claims {
        &self.claims
    }
}

impl Issuer {
    pub(crate) fn skew_ms(&self) -> i64 {
        i64::from(self.clock_skew) * 1000
    }
}
