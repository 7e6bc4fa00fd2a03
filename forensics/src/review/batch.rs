//! Reviewing logs that have ended.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::path::PathBuf;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use serde::Serialize;

use super::finding::Finding;
use super::holders::Holders;
use super::request::{self, Request};
use super::rules;
use super::settings::Settings;
use super::store::Store;
use super::summary::{Outcomes, Summary};
use crate::logs::{self, Damage, Record};

#[derive(Debug, Serialize)]
pub struct Report {
    /// The gravest kinds first, and then the oldest.
    pub findings: Vec<Finding>,
    #[serde(flatten)]
    pub summary: Summary,
    #[serde(flatten)]
    pub damage: Damage,
}

/// Reviews whole files. `-` is standard input.
pub fn review_files(paths: &[PathBuf], settings: Settings, progress: Progress) -> Result<Report> {
    let (mut review, mut added) = (Review::new(settings), Ok(()));
    let damage = logs::read(paths, progress, |record, _| {
        added = review.add(record);
        if added.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    added?;
    Ok(Report { damage, ..review.finish()? })
}

/// Reviews lines that are already in memory, all of which must be log records.
pub fn review_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Report> {
    let mut review = Review::new(Settings::default());
    for (line, number) in lines.into_iter().zip(1..) {
        let (record, _) = Record::parse(line.as_ref()).map_err(|fault| Error::new(format!("line {number} {fault}")))?;
        review.add(&record)?;
    }
    review.finish()
}

/// A review that is still taking records.
pub struct Review {
    settings: Settings,
    holders: Holders,
    outcomes: Outcomes,
    store: Store,
}

impl Review {
    pub fn new(settings: Settings) -> Self {
        Self { settings, holders: Holders::default(), outcomes: Outcomes::default(), store: Store::default() }
    }

    pub fn add(&mut self, record: &Record) -> Result<()> {
        let (holder, outcome) = (self.holders.number_of(record), self.outcomes.number_of(record));
        self.store.add(&Request::new(record, holder, outcome, self.settings))
    }

    pub fn finish(self) -> Result<Report> {
        let (mut findings, mut tally) = (Vec::new(), self.outcomes.tally());
        // An account's first holder stands for it.
        let accounts = self.holders.by_account(self.holders.numbers());
        let firsts: HashMap<_, _> = accounts.iter().flat_map(|all| all.iter().map(|&one| (one, all[0]))).collect();
        let mut by_account = Store::default();
        self.store.for_each_subject(|requests| {
            let distinct = request::sort_distinct(requests);
            tally.add(&requests[..distinct], requests.len() - distinct);
            findings.extend(rules::judge(&requests[..distinct], &self.holders, self.settings));
            let Some(&holder) = requests.first().and_then(|request| firsts.get(&request.holder)) else { return Ok(()) };
            rules::sightings(&requests[..distinct]).iter().try_for_each(|it| by_account.add(&Request { holder, ..*it }))
        })?;
        by_account.for_each_subject(|sightings| {
            let account = sightings.first().and_then(|sighting| self.holders.account(sighting.holder));
            findings.extend(account.and_then(|account| rules::judge_account(account, sightings, self.settings)));
            Ok(())
        })?;
        findings.sort_by(|one, other| one.order().cmp(&other.order()));
        Ok(Report { findings, summary: tally.finish(), damage: Damage::default() })
    }
}
