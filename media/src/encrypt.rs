//! Making a copy of an HLS title whose segments are encrypted with AES-128.
//!
//! The edge gives a viewer A or B under one playlist, so a segment's variants share its key and IV.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::Path;

use catgate_control::files::folder_of;
use catgate_control::policy::Policy;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result, input, random};
use catgate_core::config::Variant;
use catgate_core::text::quoted;

use crate::cipher::Cipher;
use crate::folder::{check_unused, files_below, is_playlist};
use crate::playlist::{Entry, Playlist};

/// Tags that name media which would stay clear, or be missing.
const UNSUPPORTED_TAGS: [&str; 2] = ["#EXT-X-PART:", "#EXT-X-PRELOAD-HINT:"];

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// `None` for one key throughout.
    pub segments_per_key: Option<NonZeroUsize>,
    /// A random IV in each key's tag, in place of each segment's sequence number.
    pub has_explicit_ivs: bool,
}

/// A key, and where players get it.
pub struct Key {
    pub uri: String,
    pub bytes: [u8; 16],
}

/// All that is to be written. It is worked out first, so that no key is made for a title that cannot be encrypted.
pub struct Plan<'a> {
    source: &'a Path,
    target: &'a Path,
    settings: Settings,
    /// Each playlist's text, and whether it lists segments.
    playlists: BTreeMap<String, (String, bool)>,
    files: BTreeMap<String, Treatment>,
    /// Files that no playlist names. They may be clear video, so they are never copied.
    pub left_out: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Treatment {
    /// An init segment, which holds no pictures.
    Copy,
    Encrypt {
        key: usize,
        sequence: u128,
    },
}

impl<'a> Plan<'a> {
    /// `target` must be new or empty. The policy says where `title` keeps its variants.
    pub fn new(source: &'a Path, target: &'a Path, title: &str, policy: &Policy, settings: Settings) -> Result<Self> {
        check_unused(target)?;
        let names: BTreeSet<_> = files_below(source)?.into_iter().collect();
        let (playlists, files, left_out) = Default::default();
        let mut plan = Self { source, target, settings, playlists, files, left_out };
        let copies = |path: &str| {
            let copies = variants_of(policy, title, path).into_iter().chain([path.to_owned()]);
            copies.filter(|copy| names.contains(copy)).collect()
        };
        for name in names.iter().filter(|name| is_playlist(name)) {
            let text = input::read_text(&source.join(name))?;
            let has_segments = text.contains("#EXTINF");
            if has_segments {
                plan.add_segments(name, &text, copies)
                    .map_err(|error| error.context(format!("cannot encrypt {}", quoted(name))))?;
            }
            plan.playlists.insert(name.clone(), (text, has_segments));
        }
        if plan.segments() == 0 {
            return Err(Error::new(format!("`{}` has no HLS playlist of segments", source.display())));
        }
        plan.left_out = names.into_iter().filter(|name| !is_playlist(name) && !plan.files.contains_key(name)).collect();
        Ok(plan)
    }

    /// How many files are to be encrypted.
    pub fn segments(&self) -> usize {
        self.key_of_each_segment().count()
    }

    pub fn keys_needed(&self) -> usize {
        self.key_of_each_segment().max().map_or(0, |last| last + 1)
    }

    /// Fills the target. A failure leaves it as it was.
    pub fn write(&self, keys: &[Key], progress: Progress) -> Result<()> {
        if keys.len() != self.keys_needed() {
            return Err(Error::new(format!("expected {} keys, got {}", self.keys_needed(), keys.len())));
        }
        let new_iv = |_| self.settings.has_explicit_ivs.then(|| random().map(u128::from_be_bytes)).transpose();
        let ivs: Vec<_> = keys.iter().map(new_iv).collect::<Result<_>>()?;
        let tags = keys.iter().zip(&ivs).map(|(key, iv)| {
            let iv = iv.map(|iv| format!(",IV=0x{iv:032X}"));
            format!("#EXT-X-KEY:METHOD=AES-128,URI=\"{}\"{}", key.uri, iv.unwrap_or_default())
        });
        let tags: Vec<_> = tags.collect();

        let failed = |cause| Error::file("write", self.target, cause);
        std::fs::create_dir_all(folder_of(self.target)).map_err(failed)?;
        let stage = tempfile::tempdir_in(folder_of(self.target)).map_err(failed)?;
        let title = stage.path().join("title");
        let save = |name: &str, bytes: &[u8]| {
            let path = title.join(name);
            std::fs::create_dir_all(folder_of(&path)).and_then(|()| std::fs::write(&path, bytes)).map_err(failed)
        };
        for (name, (text, has_segments)) in &self.playlists {
            save(name, if *has_segments { self.with_keys(text, &tags) } else { text.clone() }.as_bytes())?;
        }
        let task = progress.task("Encrypting", Some(self.files.len() as u64));
        for (name, treatment) in &self.files {
            let path = self.source.join(name);
            let clear = std::fs::read(&path).map_err(|cause| Error::file("read", &path, cause))?;
            match *treatment {
                Treatment::Copy => save(name, &clear)?,
                Treatment::Encrypt { key, sequence } => {
                    save(name, &Cipher { key: keys[key].bytes, iv: ivs[key].unwrap_or(sequence) }.encrypt(clear))?;
                }
            }
            task.advance(1);
        }
        std::fs::rename(&title, self.target).map_err(failed)
    }

