//! The file of revocations, and a spare copy of it. Writers append to both under a lock.
//!
//! A reader never forgets. What it knows is what either file holds, with all that it knew before, and a journal that
//! holds less than that is at fault until a writer mends it.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::change::Change;
use super::format::{self, Parsed, Position};
use super::merge;
use crate::files::{self, Access, Lock};
use crate::sources::Sources;
use crate::{Error, Result, time};

pub(super) struct Journal {
    path: PathBuf,
    spare: PathBuf,
    changes: Vec<Change>,
    /// The highest sequence in any header so far.
    swept_at: u64,
    /// At some time `changes` had everything.
    was_whole: bool,
    read: Position,
    fault: Option<Fault>,
    /// The files as they were when last compared, for as long as they differ.
    out_of_step: Option<Sources>,
}

struct Fault {
    cause: String,
    is_mendable: bool,
}

impl Journal {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            spare: spare_folder(path).join("journal.jsonl"),
            changes: Vec::new(),
            swept_at: 0,
            was_whole: false,
            read: Position::default(),
            fault: None,
            out_of_step: None,
        }
    }

    /// Goes on with the file at `path`, which must hold all that is known so far.
    pub fn move_to(&mut self, path: &Path) {
        if path != self.path {
            let (changes, swept_at, was_whole) = (std::mem::take(&mut self.changes), self.swept_at, self.was_whole);
            *self = Self { changes, swept_at, was_whole, ..Self::new(path) };
        }
    }

    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    pub fn sequence(&self) -> u64 {
        self.changes.last().map_or(0, |change| change.sequence).max(self.swept_at)
    }

    pub fn check(&self) -> Result<()> {
        let Some(Fault { cause, is_mendable }) = &self.fault else { return Ok(()) };
        Err(Error::file("rely on", &self.path, cause).help(match is_mendable {
            true => "`catgate revoke --mend` puts back what was lost",
            false => "`catgate revoke` writes this file, in UTF-8: correct it, or restore it",
        }))
    }

    /// Whether [`Self::changes`] has everything, whatever has become of the file.
    pub fn is_whole(&self) -> bool {
        self.fault.as_ref().is_none_or(|fault| fault.is_mendable)
    }

    /// Reads on, and returns the place of the first new change: 0 after starting again, and `None` if nothing is new.
    pub fn catch_up(&mut self) -> Option<usize> {
        if self.out_of_step.as_ref().is_some_and(|files| !files.have_changed()) {
            return None;
        }
        let Some(Parsed { end, changes, .. }) = self.appended() else { return self.read_afresh().then_some(0) };
        let first_new = (!changes.is_empty()).then_some(self.changes.len());
        self.changes.extend(changes);
        self.read = end;
        first_new
    }

    /// What follows the place that was reached, if both files have done nothing but grow.
    fn appended(&self) -> Option<Parsed> {
        if self.read.bytes == 0 || self.fault.is_some() || self.out_of_step.is_some() {
            return None;
        }
        // The spare is written second, so when it is read first it is never ahead.
        let spare = self.read_tail_on(&self.spare).unwrap_or_default();
        let bytes = self.read_tail_on(&self.path).ok().filter(|bytes| bytes.starts_with(&spare))?;
        let parsed = format::parse(self.read.clone(), bytes.strip_prefix(self.read.tail.as_slice())?);
        parsed.damage.is_none().then_some(parsed)
    }

    fn read_tail_on(&self, path: &Path) -> std::io::Result<Vec<u8>> {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        file.seek(SeekFrom::Start(self.read.bytes - self.read.tail.len() as u64))?;
        file.read_to_end(&mut bytes).map(|_| bytes)
    }

    /// Whether anything is different.
    fn read_afresh(&mut self) -> bool {
        let mut files = Sources::default();
        [&self.spare, &self.path].into_iter().for_each(|path| files.note(path));
        let spare = std::fs::read(&self.spare).ok();
        let (mut journal, is_in_step) = match std::fs::read(&self.path) {
            Ok(bytes) => (
                format::parse(Position::default(), &bytes),
                spare.as_ref().is_none_or(|spare| bytes.starts_with(spare)),
            ),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                let is_missed = spare.is_some() || self.sequence() > 0;
                (Parsed { damage: is_missed.then(|| "it is missing".into()), ..Parsed::default() }, true)
            }
            // This can pass while the files stay as they are.
            Err(cause) => {
                (self.fault, self.out_of_step) = (Some(Fault { cause: cause.to_string(), is_mendable: false }), None);
                return false;
            }
        };
        let spare = spare.filter(|_| !is_in_step || journal.damage.is_some());
        let spare = spare.map(|bytes| format::parse(Position::default(), &bytes));
        let has_witness = self.was_whole || spare.as_ref().is_some_and(|spare| spare.damage.is_none());
        let Parsed { changes: spared, end: spare_end, .. } = spare.unwrap_or_default();

        let had_sequence = self.sequence();
        self.swept_at = self.swept_at.max(journal.end.swept_at.max(spare_end.swept_at).unwrap_or_default());
        let lost: usize = [spared, self.changes.clone()]
            .into_iter()
            .map(|witness| restore(&mut journal.changes, witness, self.swept_at))
            .sum();
        let is_mendable = !journal.is_newer && (journal.damage.is_none() || has_witness);
        let cause = journal.damage.or_else(|| (lost > 0).then(|| format!("it has lost {lost} of its changes")));
        self.fault = cause.map(|cause| Fault { cause, is_mendable });
        self.out_of_step = (self.fault.is_some() || !is_in_step).then_some(files);
        (self.read, self.was_whole) = (journal.end, self.was_whole || is_mendable);
        std::mem::replace(&mut self.changes, journal.changes) != self.changes || self.sequence() != had_sequence
    }

    /// Takes the word of a witness outside the files, which has each change in the order in which it was made.
    pub fn recall(&mut self, mut witness: Vec<Change>) {
        merge::renumber(&mut witness);
        restore(&mut self.changes, witness, self.swept_at);
        self.was_whole = true;
        self.read_afresh();
    }

    /// Waits for any other writer. The lock has a file of its own, since the journal's is sometimes replaced.
    pub fn lock(&self) -> Result<Lock> {
        Lock::wait(&beside(&self.path, "lock"))
    }

    /// Rewrites a journal that is at fault, and says what it did. Each writer has caught up since taking the lock.
    pub fn mend(&self, _: &Lock) -> Result<Option<String>> {
        let Some(fault) = self.fault.as_ref().filter(|fault| fault.is_mendable) else {
            return self.check().map(|()| None);
        };
        let mut report = format!("`{}` was mended, since {}", self.path.display(), fault.cause);
        if let Ok(damaged) = std::fs::read(&self.path) {
            let aside = self.spare.with_file_name(format!("damaged-{}.jsonl", time::now()));
            self.make_spare_folder()?;
            files::replace(&aside, damaged, Access::Public)?;
            report += &format!("; the file as it was is `{}`", aside.display());
        }
        self.write_whole(self.swept_at, &self.changes).map(|()| Some(report))
    }

    pub fn append(&self, _: &Lock, changes: &[Change]) -> Result<()> {
        if self.read.swept_at.is_none() {
            return self.write_whole(self.sequence(), changes);
        }
        let start = if self.read.tail.ends_with(b"\n") { "" } else { "\n" };
        // Anything past what was read is half a line from a writer that died, and was never acknowledged.
        write_at(&self.path, self.read.bytes, format!("{start}{}", format::lines(changes)).as_bytes())
    }

    pub fn sweep(&self, _: &Lock, keep: impl Fn(&Change) -> bool) -> Result<()> {
        self.write_whole(self.sequence(), self.changes.iter().filter(|change| keep(change)))
    }

    /// Replaces both files. `changes` may lack only what has lapsed.
    pub fn rewrite(&self, _: &Lock, changes: &[Change]) -> Result<()> {
        self.write_whole(self.sequence(), changes)?;
        self.make_spare_folder()?;
        files::replace(&self.spare, format::header(self.sequence()) + &format::lines(changes), Access::Public)
    }

    /// Gives a sound journal a spare if it has none, as when it was written before there were spares.
    pub fn make_missing_spare(&mut self) -> Result<()> {
        let is_due = |journal: &Self| journal.fault.is_none() && journal.sequence() > 0 && !journal.spare.exists();
        if !is_due(self) {
            return Ok(());
        }
        let lock = self.lock()?;
        self.catch_up();
        if is_due(self) { self.copy_to_spare(&lock) } else { Ok(()) }
    }

    /// Brings the spare up to date after a write. The caller has not caught up since.
    pub fn copy_to_spare(&self, _: &Lock) -> Result<()> {
        let unreadable = |cause| Error::file("read", &self.path, cause);
        let was_in_step = self.read.bytes > 0
            && self.out_of_step.is_none()
            && self.read_tail_on(&self.spare).is_ok_and(|rest| rest == self.read.tail);
        let rest = self.read_tail_on(&self.path).map_err(unreadable)?;
        if let Some(added) = rest.strip_prefix(self.read.tail.as_slice()).filter(|_| was_in_step) {
            return write_at(&self.spare, self.read.bytes, added);
        }
        self.make_spare_folder()?;
        files::replace(&self.spare, std::fs::read(&self.path).map_err(unreadable)?, Access::Public)
    }

    /// Git ignores it, so that no checkout can take both files back at once.
    fn make_spare_folder(&self) -> Result<()> {
        files::ignore_in_git(files::folder_of(&self.spare))
    }

    pub fn write_whole<'a>(&self, swept_at: u64, changes: impl IntoIterator<Item = &'a Change>) -> Result<()> {
        files::replace(&resolved(&self.path), format::header(swept_at) + &format::lines(changes), Access::Public)
    }
}

