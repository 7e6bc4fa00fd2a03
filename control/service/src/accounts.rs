//! Which account is behind a playback session or a pseudonym. Tokens and the edge's logs never name one.

use catgate_control::policy::Policy;
use catgate_control::revocation::{Kind, Target};
use catgate_core::pattern::PathPattern;
use catgate_core::text::quoted;
use catgate_core::url::NormalPath;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};

use crate::audit::{self, Folder, Query};
use crate::base::{ApiError, ApiResult};
use crate::store::{Mark, Tables};

/// The claim `acct`, or with a title the claim `mark`. Only the holder of the database can link either to the account.
pub(crate) fn pseudonym(db: &Tables, account: &str, title: Option<&str>) -> ApiResult<String> {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(&db.pseudonym_key()?).map_err(ApiError::unavailable)?;
    // The watermark ignores a title's case too.
    let named = serde_json::json!([account, title.map(str::to_ascii_lowercase)]).to_string();
    let digest = mac.chain_update(named).finalize().into_bytes();
    Ok(format!("{}_{}", if title.is_some() { "mark" } else { "acct" }, hex::encode(&digest[..12])))
}

#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Owner {
    pub account: String,
    /// The account's pseudonym.
    pub acct: String,
    /// That of a playback session or a mark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
}

/// Whose `id` is: an account that has had a token, a playback session, an `acct` or a `mark`.
pub fn owner(db: &Tables, id: &str) -> ApiResult<Option<Owner>> {
    let mut found = db.account_of(id)?;
    // Retention may have taken all of an account's playback sessions, and it can still be barred or let back in.
    if found.is_none() && pruned_before(db)?.is_some() && audit::subject_of(db, id)?.is_some() {
        found = Some((id.into(), None));
    }
    found.map(|(account, title)| Ok(Owner { acct: pseudonym(db, &account, None)?, account, title })).transpose()
}

/// The same, and failing that, among the playback sessions that only the audit trail remembers. That takes longer.
pub fn past_owner(db: &Tables, folder: &Folder, id: &str) -> ApiResult<Option<Owner>> {
    let mut found = owner(db, id)?;
    if found.is_some() || !["sess_", "acct_", "mark_"].iter().any(|prefix| id.starts_with(prefix)) {
        return Ok(found);
    }
    let session = id.starts_with("sess_").then(|| id.to_owned());
    each_past_session(db, folder, session, |past| {
        if found.is_some() {
            return Ok(());
        }
        let (acct, mark) = (pseudonym(db, past.account, None)?, pseudonym(db, past.account, Some(past.title))?);
        if [past.id, &acct, &mark].contains(&id) {
            found = Some(Owner { account: past.account.into(), title: (acct != id).then(|| past.title.into()), acct });
        }
        Ok(())
    })?;
    Ok(found)
}

/// As much of a playback session as tracing needs.
struct Opened<'a> {
    id: &'a str,
    account: &'a str,
    title: &'a str,
    paths: &'a [String],
}

/// Those that retention may have deleted, from the records of their mints. An erased account has none.
fn each_past_session(
    db: &Tables,
    folder: &Folder,
    session: Option<String>,
    mut each: impl FnMut(Opened) -> ApiResult<()>,
) -> ApiResult<()> {
    let Some(before) = pruned_before(db)? else { return Ok(()) };
    let query = Query { kind: Some("mint".into()), session, until: Some(before), ..Query::default() };
    let searched = audit::search(db, Some(folder), &query, |record| {
        let [Some(id), Some(account), Some(title)] = ["session", "account", "title"].map(|name| record.text_of(name))
        else {
            return Ok(());
        };
        let paths = record.members.get("paths").and_then(|paths| Vec::<String>::deserialize(paths).ok());
        each(Opened { id, account, title, paths: &paths.unwrap_or_default() })
    });
    searched.map(drop)
}

fn pruned_before(db: &Tables) -> ApiResult<Option<i64>> {
    Ok(Some(db.audit_mark_if_any(Mark::SessionsPruned)?.seq).filter(|before| *before > 0))
}

/// What revokes the account that `id` stands for, as [`owner`] finds it. An id that stands for two is refused.
pub fn target(db: &Tables, id: &str) -> ApiResult<Option<Target>> {
    let Some(Owner { account, acct, .. }) = owner(db, id)? else { return Ok(None) };
    if account != id && db.last_issued(id)?.is_some() {
        let (own, other) = (quoted(&pseudonym(db, id, None)?), quoted(&account));
        return Err(ApiError::bad_request(format!(
            "{} is an account, and also stands for the account {other}: give {own} for the first, or {other} for the second",
            quoted(id)
        )));
    }
    Ok(Some(Target { last_issued: db.last_issued(&account)?, ..Target::new(Kind::Account, acct) }))
}

/// Gives `each` every identity under which `title` may have been marked, with its account. Some come more than once.
///
/// A playback session counts if it was opened for the title, or if its paths could reach it.
pub fn candidates(
    db: &Tables,
    folder: &Folder,
    policy: &Policy,
    title: &str,
    mut each: impl FnMut(&str, &str) -> ApiResult<()>,
) -> ApiResult<()> {
    let marked = policy.bundle.routes.iter().filter(|route| route.could_have_title(title));
    let marked: Vec<_> = marked.filter_map(|route| Some((route, &route.watermark.as_ref()?.identity))).collect();
    let folders: Vec<_> = marked.iter().map(|(route, _)| route.folder_of(title)).collect();
    let is_marked_by = |claim: &str| marked.iter().any(|(_, identity)| *identity == claim);

    let mut consider = |session: Opened| {
        let reaches = |path: &String| folders.iter().any(|folder| may_reach(path, folder.as_deref()));
        if !session.title.eq_ignore_ascii_case(title) && !session.paths.iter().any(reaches) {
            return Ok(());
        }
        if is_marked_by("sub") {
            each(session.id, session.account)?;
        }
        for (claim, title) in [("acct", None), ("mark", Some(session.title))] {
            if is_marked_by(claim) {
                each(&pseudonym(db, session.account, title)?, session.account)?;
            }
        }
        Ok(())
    };
    db.each_session(|session| {
        consider(Opened { id: &session.id, account: &session.account, title: &session.title, paths: session.paths() })
    })?;
    each_past_session(db, folder, None, consider)
}

/// In doubt it says yes: a further candidate costs a trace little, and a missing one costs it the leaker.
fn may_reach(path: &str, decoded_folder: Option<&str>) -> bool {
    let escaped = decoded_folder.map(|folder| folder.replace('%', "%25")).unwrap_or_default();
    match (PathPattern::parse(path), PathPattern::parse(&escaped), NormalPath::parse(&escaped)) {
        (Ok(scope), Ok(folder), Ok(inside)) => {
            // A scope such as `/vod/*/hd/` goes deeper than the folder.
            let depth = folder.as_str().matches('/').count();
            let upper: String = scope.as_str().split_inclusive('/').take(depth).collect();
            PathPattern::parse(&upper).is_ok_and(|upper| upper.covers(&inside))
        }
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_reaches_a_folder_from_above_or_from_inside() {
        for path in ["/", "/vod/", "/vod/f*/", "/vod/film", "/vod/film/", "/vod/*/hd/", "/vod/film/hd/", "^/x"] {
            assert!(may_reach(path, Some("/vod/film/")), "{path}");
        }
        for path in ["/live/", "/vod/film2/", "/vod/x*/hd/"] {
            assert!(!may_reach(path, Some("/vod/film/")), "{path}");
            assert!(may_reach(path, None));
        }
    }
}
