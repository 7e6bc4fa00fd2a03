//! A leak's address, as it may be shown to people outside the security team.

use catgate_core::first_token;
use catgate_core::token::{Pasted, UnverifiedToken};
use percent_encoding::percent_decode_str;

use crate::trace::report::Report;

const LEFT_OUT: &str = "[The address was left out, because it holds a subscriber's token or id. Give it without that.]";
/// Parts of the names of parameters that hold a login.
const SECRET_NAMES: [&str; 8] = ["auth", "key", "pass", "pwd", "secret", "sig", "token", "user"];

/// Without any login, or else words in its place.
pub(super) fn shown(url: &str, report: &Report) -> String {
    let findings = report.accused.iter().chain(&report.leads);
    let ids: Vec<_> = findings.flat_map(|finding| [&finding.session].into_iter().chain(&finding.account)).collect();
    // A restreamer's proxy may hold our URL in its own query.
    let decode = |text: &String| Some(percent_decode_str(text).decode_utf8_lossy().into_owned());
    let mut spellings = std::iter::successors(Some(url.to_owned()), decode).take(3);
    if spellings.any(|text| has_token(&text) || ids.iter().any(|id| text.contains(*id))) {
        return LEFT_OUT.into();
    }
    without_login(url)
}

fn has_token(url: &str) -> bool {
    let runs = url.split(|character: char| !character.is_ascii_alphanumeric() && !"-_.".contains(character));
    // A token may be followed by an extension, and a JWS has dots of its own.
    let mut starts = runs.flat_map(|run| run.match_indices('.').take(3).map(|(dot, _)| &run[..dot]).chain([run]));
    first_token(url).is_some()
        || Pasted::find(url, &Default::default()).is_some_and(|token| token.is_ok())
        || starts.any(|start| UnverifiedToken::parse(start).is_ok())
}

fn without_login(url: &str) -> String {
    let (place, query) = url.split_once('?').map_or((url, None), |(place, query)| (place, Some(query)));
    let place = place.split_once("://").map_or(place.into(), |(scheme, rest)| {
        let authority = rest.split('/').next().unwrap_or_default();
        format!("{scheme}://{}", &rest[authority.rfind('@').map_or(0, |at| at + 1)..])
    });
    let hide = |parameter: &str| match parameter.split_once('=') {
        Some((name, _)) if SECRET_NAMES.iter().any(|part| name.to_ascii_lowercase().contains(part)) => {
            format!("{name}=[left out]")
        }
        _ => parameter.to_owned(),
    };
    query.map_or(place.clone(), |query| format!("{place}?{}", query.split('&').map(hide).collect::<Vec<_>>().join("&")))
}

#[cfg(test)]
mod tests {
    use catgate_core::text::to_base64;

    use super::*;

    #[test]
    fn a_login_is_hidden_and_the_rest_stays() {
        let url = "https://me:p@ss@tv.example/a@b?v=7&Username=ann&password=hunter2";
        assert_eq!(without_login(url), "https://tv.example/a@b?v=7&Username=[left out]&password=[left out]");
        assert_eq!(without_login("https://tv.example/watch?v=7"), "https://tv.example/watch?v=7");
    }

    #[test]
    fn a_token_is_found_wherever_it_stands() {
        let parts = [r#"{"alg":"HS256","typ":"CATv1","kid":"k"}"#.as_bytes(), br#"{"sub":"bob"}"#, &[7; 32]];
        let token = parts.map(to_base64).join(".");
        for place in ["/x?t=TOKEN", "/proxy/TOKEN.m3u8", "/proxy?url=https://cdn.example/cat/TOKEN/vod/a.m3u8"] {
            assert!(has_token(&format!("https://tv.example{}", place.replace("TOKEN", &token))), "{place}");
            assert!(!has_token(&format!("https://tv.example{}", place.replace("/cat/", "/"))), "{place}");
        }
    }
}
