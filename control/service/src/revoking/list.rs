//! The revocations in force, a page at a time.

use catgate_control::revocation::{Change, Kind};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::changes::ChangeForm;
use crate::accounts;
use crate::base::schema::Id;
use crate::base::{ApiError, ApiResult};
use crate::state::Service;
use crate::tokens::check_id;

const MOST_LISTED: usize = 1000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Listing {
    /// Only those of this account and of its playback sessions. It takes the real id.
    #[schemars(with = "Option<Id>")]
    account: Option<String>,
    /// Only those past this `sequence`.
    after: Option<u64>,
    #[schemars(range(min = 1, max = MOST_LISTED))]
    limit: Option<usize>,
}

#[derive(Serialize, JsonSchema)]
pub struct InForce {
    /// Oldest first.
    #[schemars(with = "Vec<ChangeForm>")]
    revocations: Vec<Change>,
    /// The `after` of the next page. It is null on the last.
    next: Option<u64>,
}

impl Service {
    pub(crate) fn in_force(&self, listing: &Listing, is_shown: fn(&Change) -> bool) -> ApiResult<InForce> {
        let Listing { account, after, limit } = listing;
        let (after, limit) = (after.unwrap_or(0), limit.unwrap_or(MOST_LISTED));
        if !(1..=MOST_LISTED).contains(&limit) {
            return Err(ApiError::bad_member("limit", format!("it must be from 1 to {MOST_LISTED}")));
        }
        let ids = account.as_ref().map(|account| {
            check_id("account", account)?;
            self.database().read(|db| Ok((accounts::pseudonym(db, account, None)?, db.session_ids(account)?)))
        });
        let (ids, journal, now) = (ids.transpose()?, self.revocations()?, self.clock().now());
        let mut found = match &ids {
            None => journal.in_force(now),
            Some((acct, sessions)) => {
                let of_sessions = sessions.iter().flat_map(|id| journal.of(Kind::Session, id, now));
                journal.of(Kind::Account, acct, now).chain(of_sessions).collect()
            }
        };
        found.retain(|change| change.sequence > after && is_shown(change));
        found.sort_by_key(|change| change.sequence);
        let next = (found.len() > limit).then(|| found[limit - 1].sequence);
        Ok(InForce { revocations: found.into_iter().take(limit).cloned().collect(), next })
    }
}
