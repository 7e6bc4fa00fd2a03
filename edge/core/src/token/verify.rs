//! From a token's text to claims that can be trusted.

use ciborium::Value;
use sha2::{Digest, Sha256};

use super::claims::read::Claims;
use super::envelope::{Encoding, UnverifiedToken};
use super::signer::Signer;
use super::{cose, decryption, jws, signature, value};
use crate::base::checks::Checklist;
use crate::base::limits;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::quoted;
use crate::config::{Algorithm, ClaimLabels, Edge, Issuer, Key};
use crate::request::carrier::Candidate;

/// Parses a token, finds its key, checks its signature, and only then reads its claims.
pub(super) fn verify<'e>(
    edge: &'e Edge,
    candidate: &Candidate,
    now_ms: i64,
    checks: &mut Checklist,
) -> Result<VerifiedToken<'e>, Refusal> {
    let token = checks.check("token", UnverifiedToken::parse(&candidate.text), |token| {
        format!("{} in {}", token.encoding, candidate.carrier)
    })?;
    let signers = checks.check("key", token.find_signers(edge, now_ms), |signers| {
        signers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", or ")
    })?;
    let authentic =
        checks.check("signature", token.authenticate(edge, &signers), |authentic| authentic.algorithm().to_string())?;
    checks.check("claims", authentic.read_claims(edge, now_ms), |token| match &token.claims().sub {
        Some(sub) => format!("playback session {}", quoted(sub)),
        None => "well formed".into(),
    })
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

    /// The id that it would have in the log, were it to verify.
    pub fn danger_unverified_id(&self) -> Result<String, Refusal> {
        let by_shape = if self.signature.len() == 32 { Algorithm::Hs256 } else { Algorithm::Es256 };
        let hash = || crate::base::text::to_hex(&Sha256::digest(self.signed_bytes(self.algorithm.unwrap_or(by_shape))));
        Ok(Claims::read(self.danger_unverified_claims()?)?.id.unwrap_or_else(hash))
    }

    /// Whether the edge could read and enforce the claims, were the token to verify.
    pub fn check_claims(&self, labels: &ClaimLabels) -> Result<(), Refusal> {
        Claims::read_labelled(self.danger_unverified_claims()?, labels).map(drop)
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
    pub(super) fn verify(&self, edge: &Edge, signer: Signer) -> Result<Vec<u8>, Refusal> {
        let algorithm = signer.algorithm();
        if let Some(claimed) = self.algorithm.filter(|&claimed| claimed != algorithm) {
            return Err(
                Reason::BadSignature.because(format!("key {signer} is for {algorithm}, and the token says {claimed}"))
            );
        }
        let signed = self.signed_bytes(algorithm);
        signature::verify(edge, signer, &signed, &self.signature).map(|()| signed)
    }

    fn signed_bytes(&self, algorithm: Algorithm) -> Vec<u8> {
        match self.encoding {
            Encoding::Cwt => cose::signed_bytes(algorithm, &self.protected, &self.payload),
            Encoding::Jws => self.protected.clone(),
        }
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

    pub fn read_claims(self, edge: &Edge, now_ms: i64) -> Result<VerifiedToken<'e>, Refusal> {
        let written = self.token.danger_unverified_claims()?;
        let claims = Box::new(decryption::read_claims(edge, self.signer.issuer, written, now_ms)?);
        // Not a hash of the text: anyone can re-encode a token, or swap `s` for its negative.
        let id = claims.id.clone().unwrap_or_else(|| crate::base::text::to_hex(&Sha256::digest(&self.signed)));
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

impl<'e> VerifiedToken<'e> {
    /// Claims that came in no signed CWT or JWS: `by` decrypted them, or signed another format's token that states them.
    pub(super) fn vouched_for(by: Signer<'e>, id: String, claims: Claims) -> Self {
        Self { encoding: Encoding::Cwt, signer: by, id, claims: Box::new(claims) }
    }

    pub(super) fn note_decrypted_by(&mut self, key: &Key) {
        self.claims.decrypted_by = Some(key.kid.clone());
    }

    /// Whether it is of another format than CAT. What the edge gave in exchange for one is not.
    pub fn is_foreign(&self) -> bool {
        self.signer.issuer.foreign.is_some() && !self.is_renewed()
    }

    /// Whether it is a signed URL, which is of no use for the files that a manifest names.
    pub fn is_for_one_file(&self) -> bool {
        self.is_foreign() && self.claims.paths.is_none()
    }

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
