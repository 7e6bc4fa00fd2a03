//! A backup is a gzipped tar of plain files. A label comes first, and a list of their SHA-256 digests last.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::{Component, Path, PathBuf};

use catgate_control::{Error, Result, files};
use catgate_core::text::quoted;
use flate2::Compression;
use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub(super) const VERSION: u32 = 1;
const LABEL: &str = "catgate-backup.json";
/// As `sha256sum` writes them.
const DIGESTS: &str = "catgate-backup.sha256";
const MOST_LABEL_BYTES: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct Label {
    pub v: u32,
    /// Unix seconds.
    pub taken: i64,
    /// The policy file's name.
    pub policy: PathBuf,
    /// Those whose service has a database in the backup.
    pub issuers: Vec<String>,
}

/// Whether the name can only lead further into a folder.
pub(super) fn stays_inside(name: &Path) -> bool {
    name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

/// Whether the file starts as a backup does.
pub(super) fn is_backup(path: &Path) -> bool {
    let mut name = [0; LABEL.len()];
    path.is_file()
        && File::open(path).and_then(|file| MultiGzDecoder::new(file).read_exact(&mut name)).is_ok()
        && name == LABEL.as_bytes()
}

pub(super) struct Writer<W: Write> {
    tar: tar::Builder<BufWriter<GzEncoder<W>>>,
    taken: i64,
    digests: String,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W, label: &Label) -> std::io::Result<Self> {
        let tar = tar::Builder::new(BufWriter::with_capacity(1 << 16, GzEncoder::new(output, Compression::fast())));
        let mut writer = Self { tar, taken: label.taken, digests: String::new() };
        let json = serde_json::to_vec(label)?;
        writer.add(Path::new(LABEL), json.len() as u64, json.as_slice()).map(|()| writer)
    }

    /// Takes the first `size` bytes, so a file may grow meanwhile.
    pub fn add(&mut self, name: &Path, size: u64, content: impl Read) -> std::io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o600);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(self.taken.unsigned_abs());
        let mut content = Digesting(content.take(size), Sha256::new());
        self.tar.append_data(&mut header, name, &mut content)?;
        if content.0.limit() > 0 {
            return Err(std::io::Error::other("it was cut short while it was being read"));
        }
        self.digests += &content.line(name);
        Ok(())
    }

    pub fn finish(mut self) -> std::io::Result<W> {
        let digests = std::mem::take(&mut self.digests);
        self.add(Path::new(DIGESTS), digests.len() as u64, digests.as_bytes())?;
        self.tar.into_inner()?.into_inner().map_err(std::io::IntoInnerError::into_error)?.finish()
    }
}

/// Writes each file of a backup into `folder`, which must hold nothing, and returns the label and their number.
///
/// Nothing but plain files and their folders is ever made, so no name can lead out through a link.
pub(super) fn unpack(backup: &Path, folder: &Path) -> Result<(Label, usize)> {
    let refused = |cause: String| Error::file("restore", backup, cause);
    let damaged =
        |cause: std::io::Error| refused(format!("it is damaged, or is not a backup: {}", quoted(&cause.to_string())));
    let file = File::open(backup).map_err(|cause| Error::file("read", backup, cause))?;
    let mut tar = tar::Archive::new(BufReader::with_capacity(1 << 16, MultiGzDecoder::new(file)));
    let (mut label, mut digests, mut count, mut is_whole) = (None, String::new(), 0, false);
    for entry in tar.entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let name = entry.path().map_err(damaged)?.into_owned();
        let shown = quoted(&name.to_string_lossy());
        if !stays_inside(&name) {
            return Err(refused(format!("{shown} in it leads out of the folder")));
        } else if !entry.header().entry_type().is_file() {
            return Err(refused(format!("{shown} in it is a link, or something else that is not a plain file")));
        } else if is_whole {
            return Err(refused(format!("{shown} was added to it after it was taken")));
        }
        let mut content = Digesting(entry, Sha256::new());
        let mut read = |most: u64| {
            let mut bytes = Vec::new();
            content.by_ref().take(most).read_to_end(&mut bytes).map(|_| bytes).map_err(damaged)
        };
        if label.is_none() {
            let json = if name == Path::new(LABEL) { read(MOST_LABEL_BYTES)? } else { Vec::new() };
            label = Some(read_label(&json).map_err(refused)?);
        } else if name == Path::new(DIGESTS) {
            is_whole = read(digests.len() as u64 + 1)? == digests.as_bytes();
            if !is_whole {
                return Err(refused("it is damaged: its files do not match their digests".into()));
            }
        } else {
            write_file(&folder.join(&name), &mut content, damaged)?;
            count += 1;
        }
        digests += &content.line(&name);
    }
    // gzip's own check is at the very end.
    std::io::copy(&mut tar.into_inner(), &mut std::io::sink()).map_err(damaged)?;
    label.filter(|_| is_whole).map(|label| (label, count)).ok_or_else(|| refused("it is cut short".into()))
}

fn read_label(json: &[u8]) -> std::result::Result<Label, String> {
    let not_ours = || "it was not made by `catgate backup`".to_owned();
    let json: serde_json::Value = serde_json::from_slice(json).map_err(|_| not_ours())?;
    match json["v"].as_u64().ok_or_else(not_ours)? {
        v if v > VERSION.into() => Err(format!("it is version {v}, from a newer catgate")),
        _ => Label::deserialize(json).ok().filter(|label| stays_inside(&label.policy)).ok_or_else(not_ours),
    }
}

fn write_file(path: &Path, content: &mut impl Read, damaged: impl Fn(std::io::Error) -> Error) -> Result<()> {
    let failed = |cause| Error::file("write", Path::new(&path.to_string_lossy().replace(char::is_control, "?")), cause);
    let (mut folders, mut options) = (std::fs::DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    folders.recursive(true).create(files::folder_of(path)).map_err(failed)?;
    let (mut file, mut buffer) = (options.write(true).create_new(true).open(path).map_err(failed)?, vec![0; 1 << 16]);
    loop {
        match content.read(&mut buffer).map_err(&damaged)? {
            0 => break,
            count => file.write_all(&buffer[..count]).map_err(failed)?,
        }
    }
    file.sync_all().map_err(failed)?;
    files::sync_name(path);
    Ok(())
}

struct Digesting<R>(R, Sha256);

impl<R> Digesting<R> {
    fn line(self, name: &Path) -> String {
        format!("{}  {}\n", hex::encode(self.1.finalize()), name.display())
    }
}

impl<R: Read> Read for Digesting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.update(&buffer[..count]))
    }
}
