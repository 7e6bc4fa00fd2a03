//! The folder of archived records. Each file is gzipped JSON Lines, and is never changed once it has its name.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use catgate_control::{Error, Result, files, time};
use flate2::Compression;
use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use tempfile::NamedTempFile;

use super::record::Stored;
use crate::home::Home;
use crate::store::{AUDIT_PAGE, AuditFile};

const SUFFIX: &str = ".jsonl.gz";
const UNFINISHED: &str = ".writing-";

#[derive(Clone, Debug)]
pub struct Folder {
    pub(crate) path: PathBuf,
    /// Whether a file that is not here is passed over. Otherwise it is an error.
    pub(crate) skips_missing: bool,
}

impl Folder {
    /// By default it is `audit`, beside the service's other files.
    pub fn of(home: &Home, path: Option<&Path>, skips_missing: bool) -> Self {
        Self { path: path.map_or_else(|| home.file("audit"), Path::to_owned), skips_missing }
    }

    /// Names sort in the order of the trail. The hash keeps apart two trails that went on from one backup.
    pub(crate) fn path_of(&self, file: &AuditFile) -> PathBuf {
        let date: String = time::show(file.newest).chars().take("2026-02-01".len()).collect();
        let hash: String = file.last.hash.chars().filter(char::is_ascii_hexdigit).take(8).collect();
        self.path.join(format!("{:012}_{:012}_{date}_{hash}{SUFFIX}", file.prev.seq + 1, file.last.seq))
    }

    pub(crate) fn has(&self, file: &AuditFile) -> bool {
        self.path_of(file).is_file()
    }

    /// Whether the file is to be read.
    pub(crate) fn requires(&self, file: &AuditFile) -> Result<bool> {
        if self.has(file) || self.skips_missing {
            return Ok(self.has(file));
        }
        let (first, last, path) = (file.prev.seq + 1, file.last.seq, self.path_of(file));
        Err(Error::new(format!("records {first} to {last} are archived in `{}`, which is missing", path.display()))
            .help("copy the file here, name its folder with --audit-folder, or go on without it with --skip-missing"))
    }

    /// The file's records, a page at a time.
    pub(crate) fn pages(&self, file: &AuditFile) -> Result<impl Iterator<Item = Result<Vec<Stored>>> + use<>> {
        let path = self.path_of(file);
        let opened = File::open(&path).map_err(|cause| Error::file("read", &path, cause))?;
        let mut lines = BufReader::new(MultiGzDecoder::new(opened)).lines();
        Ok(std::iter::from_fn(move || {
            let page = lines.by_ref().take(AUDIT_PAGE).map(|line| Ok(Stored::from_line(&line?)));
            let page = page.collect::<std::io::Result<Vec<_>>>().map_err(|cause| Error::file("read", &path, cause));
            Some(page).filter(|page| !page.as_ref().is_ok_and(Vec::is_empty))
        }))
    }

    /// Starts a file, and removes any that a crash left unfinished.
    pub(crate) fn begin(&self) -> Result<Draft> {
        files::private_folder(&self.path)?;
        self.remove(|name| name.starts_with(UNFINISHED))?;
        let file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(&self.path);
        let file = file.map_err(|cause| Error::file("write in", &self.path, cause))?;
        Ok(Draft { folder: self.clone(), lines: BufWriter::new(GzEncoder::new(file, Compression::default())) })
    }

    /// Deletes the files that end by record `through`, and by a day that ended before `before`.
    ///
    /// The date is this machine's own check, so that nothing written to the database can cost a file early.
    pub(crate) fn expire(&self, through: i64, before: i64) -> Result<()> {
        self.remove(|name| match name.strip_suffix(SUFFIX).map(|name| name.split('_').collect::<Vec<_>>()).as_deref() {
            Some([_, last, date, _]) => {
                last.parse().is_ok_and(|last: i64| last <= through)
                    && time::parse_end(date).is_ok_and(|end| end <= before)
            }
            _ => false,
        })
    }

    fn remove(&self, is_due: impl Fn(&str) -> bool) -> Result<()> {
        for entry in self.path.read_dir().into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(&is_due) {
                std::fs::remove_file(entry.path()).map_err(|cause| Error::file("delete", &entry.path(), cause))?;
            }
        }
        Ok(())
    }
}

/// A file that is being written.
pub(crate) struct Draft {
    folder: Folder,
    lines: BufWriter<GzEncoder<NamedTempFile>>,
}

impl Draft {
    /// The record must not have been opened.
    pub fn add(&mut self, record: &Stored) -> Result<()> {
        writeln!(self.lines, "{}", record.line()).map_err(|cause| Error::file("write in", &self.folder.path, cause))
    }

    /// Returns once the file and its name are on the disk.
    pub fn finish(self, file: &AuditFile) -> Result<()> {
        let (path, Self { folder, lines }) = (self.folder.path_of(file), self);
        let finish = || {
            let written = lines.into_inner()?.finish()?;
            written.as_file().sync_all()?;
            written.persist(&path)?;
            File::open(&folder.path)?.sync_all()
        };
        finish().map_err(|cause: std::io::Error| Error::file("write", &path, cause))
    }
}
