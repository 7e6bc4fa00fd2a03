//! Whether a browser would let a page on another site play.

use super::outcome::{Outcome, specimens};
use crate::player::{Answer, Ask, Player};
use crate::report::{Finding, Level};
use crate::walk::{Served, Walk};

const ANY_PAGE: &str = "https://player.example";

pub(super) fn check(walk: &mut Walk) -> Outcome {
    let listed = walk.rehearsal.iter().flat_map(|it| &it.policy.bundle.cors.origins).find(|page| *page != "*");
    let named = walk.player.given("origin");
    // Other players need no CORS, so it fails the stream only for a page that the user named.
    let level = if named.is_some() { Level::Fail } else { Level::Advice };
    let page = named.or(listed.map(String::as_str)).unwrap_or(ANY_PAGE).to_owned();
    let shown = walk.player.veil.text(&page);
    let mut findings = Vec::new();
    for file in specimens(&walk.served, walk.rehearsal.as_ref(), &walk.player.veil) {
        let Some(fault) = fault(&mut walk.player, file, &page) else {
            return Outcome::skipped("a request from a page got no answer");
        };
        let Some((code, cause, is_fatal)) = fault else { continue };
        let mend = match (file.answer.is_from_catgate(), code) {
            (true, _) => {
                "List your page's site in the policy's [cors] `origins`. Tell doctor of it with -H 'Origin: URL'."
            }
            (false, "cors_preflight") => {
                "Have that server answer OPTIONS, and allow those headers. The edge does so itself."
            }
            (false, _) => "Have that server send Access-Control-Allow-Origin. The edge does so itself.",
        };
        let level = if is_fatal { level } else { Level::Advice };
        findings.push((Finding::new(level, code, format!("a page on {shown} {cause}"), mend), file.answer.url.clone()));
    }
    Outcome::of(findings, format!("a page on {shown} may play, and its preflights pass"))
}

/// A code, a cause, and whether it stops the page as it asks now. The outer `None` is for no answer.
fn fault(player: &mut Player, file: &Served, page: &str) -> Option<Option<(&'static str, String, bool)>> {
    let url = &file.answer.url;
    let answer = player.get(url, &Ask::default().with("origin", page).range(file.range)).ok()?;
    let mut headers = player.scripted_headers(url);
    let has_other_token = !headers.is_empty() || url.query().is_some() || player.veil.path(url) != url.path();
    let needs_cookies = !has_other_token && answer.sent.iter().any(|(name, _)| name == "cookie");
    if !allows(&answer, page) {
        return Some(Some(("cors", "may not read these".into(), true)));
    }
    let takes_cookies = answer.header("access-control-allow-origin").is_some_and(|allowed| allowed == page)
        && answer.header("access-control-allow-credentials").is_some_and(|allowed| allowed == "true");
    if needs_cookies && !takes_cookies {
        return Some(Some(("cors_cookies", "may not send the cookie that holds its token".into(), true)));
    }

    let is_needed = !headers.is_empty();
    headers.push("range".into());
    let preflight = Ask::anonymous()
        .with("origin", page)
        .with("access-control-request-method", "GET")
        .with("access-control-request-headers", headers.join(","));
    let answer = player.web.send("OPTIONS", url, preflight.headers, preflight.limit).ok()?;
    let allowed = answer.header("access-control-allow-headers").unwrap_or_default().to_ascii_lowercase();
    let is_allowed = |name: &String| {
        allowed.split(',').map(str::trim).any(|it| it == name || (it == "*" && name != "authorization"))
    };
    let passes = (200..300).contains(&answer.status) && allows(&answer, page) && headers.iter().all(is_allowed);
    Some((!passes).then(|| ("cors_preflight", format!("fails its preflight for {}", headers.join(", ")), is_needed)))
}

fn allows(answer: &Answer, page: &str) -> bool {
    answer.header("access-control-allow-origin").is_some_and(|allowed| allowed == "*" || allowed == page)
}
