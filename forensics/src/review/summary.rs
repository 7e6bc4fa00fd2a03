//! Counts over the whole log: refusals by reason and time, and what report-only rules would have refused.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::holders::NOBODY;
use super::readiness::{Observation, Readiness, Viewers};
use super::request::Request;
use crate::logs::Record;

pub const PERIOD_MS: i64 = 300_000;
/// The outcome of nearly every request.
const PLAINLY_ALLOWED: u32 = 0;

#[derive(Debug, Default, Serialize)]
pub struct Summary {
    /// A line that was delivered twice counts once.
    pub requests: u64,
    pub repeated_lines: u64,
    /// A token with no `sub` counts as one.
    pub sessions: u64,
    #[serde(flatten)]
    pub span: Option<Span>,
    pub refused: BTreeMap<String, Affected>,
    /// Of the requests that were allowed.
    pub would_deny: BTreeMap<String, Affected>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed: Option<Readiness>,
    /// For each reason, the refusals in each five minutes since 1970.
    #[serde(skip)]
    pub(super) timeline: BTreeMap<String, BTreeMap<i64, u64>>,
}

/// The first request and the last, in Unix milliseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Span {
    #[serde(serialize_with = "super::finding::as_time")]
    pub from: i64,
    #[serde(serialize_with = "super::finding::as_time")]
    pub to: i64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Affected {
    pub requests: u64,
    pub sessions: u64,
}

/// Gives each outcome a number, so that a request need not carry its words.
#[derive(Default)]
pub struct Outcomes {
    refused: HashMap<String, u32>,
    allowed: HashMap<(Vec<String>, Option<Observation>), u32>,
    viewers: Viewers,
}

impl Outcomes {
    pub fn number_of(&mut self, record: &Record) -> u32 {
        let next = (self.refused.len() + self.allowed.len() + 1) as u32;
        if !record.is_allowed() {
            let known = self.refused.get(&*record.reason.0).copied();
            return known.unwrap_or_else(|| *self.refused.entry(record.reason.0.to_string()).or_insert(next));
        }
        let observation = Observation::of(record);
        if record.would_deny.is_none() && observation.is_none() {
            return PLAINLY_ALLOWED;
        }
        observation.iter().for_each(|seen| self.viewers.note(record, seen));
        let reasons = record.would_deny.iter().flatten().map(|reason| reason.0.to_string()).collect();
        *self.allowed.entry((reasons, observation)).or_insert(next)
    }

    pub fn tally(self) -> Tally {
        let refused = self.refused.into_iter().map(|(reason, number)| (number, (true, vec![reason], None)));
        let allowed = self.allowed.into_iter().map(|((reasons, seen), number)| (number, (false, reasons, seen)));
        Tally { outcomes: refused.chain(allowed).collect(), viewers: self.viewers, summary: Summary::default() }
    }
}

pub struct Tally {
    /// Whether each was a refusal, its reasons, and what it says about enforcing.
    outcomes: HashMap<u32, (bool, Vec<String>, Option<Observation>)>,
    viewers: Viewers,
    summary: Summary,
}

impl Tally {
    /// `requests` are one subject's, sorted and distinct.
    pub fn add(&mut self, requests: &[Request], repeats: usize) {
        let (Some(first), Some(last), summary) = (requests.first(), requests.last(), &mut self.summary) else { return };
        let sessions = u64::from(first.holder != NOBODY);
        summary.requests += requests.len() as u64;
        summary.repeated_lines += repeats as u64;
        summary.sessions += sessions;
        let span = summary.span.get_or_insert(Span { from: first.ms, to: last.ms });
        (span.from, span.to) = (span.from.min(first.ms), span.to.max(last.ms));

        let mut counts = BTreeMap::<_, BTreeMap<i64, u64>>::new();
        let mut observed = HashMap::<_, u64>::new();
        for request in requests.iter().filter(|request| request.outcome != PLAINLY_ALLOWED) {
            let Some((is_refusal, reasons, seen)) = self.outcomes.get(&request.outcome) else { continue };
            if let Some(seen) = seen {
                *observed.entry((seen, self.viewers.sender(request, seen))).or_default() += 1;
            }
            for reason in reasons {
                *counts.entry((*is_refusal, reason)).or_default().entry(request.ms / PERIOD_MS).or_default() += 1;
            }
        }
        for ((seen, sender), count) in observed {
            summary.observed.get_or_insert_default().add(seen, count, sender);
        }
        for ((is_refusal, reason), periods) in counts {
            let totals = if is_refusal { &mut summary.refused } else { &mut summary.would_deny };
            let affected = totals.entry(reason.clone()).or_default();
            affected.requests += periods.values().sum::<u64>();
            affected.sessions += sessions;
            if is_refusal {
                let timeline = summary.timeline.entry(reason.clone()).or_default();
                periods.into_iter().for_each(|(period, count)| *timeline.entry(period).or_default() += count);
            }
        }
    }

    pub fn finish(self) -> Summary {
        self.summary
    }
}