    /// `copies` gives the files that stand for one path: itself, or its variants.
    fn add_segments(&mut self, name: &str, text: &str, copies: impl Fn(&str) -> Vec<String>) -> Result<()> {
        if text.contains("#EXT-X-KEY") {
            return Err(Error::new("it already has an `EXT-X-KEY` tag").help("give the clear title"));
        }
        if UNSUPPORTED_TAGS.iter().any(|tag| text.contains(tag)) {
            return Err(Error::new("it is low-latency HLS").help("give the keys to the packager that makes it"));
        }
        let playlist = Playlist::parse(text).map_err(Error::new)?;
        let segments = playlist.segments.iter().enumerate().map(|(index, (entry, _))| {
            let sequence = u128::from(playlist.first_number) + index as u128;
            (entry, Treatment::Encrypt { key: self.key_of(index), sequence })
        });
        let entries: Vec<_> = playlist.init.iter().map(|init| (init, Treatment::Copy)).chain(segments).collect();
        for (Entry { path, .. }, treatment) in entries {
            let outside = || Error::new(format!("{} is not a relative path inside the title's folder", quoted(path)));
            let files = copies(&resolve(name, path).ok_or_else(outside)?);
            if files.is_empty() {
                return Err(Error::new(format!("{} is missing", quoted(path)))
                    .help("for A and B variants, the policy needs its `[route.watermark]`, with both in this folder"));
            }
            for file in files {
                if *self.files.entry(file).or_insert(treatment) != treatment {
                    return Err(Error::new(format!("{} is also listed at another position", quoted(path))));
                }
            }
        }
        Ok(())
    }

    /// Each tag goes just before its first segment, and so after `EXT-X-MAP`, which leaves the init segment clear.
    fn with_keys(&self, playlist: &str, tags: &[String]) -> String {
        let mut lines = vec!["#EXTM3U"];
        // Version 3 brought the fractional lengths that every packager writes, and 2 brought `IV`.
        if !playlist.contains("#EXT-X-VERSION") {
            lines.push("#EXT-X-VERSION:3");
        }
        let (mut segments, mut in_force) = (0, None);
        for line in playlist.lines().map(str::trim).filter(|line| *line != "#EXTM3U") {
            if line.starts_with("#EXT-X-MAP:") && in_force.take().is_some() {
                lines.push("#EXT-X-KEY:METHOD=NONE");
            }
            if line.starts_with("#EXTINF:") {
                let tag = tags.get(self.key_of(segments)).map(String::as_str);
                lines.extend(tag.filter(|_| std::mem::replace(&mut in_force, tag) != tag));
            }
            segments += usize::from(!line.is_empty() && !line.starts_with('#'));
            lines.push(if line == "#EXT-X-VERSION:1" { "#EXT-X-VERSION:2" } else { line });
        }
        lines.join("\n") + "\n"
    }

    fn key_of(&self, segment: usize) -> usize {
        self.settings.segments_per_key.map_or(0, |count| segment / count)
    }

    fn key_of_each_segment(&self) -> impl Iterator<Item = usize> {
        self.files.values().filter_map(|treatment| match treatment {
            Treatment::Copy => None,
            Treatment::Encrypt { key, .. } => Some(*key),
        })
    }
}

/// Where any marked route that could serve the title would keep a file's variants, below the title's folder.
fn variants_of(policy: &Policy, title: &str, path: &str) -> Vec<String> {
    let routes = policy.bundle.routes.iter();
    let marked = routes.filter_map(|route| Some((route, route.watermark.as_ref()?, route.folder_of(title)?)));
    let variants = marked.flat_map(|(route, watermark, folder)| {
        [Variant::A, Variant::B].map(|variant| {
            watermark
                .variant_path(variant, &route.path, &format!("{folder}{path}"))
                .strip_prefix(&folder)
                .map(Into::into)
        })
    });
    variants.flatten().collect()
}

/// The path below the title's folder that `reference` leads to from `playlist`.
fn resolve(playlist: &str, reference: &str) -> Option<String> {
    let mut names: Vec<_> = playlist.split('/').collect();
    names.pop();
    for name in reference.split('/') {
        match name {
            "" => return None,
            "." => {}
            ".." => names.truncate(names.len().checked_sub(1)?),
            _ => names.push(name),
        }
    }
    Some(names.join("/"))
}
