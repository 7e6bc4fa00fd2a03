//! What doctor says. As JSON it is an interface: fields may be added, and never renamed or removed.

use serde::Serialize;

/// How many of the references that share a cause are named.
const NAMED_REFERENCES: usize = 5;
const MOST_FINDINGS: usize = 50;

/// No text in it holds a token, a query's value or a character that a terminal would act on.
#[derive(Debug, Serialize)]
pub struct Report {
    pub v: u32,
    pub plays: bool,
    pub url: String,
    /// The folder that doctor minted a token for.
    pub minted_for: Option<String>,
    pub renditions: Vec<Walked>,
    pub checks: Vec<Check>,
    pub findings: Vec<Finding>,
    pub proposal: Proposal,
}

/// One rendition, and how its files fared.
#[derive(Debug, Serialize)]
pub struct Walked {
    pub kind: &'static str,
    pub height: Option<u32>,
    /// Its playlist, or in DASH its first file.
    pub url: String,
    pub served: usize,
    pub failed: usize,
    pub not_checked: usize,
}

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub result: Level,
    pub detail: String,
}

/// The worst comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Fail,
    Advice,
    NotChecked,
    Pass,
}

/// One cause, with the references that share it.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub level: Level,
    pub code: String,
    pub cause: String,
    /// The particulars of the first reference.
    pub detail: Option<String>,
    pub mend: String,
    pub count: usize,
    pub references: Vec<String>,
}

/// TOML for the end of a policy.
#[derive(Debug, Default, Serialize)]
pub struct Proposal {
    pub routes: Option<String>,
    /// It goes straight after `routes`. Where the names give no template, it is only a comment that says why.
    pub watermark: Option<String>,
}

impl Finding {
    pub(crate) fn new(level: Level, code: &str, cause: impl Into<String>, mend: impl Into<String>) -> Self {
        let (code, cause, mend) = (code.into(), cause.into(), mend.into());
        Self { level, code, cause, detail: None, mend, count: 0, references: Vec::new() }
    }

    pub(crate) fn with(self, detail: impl Into<Option<String>>) -> Self {
        Self { detail: detail.into(), ..self }
    }
}

#[derive(Default)]
pub(crate) struct Findings(Vec<Finding>);

impl Findings {
    pub fn add(&mut self, finding: Finding, reference: String) {
        let is_alike = |other: &Finding| other.level == finding.level && other.code == finding.code;
        // Past the limit, causes that differ only in their particulars are told as one.
        let is_full = self.0.len() >= MOST_FINDINGS;
        let known = self.0.iter().position(|other| is_alike(other) && (is_full || other.cause == finding.cause));
        let index = known.unwrap_or_else(|| {
            self.0.push(finding);
            self.0.len() - 1
        });
        let group = &mut self.0[index];
        if !group.references.contains(&reference) {
            group.count += 1;
            if group.references.len() < NAMED_REFERENCES {
                group.references.push(reference);
            }
        }
    }

    pub fn has_failure(&self) -> bool {
        self.0.iter().any(|finding| finding.level == Level::Fail)
    }

    pub fn worst_first(mut self) -> Vec<Finding> {
        self.0.sort_by_key(|finding| finding.level);
        self.0
    }
}
