//! Checking the whole trail. One that was cut short, or rewritten to its end, shows only against a head kept elsewhere.

use std::collections::{BTreeMap, HashMap};

use catgate_control::Result;
use catgate_control::time::DAY;

use super::append::settle;
use super::chain::{ADDRESSES_FORGOTTEN, Chain, ERASURE, Verification};
use super::files::Folder;
use super::keys::{self, Keys};
use super::record::{Stored, whose};
use super::saved_head::SavedHead;
use crate::base::ApiResult;
use crate::home::Home;
use crate::store::{AuditFile, Database, Head, Mark, Pick, Tables};

/// Checks the archived files and the database, and that they hold each of `anchors` and the head that was last saved.
pub fn verify(home: &Home, database: &Database, folder: &Folder, anchors: &[Head]) -> Result<Verification> {
    // First, since a running service moves it on.
    let saved = SavedHead::of(home).read()?;
    settle(database)?;
    database.snapshot(|db| {
        let (archived, files) = (db.audit_mark(Mark::Archived)?, db.audit_files(0)?);
        let is_here =
            |saved: &Head| match files.iter().find(|file| (file.prev.seq + 1..=file.last.seq).contains(&saved.seq)) {
                Some(file) => folder.has(file),
                None => saved.seq > archived.seq,
            };
        let anchors = [anchors, saved.filter(is_here).as_slice()].concat();
        let skips = folder.skips_missing && files.iter().any(|file| !folder.has(file));
        let mut check =
            Check { db, chain: Chain::new(&anchors, skips), keys: Keys::default(), closed: Closed::default() };
        files.iter().try_for_each(|file| check.file(folder, file))?;
        check.database(archived.seq)?;
        if let Some(fault) = check.closed.fault() {
            check.chain.fail(fault);
        }
        Ok(check.chain.finish())
    })?
}

struct Check<'a> {
    db: &'a Tables<'a>,
    chain: Chain<'a>,
    keys: Keys,
    closed: Closed,
}

impl Check<'_> {
    fn file(&mut self, folder: &Folder, file: &AuditFile) -> ApiResult<()> {
        if !self.chain.is_sound() {
            return Ok(());
        }
        if !folder.requires(file)? {
            // What accounts for them may be in this file.
            self.closed = Closed::default();
            self.chain.skip(&file.prev, &file.last);
            return Ok(());
        }
        for page in folder.pages(file)? {
            match page {
                Ok(page) => self.page(page)?,
                Err(error) => self.chain.fail(error.to_string()),
            }
            if !self.chain.is_sound() {
                break;
            }
        }
        Ok(())
    }

    fn database(&mut self, mut after: i64) -> ApiResult<()> {
        while self.chain.is_sound() {
            let rows = self.db.audit_page(after, &Pick::default(), u64::MAX)?;
            let Some((last, ..)) = rows.last() else { break };
            after = *last;
            self.page(rows.into_iter().map(|(_, text, hash)| Stored::new(text, hash)).collect())?;
        }
        Ok(())
    }

    fn page(&mut self, page: Vec<Stored>) -> ApiResult<()> {
        self.keys.load(self.db, page.iter().flat_map(Stored::key_ids))?;
        for mut record in page {
            self.chain.add(&record)?;
            record.open(&self.keys);
            let key = record.text_of("subject").and_then(|subject| self.keys.get(subject));
            if key.zip(whose(&record.members)).is_some_and(|(key, account)| key.owner != keys::owner(account)) {
                let seq = record.number("seq").unwrap_or_default();
                self.chain
                    .fail(format!("record {seq} is hidden from searches: its key is filed under another account"));
            }
            self.closed.note(&record);
        }
        Ok(())
    }
}

/// The first record of each account and day that does not open, until a later record accounts for that.
#[derive(Default)]
struct Closed {
    subjects: HashMap<String, i64>,
    days: BTreeMap<i64, i64>,
}

impl Closed {
    fn note(&mut self, record: &Stored) {
        let seq = record.number("seq").unwrap_or_default();
        match (record.closed_parts(), record.text_of("subject"), record.address_day()) {
            ([true, _], Some(subject), _) => drop(self.subjects.entry(subject.into()).or_insert(seq)),
            ([_, true], _, Some(day)) => drop(self.days.entry(day).or_insert(seq)),
            _ => {}
        }
        match (record.text_of("kind"), record.members.get("subjects"), record.number("before")) {
            (Some(ERASURE), Some(serde_json::Value::Array(erased)), _) => {
                for subject in erased.iter().filter_map(|subject| subject.as_str()) {
                    self.subjects.remove(subject);
                }
            }
            (Some(ADDRESSES_FORGOTTEN), _, Some(before)) => self.days = self.days.split_off(&(before / DAY)),
            _ => {}
        }
    }

    fn fault(&self) -> Option<String> {
        let account = self.subjects.values().min().map(|seq| (seq, "account, and no erasure"));
        let (seq, what) = account.or(self.days.values().min().map(|seq| (seq, "address, and no retention")))?;
        Some(format!("record {seq} has lost the key to its {what} is on record"))
    }
}
