//! Moving old audit records to files. A file is written, synced and read back before the database lets its records go.

use catgate_control::random;
use catgate_control::revocation::Change;
use catgate_control::time::DAY;
use serde_json::json;

use super::{BATCH, LOCK, Round};
use crate::audit::{self, Chain, Query, Stored};
use crate::base::{ApiError, ApiResult};
use crate::store::{AuditFile, Head, Mark, Pick, Tables};

/// A file holds one day's records, or this many of them.
const MOST_RECORDS: i64 = 250_000;
/// Seconds for which the other replicas leave the work to one that has begun a file.
const TURN: i64 = 600;
/// How long they leave it to the one that has the newest file, so that the files stay together.
const PATIENCE: i64 = DAY;

impl Round<'_> {
    pub(super) fn archive(&self) -> ApiResult<()> {
        let Some(keep) = self.settings.archive_after else { return Ok(()) };
        let delete_rows = || self.repeat(|db| db.delete_archived_audit(BATCH.into()));
        delete_rows()?;
        while (self.goes_on)() {
            let Some((prev, day)) = self.database.read(|db| self.next_file(db, keep))? else { break };
            let turn = Head { seq: self.service.clock().now() + TURN, hash: hex::encode(random::<8>()?) };
            if !self.database.write(|db| self.take_turn(db, &prev, &turn))? {
                break;
            }
            let written = self.write_file(prev, day).and_then(|file| self.list_file(&file));
            self.database.write(|db| end_turn(db, &turn))?;
            written?;
            delete_rows()?;
        }
        Ok(())
    }

    /// What the next file follows and its day, if it is due and is this replica's to write.
    fn next_file(&self, db: &Tables, keep: i64) -> ApiResult<Option<(Head, i64)>> {
        let prev = db.audit_mark(Mark::Archived)?;
        let mut records = db.audit_page(prev.seq, &Pick::default(), BATCH.into())?.into_iter();
        let Some(time) = records.find_map(|(_, text, hash)| self.time_of(&Stored::new(text, hash))) else {
            return Ok(None);
        };
        let day = time.div_euclid(DAY);
        let is_ours = !db.is_shared() || db.audit_files(prev.seq - 1)?.last().is_none_or(|file| self.folder.has(file));
        let wait = if is_ours { keep } else { keep + PATIENCE };
        Ok(((day + 1) * DAY + wait <= self.now).then_some((prev, day)))
    }

    /// A date that a wrong clock put far ahead must not hold up the rest.
    fn time_of(&self, record: &Stored) -> Option<i64> {
        record.time().filter(|time| *time < self.now + DAY)
    }

    fn take_turn(&self, db: &Tables, prev: &Head, turn: &Head) -> ApiResult<bool> {
        db.lock(LOCK)?;
        let is_free = !db.is_shared() || db.audit_mark(Mark::Turn)?.seq <= turn.seq - TURN;
        if !is_free || db.audit_mark(Mark::Archived)? != *prev {
            return Ok(false);
        }
        db.set_audit_mark(Mark::Turn, turn).map(|()| true)
    }

    /// After a crash it writes the same file again.
    fn write_file(&self, prev: Head, day: i64) -> ApiResult<AuditFile> {
        let mut draft = self.folder.begin()?;
        let mut file = AuditFile { last: prev.clone(), prev, oldest: day * DAY, newest: day * DAY, unerasable: 0 };
        'pages: while file.last.seq - file.prev.seq < MOST_RECORDS {
            let rows = self.database.read(|db| db.audit_page(file.last.seq, &Pick::default(), u64::MAX))?;
            if rows.is_empty() {
                break;
            }
            for (seq, text, hash) in rows {
                let record = Stored::new(text, hash);
                let time = self.time_of(&record).unwrap_or(file.newest);
                if time.div_euclid(DAY) > day {
                    break 'pages;
                }
                draft.add(&record)?;
                (file.oldest, file.newest) = (file.oldest.min(time), file.newest.max(time));
                file.unerasable += i64::from(record.is_unerasable());
                file.last = Head { seq, hash: record.hash };
            }
        }
        draft.finish(&file)?;
        self.read_back(&file).inspect_err(|_| drop(std::fs::remove_file(self.folder.path_of(&file))))?;
        Ok(file)
    }

    fn read_back(&self, file: &AuditFile) -> ApiResult<()> {
        let ends = [file.prev.clone(), file.last.clone()];
        let mut chain = Chain::new(&ends, false);
        for page in self.folder.pages(file)? {
            page?.iter().try_for_each(|record| chain.add(record))?;
        }
        let fault = chain.finish()?.fault;
        fault.map_or(Ok(()), |fault| Err(ApiError::unavailable(format!("nothing more is archived, since {fault}"))))
    }

    fn list_file(&self, file: &AuditFile) -> ApiResult<()> {
        let query = Query { after: Some(file.prev.seq), through: Some(file.last.seq), ..Query::default() };
        let revocations = self.database.snapshot(|db| audit::revocations_in(db, query))?;
        let is_needed = |(_, change): &&(i64, Change)| !change.scope.has_lapsed(self.oldest_renewal());
        let name = self.folder.path_of(file).file_name().map(|name| name.display().to_string());
        self.database.write(|db| {
            db.lock(LOCK)?;
            // This replica took so long that another has had a turn.
            if db.audit_mark(Mark::Archived)? != file.prev {
                return Ok(());
            }
            revocations.iter().filter(is_needed).try_for_each(|(seq, change)| db.carry_revocation(*seq, change))?;
            let details = json!({ "file": name, "from": file.prev.seq + 1, "head": file.last.to_string() });
            audit::append(db, self.now * 1000, "audit_archived", details)?;
            // So that the database always has a record for the next one to follow.
            audit::chain_all_pending(db)?;
            db.add_audit_file(file)
        })
    }
}

fn end_turn(db: &Tables, turn: &Head) -> ApiResult<()> {
    db.lock(LOCK)?;
    if db.audit_mark(Mark::Turn)? == *turn { db.set_audit_mark(Mark::Turn, &Head::default()) } else { Ok(()) }
}
