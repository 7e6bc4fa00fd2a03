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
use catgate_service::{ApiError, ApiResult, Service, Verified, Viewer};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rusqlite::Connection;

use crate::trail::Entry;

const NOT_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#').add(b';');

/// The playback session of an accepted token. `likely_title` only saves a second check of the signature.
pub fn admit(service: &Service, viewer: &Viewer, likely_title: Option<&str>, entry: &mut Entry) -> ApiResult<Session> {
    let judge = |folder: &str| service.judge(viewer, &format!("{}/license.mpd", folder.trim_end_matches('/')));
    let likely = likely_title.and_then(|title| homes_of(service, title).into_iter().next());
    // The core reads a token only on a path that has a route.
    let any = || service.policy().bundle.routes.last().map_or("/", |route| route.path.as_str()).to_owned();
    let likely = likely.map_or_else(any, |home| home.folder.as_str().to_owned());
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
    let homes = homes_of(service, &session.title);
    let needs_rights = homes.iter().any(|home| home.has_rights);
    for places in places(&homes, &session) {
        let mut is_shown = false;
        for Place { folder, has_rights } in places {
            if !verdicts.contains_key(folder.as_str()) {
                verdicts.insert(folder.as_str().into(), judge(folder.as_str())?);
            }
            let verdict = &verdicts[folder.as_str()];
            if matches!(verdict.report.record.reason, Reason::Path | Reason::NoRoute) {
                continue;
            }
            // Every one must pass, or a lax folder, such as the trailer's, would stand in for the film's.
            entry.note_token(verdict);
            // Of several tokens in one request, the core may accept another than the one that named the account.
            let token = verdict.accepted()?;
            if token.sub.as_ref() != Some(&session.id) || Some(&token.iss) != issuer.as_ref() {
                return Err(not_for_title());
            }
            is_shown |= has_rights || !needs_rights;
        }
        if is_shown {
            return Ok(session);
        }
    }
    Err(not_for_title())
}

#[derive(Clone)]
struct Place {
    folder: NormalPath,
    /// The edge checks the title's territories there.
    has_rights: bool,
}

/// Where the title may be: in its folders, or failing that under the token's paths.
fn places(homes: &[Place], session: &Session) -> [Vec<Place>; 2] {
    let prefixes = session.paths().iter().filter(|path| path.starts_with('/'));
    let paths = prefixes.filter_map(|path| NormalPath::parse(PathPattern::parse(path).ok()?.as_str()).ok());
    let inside = paths.clone().filter_map(|folder| {
        let home = homes.iter().find(|home| format!("{}/", folder.decoded()).starts_with(home.folder.decoded()))?;
        Some(Place { folder, has_rights: home.has_rights })
    });
    let anywhere = paths.map(|folder| Place { folder, has_rights: false });
    [homes.iter().cloned().chain(inside).collect(), anywhere.collect()]
}

/// The title's folder on each guarded route that could serve it.
fn homes_of(service: &Service, title: &str) -> Vec<Place> {
    let policy = service.policy();
    let home = |route: &Route| {
        if route.rights.as_ref().map_or(route.public, |rights| !rights.lists(title, &policy.data)) {
            return None;
        }
        // A route has a title of its own only for its rights or its watermark.
        let folder = match (route.title.is_empty(), route.path.stars()) {
            (true, 0) => None,
            (true, _) => Route { title: "{1}".into(), ..route.clone() }.folder_of(title),
            (false, _) => route.folder_of(title),
        };
        let folder = NormalPath::parse(&utf8_percent_encode(&folder?, NOT_IN_PATHS).to_string()).ok()?;
        Some(Place { folder, has_rights: route.rights.is_some() })
    };
    policy.bundle.routes.iter().filter_map(home).collect()
}

/// Another issuer's `sub` is not one of our playback sessions, whatever it spells. No two issuers share a key id.
fn session_of(db: &Connection, token: &Verified) -> ApiResult<Option<Session>> {
    let is_ours = db.prepare_cached("SELECT 1 FROM signing_keys WHERE kid = ?")?.exists([&token.kid])?;
    token.sub.as_deref().filter(|_| is_ours).map_or(Ok(None), |id| accounts::session(db, id))
}

fn not_for_title() -> ApiError {
    ApiError::forbidden("forbidden", "the token does not cover its title's folder")
}
