//! Looking a verified token up in the revocations.

use crate::base::checks::Ruling;
use crate::base::host::Host;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{quoted, timestamp};
use crate::config::revocations::{HEAD_ENTRY, Head, Kind, Scope};
use crate::config::{Fallback, RevocationSettings};
use crate::keep::{Class, Found, Store};
use crate::token::verify::VerifiedToken;

/// Why the feed cannot vouch for a token.
#[derive(Clone, Copy)]
pub(crate) enum Doubt {
    Stale,
    Unreadable(&'static str),
}

const SILENT: Doubt = Doubt::Unreadable("the key-value store did not answer");
const HELD: Doubt = Doubt::Unreadable("the key-value store cannot confirm the last good copy");
const MISSING: Doubt = Doubt::Unreadable("a shard is not in the key-value store");
const DAMAGED: Doubt = Doubt::Unreadable("an entry is damaged, or from a newer catgate");

/// The head's entry, as one request read it.
pub(crate) type HeadEntry = Result<Found, Doubt>;

pub(crate) async fn read_head(store: &mut Store<'_, impl Host>) -> HeadEntry {
    store.read(Class::Head, HEAD_ENTRY).await.or(Err(SILENT))
}

pub(crate) async fn check(
    head: &HeadEntry,
    token: &VerifiedToken<'_>,
    settings: &RevocationSettings,
    now: i64,
    store: &mut Store<'_, impl Host>,
    explaining: bool,
) -> Ruling {
    let (is_strict, mut doubt) = (settings.on_stale == Fallback::Deny, None);
    let sequence = match head.as_ref().map(Found::bytes) {
        Ok(Some(bytes)) => search(bytes, token, now, store, &mut doubt).await,
        Ok(None) => {
            // Only a policy that insists on a feed can tell a lost head from one never published.
            doubt = is_strict.then_some(Doubt::Unreadable("none has been published"));
            Ok(None)
        }
        Err(failure) => {
            doubt = Some(*failure);
            Ok(None)
        }
    };
    if head.as_ref().is_ok_and(Found::is_held) {
        doubt = Some(HELD);
    }
    let (flag, cause) = match doubt {
        None => (None, None),
        Some(Doubt::Stale) => (Some("revocations_stale"), Some("the feed has gone quiet")),
        Some(Doubt::Unreadable(cause)) => (Some("revocations_unreadable"), Some(cause)),
    };
    let verdict = sequence.and_then(|sequence| match (cause, sequence) {
        (Some(cause), _) if is_strict => {
            Err(Reason::Unavailable.because(format!("cannot rely on the revocations: {cause}")))
        }
        _ if !explaining => Ok(String::new()),
        (Some(cause), _) => Ok(format!("not known to be revoked, though {cause}")),
        (None, Some(sequence)) => Ok(format!("not in snapshot {sequence}")),
        (None, None) => Ok("nothing has been revoked".into()),
    });
    Ruling { verdict, flag }
}

/// The sequence of a snapshot that does not list the token. Whatever can be read is enforced, however old.
async fn search(
    head: &[u8],
    token: &VerifiedToken<'_>,
    now: i64,
    store: &mut Store<'_, impl Host>,
    doubt: &mut Option<Doubt>,
) -> Result<Option<u64>, Refusal> {
    let Some(head) = Head::read(head) else {
        *doubt = Some(DAMAGED);
        return Ok(None);
    };
    if head.fresh_until.is_some_and(|fresh_until| fresh_until <= now) {
        *doubt = Some(Doubt::Stale);
    }
    let claims = token.claims();
    let (account, issued) = (claims.identity("acct"), claims.iat_ms.map(|iat| iat.div_euclid(1000)));
    // The edge may have begun to renew a token with no `iat` before the news came, and that gave it a new start.
    let undated_start = claims.nbf_ms.filter(|_| issued.is_none());
    let as_of = undated_start.map_or(now, |start| now.min(start.div_euclid(1000)));
    let ids = [
        (Kind::Key, Some(token.key().kid.as_str())),
        (Kind::Session, claims.sub.as_deref()),
        (Kind::Account, account.as_deref()),
        (Kind::Token, Some(token.id())),
    ];
    if store.keeps() {
        let shards = ids.iter().filter_map(|&(kind, id)| head.shard_of(kind, id?));
        store.gather(shards.map(|key| (Class::Shard, key)).collect()).await;
    }
    for (kind, id) in ids.into_iter().chain(claims.other_kids().map(|kid| (Kind::Key, kid))) {
        let Some(id) = id else { continue };
        let scopes = listed(&head, kind, id, store, doubt).await;
        if let Some(scope) = scopes.iter().find(|scope| scope.covers(&token.issuer().name, issued, as_of)) {
            let age = scope.before.map(|before| timestamp(before.saturating_mul(1000)));
            let age = age.map(|before| format!(" for tokens issued before {before}")).unwrap_or_default();
            return Err(Reason::Revoked.because(format!("{kind} {} is revoked{age}", quoted(id))));
        }
    }
    Ok(Some(head.sequence))
}

/// The scopes of one id, as far as they can be known.
async fn listed(
    head: &Head<'_>,
    kind: Kind,
    id: &str,
    store: &mut Store<'_, impl Host>,
    doubt: &mut Option<Doubt>,
) -> Vec<Scope> {
    let scopes = match head.shard_of(kind, id) {
        None => head.scopes(kind, id),
        Some(key) => {
            let mut shard = store.read(Class::Shard, &key).await.ok();
            let failure = match &shard {
                None => Some(SILENT),
                Some(shard) if shard.is_held() => Some(HELD),
                Some(shard) => shard.bytes().is_none().then_some(MISSING),
            };
            *doubt = failure.or(*doubt);
            if failure.is_some() && store.was_reshaped() {
                shard = store.last_copy(Class::Shard, head.places_of(kind, id)).await;
            }
            shard.as_ref().and_then(Found::bytes).map_or(Some(Vec::new()), |shard| Head::scopes_in(shard, kind, id))
        }
    };
    scopes.unwrap_or_else(|| {
        *doubt = Some(DAMAGED);
        Vec::new()
    })
}
