//! Whether someone with no token can watch: through the edge, or round it.

use url::Url;

use super::outcome::{Outcome, advice, specimens};
use crate::player::{Answer, Ask};
use crate::rehearsal;
use crate::report::Finding;
use crate::veil::site_of;
use crate::walk::Walk;

fn is_refusal(answer: &Answer) -> bool {
    matches!(answer.status, 401 | 403) || answer.header("catgate-error").is_some()
}

pub(super) fn without_token(walk: &mut Walk) -> Outcome {
    let site = walk.served.first().map(|manifest| manifest.answer.url.origin());
    let (mut findings, mut unclear) = (Vec::new(), None);
    for file in specimens(&walk.served, walk.rehearsal.as_ref(), &walk.player.veil)
        .into_iter()
        .filter(|file| Some(file.answer.url.origin()) == site)
    {
        let url = walk.player.veil.bare(&file.answer.url);
        match walk.player.get(&url, &Ask::anonymous().range(file.range)) {
            Ok(answer) if answer.is_content() => {
                let mend = match answer.is_from_catgate() {
                    true => "Unless it is meant to be free, take `public` off its route, and have the policy enforce.",
                    false => {
                        "Put the edge in front of it: `catgate init --origin URL`, and then the routes proposed here."
                    }
                };
                findings
                    .push((advice("unguarded", "nothing guards the stream: it is served with no token", mend), url));
            }
            Ok(answer) if is_refusal(&answer) => {}
            Ok(answer) => unclear = Some(format!("with no token it answers {}, which is no refusal", answer.status)),
            Err(_) => unclear = Some("a request with no token got no answer".into()),
        }
    }
    match unclear.filter(|_| findings.is_empty()) {
        Some(why) => Outcome::skipped(why),
        None => Outcome::of(findings, "a request with no token is refused"),
    }
}

/// Asks each origin for what the edge would, with no credential, token or query. `named` are those of `--origin`.
pub(super) fn round_the_edge(walk: &mut Walk, named: &[Url]) -> Outcome {
    let (mut findings, mut is_closed, mut unclear) = (sent_to_origin(walk, named), false, None);
    let site = walk.served.first().map(|manifest| manifest.answer.url.origin());
    for file in specimens(&walk.served, walk.rehearsal.as_ref(), &walk.player.veil)
        .into_iter()
        .filter(|file| Some(file.answer.url.origin()) == site)
    {
        let Answer { url, sent, .. } = &file.answer;
        let (rehearsal, path) = (walk.rehearsal.as_ref(), walk.player.veil.path(url));
        let own = rehearsal.map(|rehearsal| rehearsal.servers(&path)).unwrap_or_default();
        let path = rehearsal.and_then(|rehearsal| rehearsal.origin_path(url, sent)).unwrap_or(path);
        for origin in own.iter().chain(named) {
            let Ok(url) = Url::parse(&[&site_of(origin), origin.path().trim_end_matches('/'), &path].concat()) else {
                continue;
            };
            match walk.player.get(&url, &Ask::anonymous().range(file.range)) {
                Ok(answer) if answer.is_content() => {
                    let cause = "the origin serves these to anyone, round the edge";
                    let mend = "Give that origin a credential in the policy, and have it refuse every other request.";
                    findings.push((advice("origin_open", cause, mend), url));
                }
                // The policy's URL is known to be right, and some stores deny that a private file exists.
                Ok(answer) if is_refusal(&answer) || (own.contains(origin) && answer.status < 500) => is_closed = true,
                Ok(answer) => unclear = Some(format!("{origin} answers {}: is that its base path?", answer.status)),
                Err(_) => unclear = Some(format!("{origin} gives this machine no answer")),
            }
        }
    }
    match unclear {
        _ if !findings.is_empty() => Outcome::of(findings, ""),
        Some(why) => Outcome::skipped(walk.player.veil.text(&why)),
        None if is_closed => Outcome::of(findings, "a request with no credential gets nothing from it"),
        None if walk.rehearsal.is_some() => Outcome::skipped("it is a folder"),
        None => Outcome::skipped("name it with --origin URL, to see if it can be reached round the edge"),
    }
}

/// The files that the walk was led to an origin for, by a manifest that came from the edge.
fn sent_to_origin(walk: &Walk, named: &[Url]) -> Vec<(Finding, Url)> {
    let of_policy = walk.rehearsal.iter().flat_map(|rehearsal| rehearsal::origins(&rehearsal.policy));
    let sites: Vec<_> = of_policy.chain(named.to_vec()).map(|origin| origin.origin()).collect();
    let has_edge = walk.served.first().is_some_and(|manifest| manifest.answer.is_from_catgate());
    let finding = advice(
        "round_the_edge",
        "the manifest sends players straight to the origin",
        "Have the packager write relative URLs. An enforcing edge leads them back itself, unless `rewrite` is off.",
    );
    let direct = walk.served.iter().map(|file| &file.answer).filter(|it| has_edge && !it.is_from_catgate());
    direct.filter(|it| sites.contains(&it.url.origin())).map(|it| (finding.clone(), it.url.clone())).collect()
}
