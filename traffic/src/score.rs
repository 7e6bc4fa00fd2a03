//! Findings, held against what was planted.

use std::collections::{HashMap, HashSet};

use catgate_forensics::review::{Finding, Kind, Review, Settings};

use crate::{HOUSEHOLDS, Household, Households, Planted, Truth};

/// What review made of one playback session.
pub struct Outcome<'a> {
    pub planted: &'a Planted,
    /// With the finding that it deserves, or if it is innocent, with any.
    pub is_found: bool,
    pub is_revocable: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Score {
    pub sessions: usize,
    pub found: usize,
    pub revocable: usize,
}

pub fn outcomes<'a>(planted: &'a [Planted], findings: &[Finding]) -> Vec<Outcome<'a>> {
    let mut by_subject = HashMap::<_, Vec<_>>::new();
    findings.iter().for_each(|finding| by_subject.entry(finding.subject().1).or_default().push(finding));
    let outcome = |planted: &'a Planted| {
        let findings = by_subject.get(planted.subject.as_str()).map_or(&[][..], Vec::as_slice);
        let counts = |finding: &&Finding| match planted.case.truth {
            Truth::Innocent => true,
            Truth::Shared | Truth::Leaked => finding.kind == Kind::SharedToken,
            Truth::Abuse(kind) => finding.kind == kind,
        };
        let is_revocable = findings.iter().any(|finding| finding.revocable);
        Outcome { planted, is_found: findings.iter().any(counts), is_revocable }
    };
    planted.iter().map(outcome).collect()
}

/// For each kind of household, how many of its accounts review takes for shared. `None` if review could not run.
pub fn shared_accounts(households: Households) -> Option<Vec<(&'static Household, usize)>> {
    let (mut review, mut is_whole) = (Review::new(Settings::default()), true);
    let accounts = households.play(|record| is_whole &= review.add(record).is_ok());
    let findings = review.finish().ok().filter(|_| is_whole)?.findings;
    let found: HashSet<_> =
        findings.iter().filter(|it| it.kind == Kind::SharedAccount).map(|it| it.subject().1).collect();
    let count = |household: &'static Household| {
        let is_found =
            |(acct, its): &&(String, &Household)| its.name == household.name && found.contains(acct.as_str());
        (household, accounts.iter().filter(is_found).count())
    };
    Some(HOUSEHOLDS.iter().map(count).collect())
}

impl Score {
    pub fn of(outcomes: &[Outcome], is_counted: impl Fn(&Planted) -> bool) -> Self {
        outcomes.iter().filter(|outcome| is_counted(outcome.planted)).fold(Self::default(), |score, outcome| Self {
            sessions: score.sessions + 1,
            found: score.found + usize::from(outcome.is_found),
            revocable: score.revocable + usize::from(outcome.is_revocable),
        })
    }

    pub fn percent_found(self) -> f64 {
        100.0 * self.found as f64 / self.sessions.max(1) as f64
    }
}
