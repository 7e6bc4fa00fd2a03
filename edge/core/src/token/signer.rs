//! Finding the key that a token names. An unknown `kid` never causes a fetch.

use std::cmp::Reverse;

use super::envelope::UnverifiedToken;
use super::renewed::split_kid;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted, relative, timestamp};
use crate::config::{Algorithm, Edge, Issuer, Key};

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
    /// The keys in force that may have signed this: one, unless it has no `kid`.
    pub(crate) fn find_signers<'e>(&self, edge: &'e Edge, now_ms: i64) -> Result<Vec<Signer<'e>>, Refusal> {
        let all = || {
            edge.bundle
                .issuers
                .iter()
                .flat_map(|issuer| issuer.keys.iter().map(move |key| Signer { issuer, key, renewal_key: None }))
        };
        let Some(kid) = self.kid.as_deref() else {
            let fits = |signer: &Signer| {
                self.algorithm.is_none_or(|algorithm| algorithm == signer.algorithm())
                    && signer.check_windows(now_ms).is_ok()
            };
            let of_issuer = |issuer: &'e Issuer| {
                let mut signers: Vec<_> = issuer
                    .keys
                    .iter()
                    .rev()
                    .map(|key| Signer { issuer, key, renewal_key: None })
                    .filter(fits)
                    .collect();
                signers.sort_by_key(|signer| Reverse(signer.key.nbf));
                signers.into_iter().take(TRIED_WITHOUT_KID)
            };
            let signers: Vec<_> =
                edge.bundle.issuers.iter().filter(|issuer| issuer.kid_optional).flat_map(of_issuer).collect();
            return if signers.is_empty() {
                Err(Reason::UnknownKey.because("the token has no `kid`"))
            } else {
                Ok(signers)
            };
        };
        let (renewal_key, kid) = split_kid(edge, kid).map_or((None, kid), |(key, kid)| (Some(key), kid));
        // A decryption key verifies nothing, but the edge may have renewed the bare claims that it vouched for.
        let vouching = edge.bundle.issuers.iter().filter(|issuer| issuer.unsigned_encrypted && renewal_key.is_some());
        let vouching = vouching
            .flat_map(|issuer| issuer.decryption_keys.iter().map(move |key| Signer { issuer, key, renewal_key }));
        let signer = all().chain(vouching).find(|signer| signer.key.kid.as_bytes() == kid).ok_or_else(|| {
            let held = one_of(all().map(|signer| &signer.key.kid).take(8));
            Reason::UnknownKey
                .because(format!("expected the key {held}, got {}", quoted(&String::from_utf8_lossy(kid))))
        })?;
        let signer = Signer { renewal_key, ..signer };
        signer.check_windows(now_ms).map(|()| vec![signer])
    }
}
