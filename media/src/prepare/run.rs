//! From a file or a live input to a finished title.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use catgate_control::files::folder_of;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result, random};
use jiff::Timestamp;

use super::encode::{Made, Recipe};
use super::ladder::{self, Rung};
use super::names::{INIT, Names};
use super::shelf::Shelf;
use super::track::{Live, Programme};
use crate::container;
use crate::folder::check_unused;
use crate::mark::DEFAULT_STRENGTH;
use crate::sources::Connection;

/// A live stream's numbers count segments from here, so that no later run of a channel uses one again.
const LIVE_EPOCH: i64 = 1_700_000_000;
/// Players start three segments from the end.
const FEWEST_LISTED: f64 = 4.0;
const GLANCE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct Settings {
    pub segment_seconds: f64,
    /// 1 is the usual mark, and 0 is none.
    pub strength: f32,
    /// By default it is drawn at random and thrown away, since reading the mark needs only the variants.
    pub key: Option<[u8; 32]>,
    /// Empty for the usual one.
    pub ladder: Vec<Rung>,
    pub names: Names,
    /// For a live stream, the seconds that its manifests list.
    pub window: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        let (ladder, names) = Default::default();
        Self { segment_seconds: 2.0, strength: DEFAULT_STRENGTH, key: None, ladder, names, window: None }
    }
}

/// Makes a title from a file, and returns the number of its positions.
pub fn prepare(video: &Path, folder: &Path, settings: Settings, progress: Progress) -> Result<usize> {
    Packager::open(video, folder, settings)?.run(progress)
}

/// An input that has been opened, and found fit.
pub struct Packager {
    input: Connection,
    folder: PathBuf,
    recipe: Recipe,
    programme: Programme,
}

impl Packager {
    /// `input` is a file, a URL, or `-` for standard input. `folder` must be new or empty.
    pub fn open(input: &Path, folder: &Path, settings: Settings) -> Result<Self> {
        check_unused(folder)?;
        if settings.window.is_some() && settings.names == Names::SingleFile {
            return Err(Error::new("a live stream cannot be a single file").help("use numbered or hashed names"));
        }
        let mut input = Connection::own(input, settings.window.is_some())?;
        let shape = input.probe()?;
        let mut recipe = Recipe {
            pictures: ladder::pictures(&settings.ladder, &shape)?,
            group: (settings.segment_seconds * shape.format.frames_per_second()).round().max(1.0) as u64,
            first_position: 0,
            key: settings.key.map_or_else(random, Ok)?,
            strength: settings.strength,
            source: shape,
        };
        let (segment_seconds, started) = (recipe.segment_seconds(), Timestamp::now());
        let live = settings.window.map(|window| {
            recipe.first_position = ((started.as_second() - LIVE_EPOCH) as f64 / segment_seconds) as u64;
            Live { window_seconds: window.max(FEWEST_LISTED * segment_seconds), started, has_ended: false }
        });
        let programme = Programme { names: settings.names, rate: recipe.source.format.rate, segment_seconds, live };
        Ok(Self { input, folder: folder.into(), recipe, programme })
    }

    /// The height of each rendition.
    pub fn heights(&self) -> Vec<usize> {
        self.recipe.pictures.iter().map(|picture| picture.height).collect()
    }

