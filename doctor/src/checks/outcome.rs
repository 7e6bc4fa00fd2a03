//! What one check comes to.

use url::Url;

use crate::manifest::Role;
use crate::rehearsal::Rehearsal;
use crate::report::{Finding, Level};
use crate::veil::Veil;
use crate::walk::Served;

const MOST_SPECIMENS: usize = 12;

pub(super) struct Outcome {
    pub result: Level,
    pub detail: String,
    pub findings: Vec<(Finding, Url)>,
}

impl Outcome {
    pub fn skipped(why: impl Into<String>) -> Self {
        Self { result: Level::NotChecked, detail: why.into(), findings: Vec::new() }
    }

    /// The worst of the findings speaks for them. With none, the check has passed.
    pub fn of(findings: Vec<(Finding, Url)>, passed: impl Into<String>) -> Self {
        let worst = findings.iter().map(|(finding, _)| finding).min_by_key(|finding| finding.level);
        let (result, detail) = worst.map_or((Level::Pass, passed.into()), |it| (it.level, it.cause.clone()));
        Self { result, detail, findings }
    }
}

pub(super) fn advice(code: &str, cause: impl Into<String>, mend: impl Into<String>) -> Finding {
    Finding::new(Level::Advice, code, cause, mend)
}

/// The first manifest, segment and key from each site, and from each route of a policy.
pub(super) fn specimens<'s>(served: &'s [Served], rehearsal: Option<&Rehearsal>, veil: &Veil) -> Vec<&'s Served> {
    let mut kinds = Vec::new();
    let is_first = |file: &&Served| {
        let url = &file.answer.url;
        let route = rehearsal.and_then(|rehearsal| Some(rehearsal.route(&veil.path(url))?.name()));
        let kind = (file.role, url.origin(), route);
        matches!(file.role, Role::Manifest | Role::Segment | Role::Key) && !kinds.contains(&kind) && {
            kinds.push(kind);
            true
        }
    };
    served.iter().filter(is_first).take(MOST_SPECIMENS).collect()
}
