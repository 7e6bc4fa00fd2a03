//! Who is asking, and whether the edge would let them play their title from where they are.
//!
//! A licence request has no path of its own, so the token is judged as for a manifest in the title's folder.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use catgate_core::Reason;
use catgate_core::bundle::Route;
use catgate_core::pattern::PathPattern;
use catgate_core::url::NormalPath;
use catgate_service::accounts::{self, Session};
use catgate_service::{ApiError, ApiResult, Service, Verdict, Verified, Viewer};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rusqlite::Connection;

use crate::trail::Entry;

const NOT_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#').add(b';');

/// The playback session of an accepted token. `likely_title` only saves a second check of the signature.
pub fn admit(service: &Service, viewer: &Viewer, likely_title: Option<&str>, entry: &mut Entry) -> ApiResult<Session> {
    let judge = |folder: &str| service.judge(viewer, &format!("{}/license.mpd", folder.trim_end_matches('/')));
    let likely = likely_title.and_then(|title| folders_of(service, title).into_iter().next());
    // The core reads a token only on a path that has a route.
    let any = || service.policy().bundle.routes.last().map_or("/", |route| route.path.as_str()).to_owned();
    let likely = likely.map_or_else(any, |folder| folder.as_str().to_owned());
    let first = judge(&likely)?;
    entry.note_token(&first);

    let session = first.token.as_ref().map(|token| service.database().read(|db| session_of(db, token)));
    let Some(session) = session.transpose()?.flatten() else {
        let unknown =
            ApiError::forbidden("unknown_session", "the token was not minted by this service, so it has no account");
        let refusal = first.accepted().err().filter(|error| error.status != StatusCode::FORBIDDEN);
        return Err(refusal.unwrap_or(unknown));
    };
    entry.note_session(&session);

    let issuer = first.token.as_ref().map(|token| token.iss.clone());
    let mut verdicts = BTreeMap::from([(likely, first)]);
    for folders in places(service, &session) {
        for folder in &folders {
            if !verdicts.contains_key(folder) {
                verdicts.insert(folder.clone(), judge(folder)?);
            }
        }
        let is_covered = |verdict: &&Verdict| !matches!(verdict.report.record.reason, Reason::Path | Reason::NoRoute);
        let covered: Vec<_> = folders.iter().filter_map(|folder| verdicts.get(folder)).filter(is_covered).collect();
        // Every one must pass, or a lax folder, such as the trailer's, would stand in for the film's.
        for verdict in &covered {
            entry.note_token(verdict);
            // Of several tokens in one request, the core may accept another than the one that named the account.
            let token = verdict.accepted()?;
            if token.sub.as_ref() != Some(&session.id) || Some(&token.iss) != issuer.as_ref() {
                return Err(not_for_title());
            }
        }
        if !covered.is_empty() {
            return Ok(session);
        }
    }
    Err(not_for_title())
}

/// Where the title may be: in its folders, or failing that under the token's paths.
fn places(service: &Service, session: &Session) -> [Vec<String>; 2] {
    let folders = folders_of(service, &session.title);
    let prefixes = session.paths().iter().filter(|path| path.starts_with('/'));
    let paths: Vec<_> =
        prefixes.filter_map(|path| NormalPath::parse(PathPattern::parse(path).ok()?.as_str()).ok()).collect();
    let is_inside =
        |path: &&NormalPath| folders.iter().any(|folder| format!("{}/", path.decoded()).starts_with(folder.decoded()));
    let spelt = |path: &NormalPath| path.as_str().to_owned();
    [folders.iter().chain(paths.iter().filter(is_inside)).map(spelt).collect(), paths.iter().map(spelt).collect()]
}

/// The title's folder on each route that could serve it.
fn folders_of(service: &Service, title: &str) -> Vec<NormalPath> {
    let policy = service.policy();
    // A route has a title of its own only for its rights or its watermark.
    let folders = policy.bundle.routes.iter().filter_map(|route| match route.title.is_empty() {
        true => Route { title: "{1}".into(), ..route.clone() }.folder_of(title),
        false => route.folder_of(title),
    });
    folders
        .filter_map(|folder| NormalPath::parse(&utf8_percent_encode(&folder, NOT_IN_PATHS).to_string()).ok())
        .collect()
}

/// Another issuer's `sub` is not one of our playback sessions, whatever it spells. No two issuers share a key id.
fn session_of(db: &Connection, token: &Verified) -> ApiResult<Option<Session>> {
    let is_ours = db.prepare_cached("SELECT 1 FROM signing_keys WHERE kid = ?")?.exists([&token.kid])?;
    token.sub.as_deref().filter(|_| is_ours).map_or(Ok(None), |id| accounts::session(db, id))
}

fn not_for_title() -> ApiError {
    ApiError::forbidden("forbidden", "the token does not cover its title's folder")
}