    /// Runs until the input ends, and returns the number of positions. Unless the stream is live, the folder appears
    /// only when it is whole.
    pub fn run(self, progress: Progress) -> Result<usize> {
        let Self { input: Connection { source, relay }, folder, recipe, programme } = self;
        let (failed, is_live) = (|cause| Error::file("write", &folder, cause), programme.live.is_some());
        std::fs::create_dir_all(folder_of(&folder)).map_err(failed)?;
        let (stage, scratch) = (tempfile::tempdir_in(folder_of(&folder)), tempfile::tempdir());
        let (stage, scratch) = ((!is_live).then_some(stage.map_err(failed)?), scratch.map_err(failed)?);
        let title = stage.as_ref().map_or_else(|| folder.clone(), |stage| stage.path().join("title"));
        let mut shelf = Shelf::new(title.clone(), &recipe.pictures, programme, recipe.first_position)?;

        let frames = recipe.source.seconds.map(|seconds| (seconds * recipe.source.format.frames_per_second()) as u64);
        let task = match frames.filter(|_| !is_live) {
            Some(frames) => progress.task("Marking and encoding", Some(frames)),
            None => progress.task("Marking and encoding, frame", None),
        };
        let encoding = recipe.start(source, scratch.path())?;
        let mut pairs: Vec<_> = recipe.pictures.iter().map(|_| Pairing::default()).collect();
        let (mut sound, mut made) = (Sound { folder: scratch.path(), taken: 0 }, 0);
        loop {
            let has_video = match encoding.made.recv_timeout(GLANCE) {
                Ok(Made::Piece { rendition, variant, bytes }) => {
                    pairs[rendition].waiting[variant].push_back(bytes);
                    Pairing::shelve(&mut pairs, &mut shelf)?
                }
                Ok(Made::Frame) => {
                    task.advance(1);
                    made += 1;
                    continue;
                }
                Err(RecvTimeoutError::Timeout) => false,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            if sound.shelve(&mut shelf)? || has_video {
                shelf.publish(recipe.source.has_sound)?;
            }
        }
        encoding.finish()?;
        sound.shelve(&mut shelf)?;
        let positions = shelf.close()?;
        relay.and_then(|mut relay| relay.failure()).map_or(Ok(()), Err)?;
        if !is_live {
            frames.map_or(Ok(()), |stated| check_length(made, stated, recipe.source.format.frames_per_second()))?;
            std::fs::rename(&title, &folder).map_err(failed)?;
        }
        Ok(positions)
    }
}

/// ffmpeg takes the end of a damaged file for the end of the film. Sound may outlast the picture a little.
fn check_length(made: u64, stated: u64, rate: f64) -> Result<()> {
    let [made, stated] = [made, stated].map(|frames| frames as f64 / rate);
    if stated - made <= (stated / 20.0).max(2.0) {
        return Ok(());
    }
    Err(Error::new(format!("the video says that it lasts {stated:.1} s, and its picture ends after {made:.1} s"))
        .help("it may be cut short; if the sound is only longer, copy it first with `ffmpeg -c copy -shortest`"))
}

/// What one rendition's two encoders have made.
#[derive(Default)]
struct Pairing {
    waiting: [VecDeque<Vec<u8>>; 2],
    has_init: bool,
}

impl Pairing {
    /// Shelves the next piece once every encoder has made it, so that all renditions list the same positions.
    fn shelve(pairs: &mut [Self], shelf: &mut Shelf) -> Result<bool> {
        if pairs.iter().flat_map(|pair| &pair.waiting).any(VecDeque::is_empty) {
            return Ok(false);
        }
        for (rendition, Self { waiting, has_init }) in pairs.iter_mut().enumerate() {
            let pair = waiting.each_mut().map(|made| made.pop_front().unwrap_or_default());
            match std::mem::replace(has_init, true) {
                true => shelf.add(rendition, pair)?,
                false if pair[0] == pair[1] => shelf.add_init(rendition, &pair[0])?,
                false => return Err(Error::new(format!("ffmpeg gave A and B each its own `{INIT}`"))),
            }
        }
        Ok(true)
    }
}

/// The sound's segments, as the decoder leaves them.
struct Sound<'a> {
    folder: &'a Path,
    taken: u64,
}

impl Sound<'_> {
    fn shelve(&mut self, shelf: &mut Shelf) -> Result<bool> {
        let before = self.taken;
        loop {
            let path = self.folder.join(format!("{}.m4s", self.taken));
            let Ok(segment) = std::fs::read(&path) else { return Ok(self.taken > before) };
            let fragments = container::fragments(&segment);
            if self.taken == 0 && !fragments.is_empty() {
                let init = self.folder.join(INIT);
                shelf.add_init(
                    shelf.sound(),
                    &std::fs::read(&init).map_err(|cause| Error::file("read", &init, cause))?,
                )?;
            }
            if !fragments.is_empty() {
                shelf.add(shelf.sound(), [fragments.clone(), fragments])?;
            }
            let _ = std::fs::remove_file(path);
            self.taken += 1;
        }
    }
}
