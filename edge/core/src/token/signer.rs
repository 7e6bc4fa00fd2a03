//! Finding the key that a token names. An unknown `kid` never causes a fetch.

use std::cmp::Reverse;

use super::envelope::UnverifiedToken;
use super::renewed::split_kid;
use crate::base::order::sort_few;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted, relative, timestamp};
use crate::config::{Algorithm, Edge, Issuer, Key, TokenFormat};

/// The current key and the previous one.
const TRIED_WITHOUT_KID: usize = 2;

#[derive(Clone, Copy)]
pub(crate) struct Signer<'e> {
    pub issuer: &'e Issuer,
    pub key: &'e Key,
    /// The edge's key, where it renewed a token that `key` had signed.
    pub renewal_key: Option<&'e Key>,
}

impl Signer<'_> {
    pub fn algorithm(&self) -> Algorithm {
        self.renewal_key.unwrap_or(self.key).material.algorithm()
    }

    pub(super) fn check_windows(&self, now_ms: i64) -> Result<(), Refusal> {
        let in_ms = |seconds: Option<i64>| seconds.map(|seconds| seconds.saturating_mul(1000));
        [self.key].into_iter().chain(self.renewal_key).try_for_each(|key| {
            let refuse = |event, ms| {
                Err(Reason::UnknownKey.because(format!(
                    "key {} {event} {} ({})",
                    quoted(&key.kid),
                    relative(ms, now_ms),
                    timestamp(ms)
                )))
            };
            match (in_ms(key.nbf), in_ms(key.exp)) {
                (_, Some(exp)) if now_ms >= exp => refuse("was retired", exp),
                (Some(nbf), _) if now_ms.saturating_add(self.issuer.skew_ms()) < nbf => refuse("comes into use", nbf),
                _ => Ok(()),
            }
        })
    }
}

impl std::fmt::Display for Signer<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} of {}", quoted(&self.key.kid), quoted(&self.issuer.name))?;
        self.renewal_key.map_or(Ok(()), |key| write!(formatter, ", renewed under {}", quoted(&key.kid)))
    }
}

impl UnverifiedToken {
    /// The keys in force that may have signed this CAT: one, unless it has no `kid`.
    pub(crate) fn find_signers<'e>(&self, edge: &'e Edge, now_ms: i64) -> Result<Vec<Signer<'e>>, Refusal> {
        find(edge, TokenFormat::Cat, self.kid.as_deref(), self.algorithm, now_ms)
    }
}

/// Only among the issuers of `format`, except that the edge's own renewals of any issuer's tokens are CATs.
pub(super) fn find<'e>(
    edge: &'e Edge,
    format: TokenFormat,
    kid: Option<&[u8]>,
    algorithm: Option<Algorithm>,
    now_ms: i64,
) -> Result<Vec<Signer<'e>>, Refusal> {
    let Some(kid) = kid else { return in_force(edge, format, algorithm, now_ms) };
    let renewed = split_kid(edge, kid).filter(|_| format == TokenFormat::Cat);
    let (renewal_key, kid) = renewed.map_or((None, kid), |(key, kid)| (Some(key), kid));
    let all = || {
        edge.bundle.issuers.iter().flat_map(|issuer| {
            // A decryption key verifies nothing, but the edge may have renewed the bare claims that it vouched for.
            let vouching =
                issuer.decryption_keys.iter().filter(move |_| issuer.unsigned_encrypted && renewal_key.is_some());
            issuer.keys.iter().chain(vouching).map(move |key| Signer { issuer, key, renewal_key })
        })
    };
    let fits = |signer: &Signer| match renewal_key {
        Some(_) => signer.issuer.is_renewable(),
        None => signer.issuer.format() == format,
    };
    match all().find(|signer| signer.key.kid.as_bytes() == kid) {
        Some(signer) if fits(&signer) => signer.check_windows(now_ms).map(|()| vec![signer]),
        Some(signer) => Err(Reason::UnknownKey
            .because(format!("key {signer} is for `{}` tokens, and this is `{format}`", signer.issuer.format()))),
        None => {
            let held = one_of(all().filter(fits).map(|signer| &signer.key.kid).take(8));
            Err(Reason::UnknownKey
                .because(format!("expected the key {held}, got {}", quoted(&String::from_utf8_lossy(kid)))))
        }
    }
}

/// For a token that names no key: each issuer's newest first.
fn in_force(
    edge: &Edge,
    format: TokenFormat,
    algorithm: Option<Algorithm>,
    now_ms: i64,
) -> Result<Vec<Signer<'_>>, Refusal> {
    let could_name_one = matches!(format, TokenFormat::Cat | TokenFormat::Jwt);
    let fits = |signer: &Signer| {
        algorithm.is_none_or(|algorithm| algorithm == signer.algorithm()) && signer.check_windows(now_ms).is_ok()
    };
    let mut signers = Vec::new();
    for issuer in &edge.bundle.issuers {
        if issuer.format() == format && (issuer.kid_optional || format != TokenFormat::Cat) {
            let mut own: Vec<_> =
                issuer.keys.iter().rev().map(|key| Signer { issuer, key, renewal_key: None }).filter(fits).collect();
            sort_few(&mut own, |signer| Reverse(signer.key.nbf));
            signers.extend(own.into_iter().take(if could_name_one { TRIED_WITHOUT_KID } else { usize::MAX }));
        }
    }
    match (signers.is_empty(), format) {
        (false, _) => Ok(signers),
        (true, TokenFormat::Cat) => Err(Reason::UnknownKey.because("the token has no `kid`")),
        (true, _) => Err(Reason::UnknownKey.because(format!("no `{format}` issuer has a key in force for this token"))),
    }
}
