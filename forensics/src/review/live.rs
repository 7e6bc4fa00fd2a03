//! Review of a log that is still growing. It keeps only as much of the past as a rule can look at.

use std::collections::HashMap;

use super::Finding;
use super::address::Address;
use super::holders::Holders;
use super::kind::Kind;
use super::request::{self, Request, Subject};
use super::rules::{self, LONGEST_WINDOW};
use super::settings::Settings;
use crate::logs::Record;

/// The longest window, and as long again for lines that are delivered late.
const KEPT_MS: i64 = 2 * LONGEST_WINDOW;

pub struct LiveReview {
    settings: Settings,
    holders: Holders,
    subjects: HashMap<Subject, Watched>,
}

#[derive(Default)]
struct Watched {
    requests: Vec<Request>,
    has_news: bool,
    /// Each kind, and whether it was revocable.
    reported: Vec<(Kind, bool)>,
}

impl LiveReview {
    pub fn new(settings: Settings) -> Self {
        Self { settings, holders: Holders::default(), subjects: HashMap::new() }
    }

    pub fn add(&mut self, record: &Record) {
        let request = Request::new(record, self.holders.number_of(record), 0, self.settings);
        let watched = self.subjects.entry(request.subject()).or_default();
        watched.requests.push(request);
        watched.has_news = true;
    }

    /// Each finding once, and once more if it becomes revocable.
    pub fn new_findings(&mut self) -> Vec<Finding> {
        let (mut findings, mut latest) = (Vec::new(), Vec::new());
        for watched in self.subjects.values_mut().filter(|watched| watched.has_news) {
            let distinct = request::sort_distinct(&mut watched.requests);
            watched.requests.truncate(distinct);
            latest.extend(watched.requests.last().map(|request| request.ms));
            for finding in rules::judge(&watched.requests, &self.holders, self.settings) {
                if !watched.reported.iter().any(|&(kind, was)| kind == finding.kind && was >= finding.revocable) {
                    watched.reported.push((finding.kind, finding.revocable));
                    findings.push(finding);
                }
            }
        }
        findings.extend(self.new_account_findings());
        // The log's own time is that of its middle subject, so that one line with a wrong date cannot move it.
        latest.sort_unstable();
        if let Some(now) = latest.get(latest.len().saturating_sub(1) / 2) {
            self.forget_before(now - KEPT_MS);
        }
        findings.sort_by(|one, other| one.order().cmp(&other.order()));
        findings
    }

    /// An account is reported again only when none of the playback sessions that it had then is left.
    fn new_account_findings(&mut self) -> Vec<Finding> {
        const REPORTED: (Kind, bool) = (Kind::SharedAccount, false);
        let mut findings = Vec::new();
        for holders in self.holders.by_account(self.subjects.keys().map(|&(holder, _)| holder)) {
            let subjects = || holders.iter().map(|&holder| (holder, Address::UNKNOWN));
            let watched = || subjects().filter_map(|subject| self.subjects.get(&subject));
            if !watched().any(|one| one.has_news) || watched().any(|one| one.reported.contains(&REPORTED)) {
                continue;
            }
            let mut sightings: Vec<_> = watched().flat_map(|one| rules::sightings(&one.requests)).collect();
            let account = self.holders.account(holders[0]);
            if let Some(finding) = account.and_then(|it| rules::judge_account(it, &mut sightings, self.settings)) {
                findings.push(finding);
                subjects().for_each(|subject| self.subjects.entry(subject).or_default().reported.push(REPORTED));
            }
        }
        findings
    }

    fn forget_before(&mut self, oldest: i64) {
        self.subjects.retain(|&(holder, _), watched| {
            watched.has_news = false;
            let old = watched.requests.partition_point(|request| request.ms < oldest);
            if old == watched.requests.len() {
                self.holders.forget(holder);
                return false;
            }
            // The first request names the top manifest.
            watched.requests.drain(old.min(1)..old);
            true
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn through_a_vpn(sub: &str, minute: i64) -> Record<'_> {
        Record { ts: minute * 60_000, sub: Some(sub.into()), network: Some("vpn".into()), ..Record::default() }
    }

    #[test]
    fn each_finding_comes_once_and_the_past_is_forgotten() {
        let mut review = LiveReview::new(Settings::default());
        for minute in 0..500 {
            let sub = format!("s{}", minute / 10);
            review.add(&through_a_vpn(&sub, minute));
            let subs: Vec<_> = review.new_findings().into_iter().filter_map(|finding| finding.sub).collect();
            assert_eq!(subs, Vec::from_iter((minute % 10 == 0).then_some(sub)));
            assert!(review.subjects.len() <= 5 && review.holders.get(7).is_none());
        }
    }

    #[test]
    fn a_line_from_the_future_does_not_empty_the_memory() {
        let mut review = LiveReview::new(Settings::default());
        [("a", 1), ("b", 999_999)].into_iter().for_each(|(sub, minute)| review.add(&through_a_vpn(sub, minute)));
        assert_eq!((review.new_findings().len(), review.subjects.len()), (2, 2));
    }
}
