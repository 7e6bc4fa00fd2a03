//! Which account is behind a playback session or a pseudonym. Tokens and the edge's logs never name one.

use catgate_control::policy::Policy;
use catgate_control::revocation::{Kind, Target};
use catgate_core::pattern::PathPattern;
use catgate_core::text::quoted;
use catgate_core::url::NormalPath;
use hmac::{Hmac, KeyInit, Mac};
use rusqlite::{Connection, OptionalExtension, Row};
use serde::Serialize;

use crate::tokens::Terms;
use crate::{ApiError, ApiResult};

#[derive(Clone, Debug)]
pub struct Session {
    pub id: String,
    pub account: String,
    pub title: String,
    /// Unix seconds.
    pub opened: i64,
    pub(crate) terms: Terms,
    /// When its last two tokens were issued.
    pub(crate) last_ms: i64,
    pub(crate) earlier_ms: Option<i64>,
}

const SESSIONS: &str = "SELECT id, account, title, opened, terms, last_ms, earlier_ms FROM sessions";

impl Session {
    /// What its tokens cover.
    pub fn paths(&self) -> &[String] {
        &self.terms.paths
    }

    fn read(row: &Row) -> ApiResult<Self> {
        Ok(Self {
            id: row.get(0)?,
            account: row.get(1)?,
            title: row.get(2)?,
            opened: row.get(3)?,
            terms: serde_json::from_str(&row.get::<_, String>(4)?).map_err(ApiError::unavailable)?,
            last_ms: row.get(5)?,
            earlier_ms: row.get(6)?,
        })
    }
}

pub fn session(db: &Connection, id: &str) -> ApiResult<Option<Session>> {
    let mut statement = db.prepare_cached(&format!("{SESSIONS} WHERE id = ?"))?;
    statement.query([id])?.next()?.map(Session::read).transpose()
}

/// The claim `acct`, or with a title the claim `mark`. Only the holder of the database can link either to the account.
pub(crate) fn pseudonym(db: &Connection, account: &str, title: Option<&str>) -> ApiResult<String> {
    let mut statement = db.prepare_cached("SELECT value FROM service_state WHERE name = 'pseudonym_key'")?;
    let key: Vec<u8> = statement.query_row([], |row| row.get(0))?;
    let mac = Hmac::<sha2::Sha256>::new_from_slice(&key).map_err(ApiError::unavailable)?;
    // The watermark ignores a title's case too.
    let named = serde_json::json!([account, title.map(str::to_ascii_lowercase)]).to_string();
    let digest = mac.chain_update(named).finalize().into_bytes();
    Ok(format!("{}_{}", if title.is_some() { "mark" } else { "acct" }, hex::encode(&digest[..12])))
}

#[derive(Clone, Debug, Serialize)]
pub struct Owner {
    pub account: String,
    /// The account's pseudonym.
    pub acct: String,
    /// That of a playback session or a mark.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
}

/// Whose `id` is: an account that has had a token, a playback session, an `acct` or a `mark`.
pub fn owner(db: &Connection, id: &str) -> ApiResult<Option<Owner>> {
    // Our own ids first, so that nobody can take the blame from another by choosing an account's name.
    let mut statement = db.prepare_cached(
        "SELECT account, title FROM sessions WHERE id = ?1 UNION ALL SELECT account, title FROM pseudonyms WHERE id = ?1
         UNION ALL SELECT account, NULL FROM sessions WHERE account = ?1 LIMIT 1",
    )?;
    let found = statement.query_row([id], |row| Ok((row.get::<_, String>(0)?, row.get(1)?))).optional()?;
    found.map(|(account, title)| Ok(Owner { acct: pseudonym(db, &account, None)?, account, title })).transpose()
}

/// What revokes the account that `id` stands for, as [`owner`] finds it. An id that stands for two is refused.
pub fn target(db: &Connection, id: &str) -> ApiResult<Option<Target>> {
    let Some(Owner { account, acct, .. }) = owner(db, id)? else { return Ok(None) };
    if account != id && last_issued(db, id)?.is_some() {
        let (own, other) = (quoted(&pseudonym(db, id, None)?), quoted(&account));
        return Err(ApiError::bad_request(format!(
            "{} is an account, and also stands for the account {other}: give {own} for the first, or {other} for the second",
            quoted(id)
        )));
    }
    Ok(Some(Target { last_issued: last_issued(db, &account)?, ..Target::new(Kind::Account, acct) }))
}

/// The Unix seconds of the account's newest token.
fn last_issued(db: &Connection, account: &str) -> ApiResult<Option<i64>> {
    let mut statement = db.prepare_cached("SELECT max(last_ms) / 1000 FROM sessions WHERE account = ?")?;
    Ok(statement.query_row([account], |row| row.get(0))?)
}

/// Gives `each` every identity under which `title` may have been marked, with its account. Some come more than once.
///
/// A playback session counts if it was opened for the title, or if its paths could reach it.
pub fn candidates(
    db: &Connection,
    policy: &Policy,
    title: &str,
    mut each: impl FnMut(&str, &str) -> ApiResult<()>,
) -> ApiResult<()> {
    let marked = policy.bundle.routes.iter().filter(|route| route.could_have_title(title));
    let marked: Vec<_> = marked.filter_map(|route| Some((route, &route.watermark.as_ref()?.identity))).collect();
    let folders: Vec<_> = marked.iter().map(|(route, _)| route.folder_of(title)).collect();
    let is_marked_by = |claim: &str| marked.iter().any(|(_, identity)| *identity == claim);

    let mut statement = db.prepare(SESSIONS)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let session = Session::read(row)?;
        let reaches = |path: &String| folders.iter().any(|folder| may_reach(path, folder.as_deref()));
        if !session.title.eq_ignore_ascii_case(title) && !session.paths().iter().any(reaches) {
            continue;
        }
        if is_marked_by("sub") {
            each(&session.id, &session.account)?;
        }
        for (claim, title) in [("acct", None), ("mark", Some(session.title.as_str()))] {
            if is_marked_by(claim) {
                each(&pseudonym(db, &session.account, title)?, &session.account)?;
            }
        }
    }
    Ok(())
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
