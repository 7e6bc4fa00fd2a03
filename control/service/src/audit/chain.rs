//! Checking records one after another, wherever they come from.

use catgate_control::{Error, Result};

use super::record::{Stored, VERSION, hash};
use crate::store::Head;

/// The kinds of record that account for something being gone.
pub(crate) const ERASURE: &str = "erasure";
pub(crate) const EXPIRY: &str = "audit_expired";
pub(crate) const ADDRESSES_FORGOTTEN: &str = "addresses_forgotten";

#[derive(Debug, Default)]
pub struct Verification {
    /// The last record that was sound.
    pub head: Head,
    pub fault: Option<String>,
    /// The records up to this one have passed their time, and are gone.
    pub expired: i64,
    /// How many were passed over, since their files are not here.
    pub skipped: i64,
}

/// A check that is under way.
pub struct Chain<'a> {
    anchors: &'a [Head],
    skips_missing: bool,
    /// What the first record follows.
    start: Option<Head>,
    /// An anchor whose record was not among those seen.
    unseen: Option<i64>,
    so_far: Verification,
}

impl<'a> Chain<'a> {
    /// With `skips_missing`, the records may start anywhere.
    pub fn new(anchors: &'a [Head], skips_missing: bool) -> Self {
        Self { anchors, skips_missing, start: None, unseen: None, so_far: Verification::default() }
    }

    /// Takes the next line of an export or an archived file. It fails only on a record from a newer catgate.
    pub fn add_exported(&mut self, line: &str) -> Result<()> {
        self.add(&Stored::from_line(line.trim()))
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.so_far.fault.is_none()
    }

    pub(crate) fn fail(&mut self, fault: String) {
        self.so_far.fault.get_or_insert(fault);
    }

    pub(crate) fn add(&mut self, record: &Stored) -> Result<()> {
        if !self.is_sound() {
            return Ok(());
        }
        let link = record.number("v").zip(record.number("seq").filter(|seq| *seq > 0)).zip(record.text_of("prev"));
        if let Some(((_, seq), prev)) = link {
            self.start_at(Head { seq: seq - 1, hash: prev.into() });
        }
        let next = Head { seq: self.so_far.head.seq.saturating_add(1), hash: hash(&record.text) };
        let fault = match link {
            None => "is not a record as catgate writes them",
            Some(_) if next.hash != record.hash => "was changed: it does not match its hash",
            Some(((v, _), _)) if v.unsigned_abs() > VERSION => {
                return Err(Error::new(format!("record {} is version {v}, from a newer catgate", next.seq)));
            }
            Some(((_, seq), _)) if seq != next.seq => "is missing, or out of its place",
            Some((_, prev)) if prev != self.so_far.head.hash => "does not follow from the one before it",
            Some(_) => {
                let expired = record.text_of("head").filter(|_| record.text_of("kind") == Some(EXPIRY));
                if let Some(start) = self.start.as_ref().filter(|start| expired == Some(&start.to_string())) {
                    self.so_far.expired = start.seq;
                }
                self.reach(next);
                return Ok(());
            }
        };
        self.fail(format!("record {} {fault}", next.seq));
        Ok(())
    }

    /// Passes over the records of a file that is not here, which follow `prev` and end at `last`.
    pub(super) fn skip(&mut self, prev: &Head, last: &Head) {
        self.start_at(prev.clone());
        if *prev != self.so_far.head {
            return self.fail(format!("record {} is missing, or out of its place", self.so_far.head.seq + 1));
        }
        self.pass_anchors(prev.seq, last.seq);
        self.so_far.skipped += last.seq - prev.seq;
        self.reach(last.clone());
    }

    /// It fails if an anchor could not be checked, since its record has expired or was skipped.
    pub fn finish(mut self) -> Result<Verification> {
        let (start, end) = (self.start.clone().unwrap_or_default(), self.so_far.head.seq);
        let is_accounted_for = self.so_far.expired == start.seq || self.anchors.contains(&start);
        if !is_accounted_for && self.skips_missing {
            self.so_far.skipped += start.seq;
        } else if !is_accounted_for {
            self.fail("record 1 is missing, or out of its place".into());
            self.so_far.head = Head::default();
        }
        if let Some(seq) = self.anchors.iter().map(|anchor| anchor.seq).max().filter(|&seq| seq > end) {
            self.fail(format!("the trail ends at record {end}, and once reached {seq}"));
        }
        match self.unseen.filter(|_| self.is_sound()) {
            Some(seq) => {
                Err(Error::new(format!("the head at record {seq} cannot be checked: that record is not here"))
                    .help("it has expired, or its file was skipped; give a later head"))
            }
            None => Ok(self.so_far),
        }
    }

    fn start_at(&mut self, start: Head) {
        if self.start.is_none() {
            let start = if start.seq == 0 { Head::default() } else { start };
            self.pass_anchors(0, start.seq);
            self.start = Some(start.clone());
            self.reach(start);
        }
    }

    fn pass_anchors(&mut self, after: i64, before: i64) {
        let passed = self.anchors.iter().map(|anchor| anchor.seq).find(|seq| after < *seq && *seq < before);
        self.unseen = self.unseen.or(passed);
    }

    fn reach(&mut self, head: Head) {
        if head.seq > 0 && self.anchors.iter().any(|anchor| anchor.seq == head.seq && *anchor != head) {
            self.fail(format!("record {} differs from the head that was kept: the trail was rewritten", head.seq));
        } else {
            self.so_far.head = head;
        }
    }
}
