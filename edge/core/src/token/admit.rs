//! Where every CAT comes in. An encrypted one is opened, and what it holds is verified as any other token is.

use sha2::{Digest, Sha256};

use super::decryption::{Decrypted, check_one_key, open_token, read_claims};
use super::encrypt0::Encrypted;
use super::value;
use super::verify::{VerifiedToken, verify};
use crate::base::checks::Checklist;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{quoted, to_hex};
use crate::config::Edge;
use crate::request::carrier::Candidate;

pub(crate) fn admit<'e>(
    edge: &'e Edge,
    candidate: &Candidate,
    now_ms: i64,
    checks: &mut Checklist,
) -> Result<VerifiedToken<'e>, Refusal> {
    let Some(message) = Encrypted::parse(&candidate.text) else { return verify(edge, candidate, now_ms, checks) };
    let message = message.or_else(|refusal| checks.fail("token", refusal))?;
    let decrypted = checks
        .check("decryption", open_token(edge, &message, now_ms), |decrypted| format!("under key {}", decrypted.by))?;
    let mut token = match decrypted.nested() {
        Some(text) => verify(edge, &Candidate { text: text.into(), ..candidate.clone() }, now_ms, checks)?,
        None => checks.check("claims", unsigned(edge, &decrypted, &message, now_ms), |_| {
            "unsigned, and vouched for by the decryption key".into()
        })?,
    };
    check_belonging(&token, &decrypted).or_else(|refusal| checks.fail("decryption", refusal))?;
    token.note_decrypted_by(decrypted.by.key);
    Ok(token)
}

/// Bare claims prove only that whoever wrote them had the decryption key, as every edge does.
fn unsigned<'e>(
    edge: &Edge,
    Decrypted { by, plaintext }: &Decrypted<'e>,
    message: &Encrypted,
    now_ms: i64,
) -> Result<VerifiedToken<'e>, Refusal> {
    if !by.issuer.unsigned_encrypted {
        let detail = "it holds claims with no signature, and the issuer does not have `unsigned_encrypted = true`";
        return Err(Reason::BadSignature.because(detail));
    }
    let claims = read_claims(edge, by.issuer, value::cbor_map(plaintext, "the claims")?, now_ms)?;
    // Otherwise an encrypted claim whose value is a map could be lifted out of its token, and pass for one.
    if claims.exp_ms.is_none() {
        return Err(Reason::MissingClaim.because("an unsigned token needs an expiry (`exp`)"));
    }
    // Unlike the header, the ciphertext cannot be changed without the key.
    let id = claims.id.clone().unwrap_or_else(|| to_hex(&Sha256::digest(&message.ciphertext)));
    Ok(VerifiedToken::vouched_for(*by, id, claims))
}

fn check_belonging(token: &VerifiedToken, Decrypted { by, .. }: &Decrypted) -> Result<(), Refusal> {
    if token.issuer().name != by.issuer.name {
        let signer = quoted(&token.issuer().name);
        return Err(Reason::WrongIssuer.because(format!("it is encrypted under key {by}, and signed by {signer}")));
    }
    check_one_key(token.claims().decrypted_by.as_deref(), by.key)
}
