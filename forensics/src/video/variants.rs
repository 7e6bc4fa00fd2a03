//! Finding a title's two variants on disk, and the position of each segment.

use std::ops::Range;
use std::path::{Path, PathBuf};

use catgate_control::files::folder_of;
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_core::url::NormalPath;
use catgate_core::watermark::{FileKind, Layout, Variant, Watermark};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::ffmpeg::Source;
use super::playlist::Playlist;
use crate::trace::Title;

/// How many folders below the title's a playlist is looked for.
const DEEPEST_PLAYLIST: usize = 3;
const NOT_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#');

/// One rendition. Each pair is A, then B.
#[derive(Debug)]
pub struct Variants {
    pub playlists: Vec<PathBuf>,
    init: [Option<PathBuf>; 2],
    pub(super) segments: Vec<Segment>,
}

#[derive(Debug)]
pub(super) struct Segment {
    /// `None` where every viewer gets the same variant.
    pub position: Option<u64>,
    pub seconds: f64,
    pub files: [PathBuf; 2],
}

impl Variants {
    /// From a copy of the origin, laid out as the policy says. `playlist` is below the title's folder; without it,
    /// the smallest rendition is used, since it decodes soonest.
    pub fn in_origin(title: &Title, origin: &Path, playlist: Option<&str>) -> Result<Self> {
        let folder = title.route.folder_of(title.name).ok_or_else(|| {
            Error::new(format!("the title does not fix a folder under {}", quoted(title.route.path.as_str())))
                .help("name the two variants' playlists with --variants")
        })?;
        let on_disk = origin.join(folder.trim_start_matches('/'));
        if let Some(playlist) = playlist {
            return Self::from_playlist(title, origin, &folder, playlist);
        }
        let mut names = Vec::new();
        find_playlists(&on_disk, "", &mut names)
            .map_err(|cause| Error::file("open the title's folder", &on_disk, cause))?;
        names.sort();
        let (usable, unusable): (Vec<_>, Vec<_>) =
            names.iter().map(|name| Self::from_playlist(title, origin, &folder, name)).partition(Result::is_ok);
        let size = |variants: &Self| -> u64 {
            variants.segments.iter().filter_map(|segment| Some(segment.files[0].metadata().ok()?.len())).sum()
        };
        usable.into_iter().flatten().min_by_key(size).ok_or_else(|| {
            let causes = unusable.into_iter().filter_map(Result::err).take(8).map(|error| format!("\n{error}"));
            Error::new(format!(
                "`{}` has no HLS playlist of marked segments{}",
                on_disk.display(),
                causes.collect::<String>()
            ))
            .help("name a full copy of the origin with --origin, or the two variants' playlists with --variants")
        })
    }

    /// From a playlist for each variant. The names in A's give the positions.
    pub fn from_playlists(title: &Title, paths: [&Path; 2]) -> Result<Self> {
        let [a, b] = [Playlist::read(paths[0])?, Playlist::read(paths[1])?];
        if a.segments.len() != b.segments.len() {
            return Err(Error::new(format!(
                "A's playlist has {} segments, and B's has {}",
                a.segments.len(),
                b.segments.len()
            )));
        }
        let beside = |variant: usize, name: &str| folder_of(paths[variant]).join(name);
        let segments = a.segments.iter().zip(&b.segments).map(|((name, seconds), (other, _))| {
            let position = position_in_copy(title.watermark, &beside(0, name))?;
            Ok(Segment { position, seconds: *seconds, files: [beside(0, name), beside(1, other)] })
        });
        let init = [a.init.as_ref().map(|name| beside(0, name)), b.init.as_ref().map(|name| beside(1, name))];
        Self { playlists: paths.map(PathBuf::from).into(), init, segments: segments.collect::<Result<_>>()? }.checked()
    }

    /// `range` of the segments of A (0) or B (1), ready to decode.
    pub(super) fn source(&self, variant: usize, range: Range<usize>) -> Source {
        let files = self.segments[range].iter().map(|segment| &segment.files[variant]);
        Source::Segments(self.init[variant].iter().chain(files).cloned().collect())
    }

