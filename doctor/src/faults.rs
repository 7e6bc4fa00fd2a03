//! Whether an answer is what a player needs, and if not, why.

use catgate_core::limits::MANIFEST_BYTES;

use crate::manifest::{Reference, Role};
use crate::player::{Answer, Player, Trouble};
use crate::refusals;
use crate::rehearsal::Rehearsal;
use crate::report::{Finding, Level};
use crate::veil::site_of;

const KEY_BYTES: usize = 16;
/// The log's flags that say why the edge answered `unavailable`.
const OUTAGES: [&str; 4] = ["origin_unreachable", "origin_timeout", "manifest_too_large", "manifest_uneditable"];

pub(crate) fn failure(code: &str, cause: impl Into<String>, mend: &str) -> Finding {
    Finding::new(Level::Fail, code, cause, mend)
}

/// For a request that got no answer.
pub(crate) fn of_trouble(trouble: Trouble, player: &Player) -> Finding {
    match trouble {
        Trouble::Elsewhere(url) if matches!(url.scheme(), "http" | "https") => {
            let (host, port) = (url.host_str().unwrap_or_default(), url.port().map(|port| format!(":{port}")));
            // A host's name may hold `$` or a backtick, and this is for pasting into a shell.
            let is_plain = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
            let host = if is_plain { format!("{host}{}", port.unwrap_or_default()) } else { "HOST".into() };
            Finding::new(
                Level::NotChecked,
                "other_host",
                player.veil.text(&format!("these lead to {}, which doctor was not given", site_of(&url))),
                player.veil.text(&format!(
                    "To check them, add --allow-host {host}. If that is your own edge or origin, use relative URLs."
                )),
            )
        }
        Trouble::Elsewhere(_) => {
            Finding::new(Level::NotChecked, "not_followed", "these are not HTTP URLs", "Try them in a player.")
        }
        Trouble::Unreachable(cause) => failure(
            "unreachable",
            "the server cannot be reached",
            "Check its name, port and certificate, and that it is up.",
        )
        .with(player.veil.text(&cause)),
        Trouble::Slow => {
            failure("timeout", "no whole answer came in time", "Find out why the server or its origin is slow.")
        }
        Trouble::BrokenOff => failure(
            "cut_short",
            "the answer broke off, or could not be decompressed",
            "Check the file at the origin, and its Content-Length and Content-Encoding.",
        ),
        Trouble::Redirects => {
            failure("redirect_loop", "the redirects do not end", "Correct the server's redirect rules.")
        }
        Trouble::Spent => unfinished(player.web.spent().unwrap_or_default()),
    }
}

pub(crate) fn unfinished(limit: String) -> Finding {
    let mend = "Mend any slow server first. Then raise --timeout, or lower --segments.";
    failure("unfinished", format!("the walk stopped early, because {limit}"), mend)
}

pub(crate) struct Judge<'w> {
    pub player: &'w Player,
    pub rehearsal: Option<&'w Rehearsal>,
    pub is_first_request: bool,
}