/// Where the spare copy of the journal at `path` is kept.
pub fn spare_folder(path: &Path) -> PathBuf {
    beside(path, "spare")
}

fn beside(journal: &Path, extension: &str) -> PathBuf {
    let journal = resolved(journal);
    files::folder_of(&journal).join(format!(".{}.{extension}", journal.file_name().unwrap_or_default().display()))
}

/// Where a symbolic link leads, even if nothing is there any more.
fn resolved(path: &Path) -> PathBuf {
    match path.read_link() {
        Ok(target) => path.canonicalize().unwrap_or_else(|_| files::folder_of(path).join(target)),
        Err(_) => path.to_owned(),
    }
}

fn restore(changes: &mut Vec<Change>, witness: Vec<Change>, swept_at: u64) -> usize {
    if changes.starts_with(&witness) {
        return 0;
    }
    let now = time::now();
    merge::restore(changes, witness, |change| change.sequence <= swept_at && change.scope.has_lapsed(now))
}

fn write_at(path: &Path, place: u64, bytes: &[u8]) -> Result<()> {
    let written = File::options().append(true).open(path).and_then(|mut file| {
        file.set_len(place)?;
        file.write_all(bytes)?;
        file.sync_data()
    });
    written.map_err(|cause| Error::file("write", path, cause))
}