    fn from_playlist(title: &Title, origin: &Path, folder: &str, name: &str) -> Result<Self> {
        let on_disk = |path: &str| origin.join(path.trim_start_matches('/'));
        let own_path = format!("{folder}{name}");
        let playlist = Playlist::read(&on_disk(&own_path))?;
        let resolve = |uri: &str| -> Result<_> {
            let base = if uri.starts_with('/') { "" } else { own_path.rsplit_once('/').unwrap_or_default().0 };
            let joined = format!("{base}/{}", uri.trim_start_matches('/'));
            let path = NormalPath::parse(&utf8_percent_encode(&joined, NOT_IN_PATHS).to_string()).ok();
            let inside =
                path.as_ref().and_then(|path| path.decoded().strip_prefix(folder)).filter(|_| !uri.contains("://"));
            let inside = inside.ok_or_else(|| Error::new(format!("{} is outside the title's folder", quoted(uri))))?;
            let (kind, path) = (title.watermark.classify(inside), format!("{folder}{inside}"));
            let files = [Variant::A, Variant::B].map(|variant| match kind {
                FileKind::Position(_) => on_disk(&title.watermark.variant_path(variant, &title.route.path, &path)),
                FileKind::LeadIn => on_disk(&title.watermark.variant_path(Variant::A, &title.route.path, &path)),
                _ => on_disk(&path),
            });
            Ok((kind, files))
        };
        let variants = || {
            let segments = playlist.segments.iter().map(|(uri, seconds)| {
                let (kind, files) = resolve(uri)?;
                Ok(Segment { position: position(kind, uri)?, seconds: *seconds, files })
            });
            let init =
                playlist.init.as_deref().map(resolve).transpose()?.map_or([None, None], |(_, files)| files.map(Some));
            Self { playlists: vec![on_disk(&own_path)], init, segments: segments.collect::<Result<_>>()? }.checked()
        };
        variants().map_err(|error| error.context(format!("cannot use {}", quoted(name))))
    }

    fn checked(self) -> Result<Self> {
        let marked = || self.segments.iter().filter(|segment| segment.position.is_some());
        if marked().all(|segment| segment.files[0] == segment.files[1]) {
            return Err(Error::new("no segment has both an A and a B variant"));
        }
        let files = self.init.iter().flatten().chain(self.segments.iter().flat_map(|segment| &segment.files));
        match files.into_iter().find(|file| !file.is_file()) {
            Some(missing) => Err(Error::new(format!("{} is missing", quoted(&missing.to_string_lossy())))),
            None => Ok(self),
        }
    }
}

fn position(kind: FileKind, name: &str) -> Result<Option<u64>> {
    match kind {
        FileKind::Position(position) => Ok(Some(position)),
        FileKind::LeadIn | FileKind::Unmarked => Ok(None),
        FileKind::Sidecar => Err(Error::new("the route takes positions from sidecars, which --video does not read")),
        FileKind::Refused => Err(Error::new(format!("{} does not fit the route's `segments`", quoted(name)))),
    }
}

/// A copy may be anywhere, so each ending of its path is tried as the path below the title, without A's label.
fn position_in_copy(watermark: &Watermark, file: &Path) -> Result<Option<u64>> {
    let mut path = file.to_string_lossy().replace('\\', "/");
    if let Layout::BeforeFile(label) = &watermark.a
        && let Some((before, after)) = format!("/{path}").rsplit_once(&format!("/{label}"))
        && !after.contains('/')
    {
        path = format!("{before}/{after}");
    }
    let endings = path.rmatch_indices('/').map(|(slash, _)| &path[slash + 1..]).chain([path.as_str()]);
    let kind = endings.map(|inside| watermark.classify(inside)).find(|kind| *kind != FileKind::Refused);
    position(kind.unwrap_or(FileKind::Refused), &file.to_string_lossy())
}

fn find_playlists(folder: &Path, prefix: &str, names: &mut Vec<String>) -> std::io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if name.ends_with(".m3u8") {
            names.push(name);
        } else if prefix.matches('/').count() < DEEPEST_PLAYLIST && entry.path().is_dir() {
            find_playlists(&entry.path(), &format!("{name}/"), names)?;
        }
    }
    Ok(())
}
