//! Showing a person what a policy's keys and labels make of a token. No signature is checked.

use ciborium::Value;

use super::claims::read::Claims;
use super::decryption::{open_claims, open_token};
use super::encrypt0::Encrypted;
use super::envelope::UnverifiedToken;
use super::value;
use crate::base::reason::Refusal;
use crate::config::{ClaimLabels, Edge};

pub struct Revealed {
    /// The token, or the one that was encrypted. `None` for bare claims.
    pub signed: Option<UnverifiedToken>,
    /// With the encrypted ones among the rest, if they could be decrypted.
    pub claims: Vec<(Value, Value)>,
    pub labels: ClaimLabels,
    pub decrypted_by: Option<String>,
    /// Why the edge could not read or enforce the claims.
    pub fault: Option<Refusal>,
}

/// `None` for a token that is not encrypted, and that no issuer with labels of its own has a key for.
pub fn danger_reveal(edge: &Edge, text: &str, now_ms: i64) -> Result<Option<Revealed>, Refusal> {
    let opened = Encrypted::parse(text).map(|message| open_token(edge, &message?, now_ms)).transpose()?;
    let (signed, mut claims, issuer) = match &opened {
        Some(opened) => match opened.nested() {
            Some(nested) => {
                let signed = UnverifiedToken::parse(&nested)?;
                let claims = signed.danger_unverified_claims()?;
                (Some(signed), claims, opened.by.issuer)
            }
            None => (None, value::cbor_map(&opened.plaintext, "the claims")?, opened.by.issuer),
        },
        None => {
            let Ok(signed) = UnverifiedToken::parse(text) else { return Ok(None) };
            let issuer = signed.find_signers(edge, now_ms).ok().and_then(|signers| Some(signers.first()?.issuer));
            let Some(issuer) = issuer.filter(|issuer| issuer.claim_labels != ClaimLabels::default()) else {
                return Ok(None);
            };
            let claims = signed.danger_unverified_claims()?;
            (Some(signed), claims, issuer)
        }
    };
    let (labels, key) = (issuer.claim_labels, open_claims(edge, issuer, &mut claims, now_ms));
    let decrypted_by = opened.map(|opened| opened.by.key).or(key.clone().ok().flatten()).map(|key| key.kid.clone());
    let fault = key.err().or_else(|| Claims::read_labelled(claims.clone(), &labels).err());
    Ok(Some(Revealed { signed, claims, labels, decrypted_by, fault }))
}
