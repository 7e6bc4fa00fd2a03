//! Candidates from the edge's logs: every identity that was served a marked segment of the title.

use std::borrow::Cow;
use std::path::PathBuf;

use catgate_control::Result;
use catgate_control::progress::Progress;
use catgate_core::config::Bias;
use catgate_core::text::{one_of, quoted};
use catgate_core::watermark::DERIVATION_VERSION;
use serde::Deserialize;

use super::{Candidates, Logged};
use crate::input::{self, Fault, Faults};
use crate::logs::{self, Unpacker};

const TITLES_SUGGESTED: usize = 5;

/// The part of a log record that tracing needs.
#[derive(Deserialize)]
struct Record<'a> {
    #[serde(borrow)]
    decision: Cow<'a, str>,
    status: Option<u16>,
    sub: Option<String>,
    #[serde(borrow)]
    watermark: Option<Mark<'a>>,
}

#[derive(Deserialize)]
struct Mark<'a> {
    v: Option<u32>,
    #[serde(borrow)]
    title: Cow<'a, str>,
    position: Option<u64>,
    kid: Option<String>,
    #[serde(default)]
    bias: Bias,
    identity: Option<String>,
    source: Option<String>,
}

impl Candidates {
    /// `kids` are the watermark keys at hand.
    pub fn from_logs(paths: &[PathBuf], title: &str, kids: &[&str], progress: Progress) -> Result<Self> {
        let (mut candidates, mut logged) = (Self::default(), Logged::default());
        let mut has_records = false;
        for path in paths {
            let mut take = |number: u64, json: &str, faults: &mut Faults| {
                let record: Record = serde_json::from_str(json).map_err(|_| logs::NOT_A_RECORD)?;
                let is_allowed = logs::is_allow(&record.decision)?;
                has_records = true;
                match is_allowed.then(|| logged.note(&record, title, kids)) {
                    Some(Ok(Some(identity))) => candidates.add(identity, None, number, faults),
                    Some(Err(fault)) => faults.note(number, fault),
                    Some(Ok(None)) | None => {}
                }
                Ok(())
            };
            let mut unpacker = Unpacker::default();
            let read = |number, line: &str, faults: &mut Faults| unpacker.read(number, Ok(line), faults, &mut take);
            let (input, mut faults) = input::read_lines(path, progress, read)?;
            unpacker.finish(&mut faults, &mut take);
            candidates.finish_file(path, input, &faults);
        }
        if !has_records {
            return Err(logs::nothing_read(paths, &candidates.warnings)
                .help("--logs takes the edge's logs; for a list of ids, use --sessions"));
        }
        if candidates.accounts.is_empty() {
            let error = candidates.no_candidates(format!("the logs have no traceable request for {}", quoted(title)));
            return Err(match logged.other_titles.is_empty() {
                true => error.help("they have no marked request at all: check that the route has a `watermark`"),
                false => error.help(format!("they have marked requests for {}", one_of(&logged.other_titles))),
            });
        }
        Ok(Self { logged: Some(logged), ..candidates })
    }
}

/// The identity, key and bias in one record, if it makes someone a candidate.
pub(crate) fn served(
    json: &str,
    title: &str,
    kids: &[&str],
) -> std::result::Result<Option<(String, String, Bias)>, Fault> {
    let (record, mut logged): (Record, _) =
        (serde_json::from_str(json).map_err(|_| logs::NOT_A_RECORD)?, Logged::default());
    let identity = if logs::is_allow(&record.decision)? { logged.note(&record, title, kids)? } else { None };
    Ok(identity.zip(logged.markings.pop()).map(|(identity, (kid, bias))| (identity.into(), kid, bias)))
}