impl Judge<'_> {
    pub fn fault(&self, reference: &Reference, answer: &Answer) -> Option<Finding> {
        match answer.header("catgate-error") {
            Some(error) => Some(self.refusal(&error, answer)),
            None if !matches!(answer.status, 200 | 206) => Some(self.status(answer)),
            None => content(reference, answer),
        }
    }

    fn refusal(&self, error: &str, answer: &Answer) -> Finding {
        let record = self.rehearsal.map(|rehearsal| rehearsal.record(answer)).unwrap_or_default();
        let flags = record["flags"].as_array().into_iter().flatten().filter_map(|flag| flag.as_str());
        let outage = flags.into_iter().find(|flag| OUTAGES.contains(flag));
        let is_word = error.len() < 32 && error.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
        let told = if is_word { error } else { "forbidden" };
        let reason = outage.or(record["reason"].as_str().filter(|&reason| reason != "ok")).unwrap_or(told);
        let detail = self.rehearsal.filter(|_| !record.is_null()).and_then(|rehearsal| match reason {
            "origin_unreachable" => rehearsal.last_notice(),
            "origin_error" => record["error"].as_str().map(String::from).or_else(|| self.asked_for(answer)),
            _ => record["error"].as_str().map(String::from).or_else(|| rehearsal.failed_check(answer)),
        });
        let (cause, mend) = refusals::explain(reason, self.is_first_request);
        let detail = detail.map(|detail| self.player.veil.text(&detail));
        failure(reason, format!("{cause} ({})", answer.status), mend).with(detail)
    }

    fn status(&self, answer: &Answer) -> Finding {
        let is_relayed = answer.is_from_catgate();
        let record = self.rehearsal.map(|rehearsal| rehearsal.record(answer)).unwrap_or_default();
        // An observing edge sends the origin's credential only with what it would allow.
        if let (401 | 403, Some(reason)) =
            (answer.status, record["would_deny"].as_array().and_then(|all| all.last()?.as_str()))
            && record["flags"].as_array().is_some_and(|flags| flags.contains(&"observed".into()))
        {
            let (cause, mend) = refusals::explain(reason, self.is_first_request);
            return failure(reason, format!("the edge only observes, and the origin refuses these: {cause}"), mend);
        }
        let (code, cause, mend) = match answer.status {
            404 | 410 => (
                "not_found",
                "the origin has no such file",
                "Upload it, or correct its name in the manifest. Check the base path in the origin's URL too.",
            ),
            401 | 403 if is_relayed => (
                "origin_refused",
                "the edge allows these, and the origin refuses the edge",
                "Check the origin's credential in the policy. A bucket also answers so for a file that it lacks.",
            ),
            401 | 403 if self.is_first_request => (
                "refused",
                "the server refuses the request",
                "Put a good token in the URL, or give it with -H or --cookie.",
            ),
            401 | 403 => (
                "refused",
                "a server that is not a catgate edge refuses these",
                "Give them the token, or have the manifest lead to them through the edge, by relative URLs.",
            ),
            416 => ("bad_range", "the manifest's byte range is past the file's end", "Package the title again."),
            _ => ("bad_status", "the server answers with no content", "Look for the request in the origin's log."),
        };
        let detail = self.asked_for(answer).filter(|_| is_relayed).map(|detail| self.player.veil.text(&detail));
        failure(code, format!("{cause} ({})", answer.status), mend).with(detail)
    }

    fn asked_for(&self, answer: &Answer) -> Option<String> {
        let path = self.rehearsal?.origin_path(&answer.url, &answer.sent)?;
        (path != self.player.veil.path(&answer.url)).then(|| format!("the edge asked the origin for `{path}`"))
    }
}

/// What is wrong with the body of a 200 or a 206.
fn content(reference: &Reference, answer: &Answer) -> Option<Finding> {
    let is_json = answer.body.starts_with(b"{\"") && str::from_utf8(&answer.body).is_ok();
    if answer.is_page() || (is_json && reference.role != Role::Other) {
        let mend = "The file is probably missing. Upload it, and have the origin answer 404 for what it lacks.";
        return Some(failure("error_page", "the answer is an error page, though its status is 200", mend));
    }
    if answer.body.is_empty() {
        return Some(failure("empty", "the file is empty", "Upload it again."));
    }
    if let Some((first, last)) = reference.range {
        let sent = answer.header("content-range").filter(|_| answer.status == 206);
        let is_whole_file = first == 0 && !answer.is_cut && answer.body.len() as u64 - 1 == last;
        if !is_whole_file && !sent.is_some_and(|sent| sent.starts_with(&format!("bytes {first}-{last}/"))) {
            return Some(match answer.status {
                206 => failure("bad_range", "other bytes came than the manifest's range", "Package the title again."),
                _ => failure(
                    "range_ignored",
                    "the manifest gives byte ranges, and the server sends the whole file",
                    "Turn on range requests at the origin.",
                ),
            });
        }
    }
    match reference.role {
        Role::Key if answer.body.len() != KEY_BYTES => Some(failure(
            "bad_key",
            "a key must be 16 bytes, and this is not",
            "Serve the raw bytes, with no hex or newline.",
        )),
        Role::Manifest if answer.is_cut => {
            let cause = format!("the manifest is larger than {} MiB", MANIFEST_BYTES >> 20);
            Some(failure("manifest_too_large", cause, "Shorten its window, or split it."))
        }
        _ => None,
    }
}