impl Logged {
    /// An allowed record's identity, if it makes one a candidate.
    fn note<'r>(
        &mut self,
        record: &'r Record,
        title: &str,
        kids: &[&str],
    ) -> std::result::Result<Option<&'r str>, Fault> {
        let Some(mark) = &record.watermark else { return Ok(None) };
        // The derivation ignores a title's case too.
        if !mark.title.eq_ignore_ascii_case(title) {
            if self.other_titles.len() < TITLES_SUGGESTED {
                self.other_titles.insert(mark.title.to_string());
            }
            return Ok(None);
        }
        if mark.source.as_deref() == Some("token") {
            return Err("marked with a vendor's pattern, which only the vendor can trace");
        }
        if mark.v.is_some_and(|version| version != DERIVATION_VERSION) {
            return Err("skipped for a derivation that needs a newer catgate");
        }
        let kid = mark.kid.as_deref().ok_or("skipped for having no `watermark.kid`: export the log again")?;
        let kid = kids.contains(&kid).then_some(kid);
        let kid = kid.ok_or("skipped for a watermark key that is not in `edge_keys`")?;
        let identity = mark.identity.as_deref().or(record.sub.as_deref()).ok_or("skipped for having no identity")?;
        if identity.contains(char::REPLACEMENT_CHARACTER) {
            return Err("skipped for an identity that is not UTF-8");
        }
        if !self.markings.iter().any(|(known, bias)| known == kid && *bias == mark.bias) {
            self.markings.push((kid.into(), mark.bias));
        }
        // Any viewer can ask for segment 10^15. Only what the origin had may widen the search.
        if let Some(position) = mark.position.filter(|_| record.status.is_none_or(|status| status < 400)) {
            let (first, last) = self.positions.take().map_or((position, position), |range| range.into_inner());
            self.positions = Some(first.min(position)..=last.max(position));
        }
        Ok(Some(identity))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::file;

    const LOG: &str = r#"{"decision":"allow","status":200,"sub":"s1","watermark":{"v":1,"title":"t","position":7,"kid":"k"}}
<134>1 cache-ams log: {"decision":"allow","status":206,"sub":"s1","watermark":{"v":1,"title":"T","position":3,"kid":"k"}}
{"decision":"allow","status":404,"sub":"s2","watermark":{"v":1,"title":"t","position":99999,"kid":"k"}}
{"decision":"allow","status":200,"sub":"x","watermark":{"v":1,"title":"t","kid":"k","bias":"three-level","identity":"s3"}}
{"decision":"deny","status":403,"sub":"refused","watermark":{"v":1,"title":"t","position":1,"kid":"k"}}
{"decision":"allow","status":200,"sub":"manifest only"}
{"decision":"allow","status":200,"sub":"elsewhere","watermark":{"v":1,"title":"u","position":1,"kid":"k"}}
{"decision":"allow","status":200,"sub":"vendor","watermark":{"title":"t","position":1,"source":"token"}}
{"decision":"allow","status":200,"sub":"lost key","watermark":{"v":1,"title":"t","position":1,"kid":"gone"}}
{"decision":"allow","status":200,"sub":"later","watermark":{"v":2,"title":"t","position":1,"kid":"k"}}
{"decision":"allow","status":200,"sub":"cut sh
"#;

    fn read(title: &str) -> Result<Candidates> {
        Candidates::from_logs(&[file(LOG).path().into()], title, &["k"], Progress::Hidden)
    }

    #[test]
    fn only_those_served_the_title_are_candidates_and_each_once() {
        let candidates = read("t").unwrap();
        let mut identities = candidates.identities();
        identities.sort_unstable();
        assert_eq!(identities, ["s1", "s2", "s3"]);
        let logged = candidates.logged.unwrap();
        assert_eq!(logged.positions, Some(3..=7));
        assert_eq!(logged.markings, [("k".into(), Bias::Uniform), ("k".into(), Bias::ThreeLevel)]);
    }

    #[test]
    fn lines_that_cannot_be_used_are_located() {
        let warnings = read("t").unwrap().warnings;
        let ends = ["can trace (line 8)", "`edge_keys` (line 9)", "newer catgate (line 10)", "log record (line 11)"];
        assert!(
            warnings.len() == 4 && warnings.iter().zip(ends).all(|(text, end)| text.ends_with(end)),
            "{warnings:?}"
        );
    }

    #[test]
    fn a_mistyped_title_is_shown_the_logged_ones() {
        assert!(read("v").unwrap_err().to_line().ends_with("(they have marked requests for `T` or `t` or `u`)"));
    }
}
