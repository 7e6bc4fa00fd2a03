//! The flags that say where a title's variants are.

use std::path::PathBuf;

use catgate_control::files::folder_of;
use catgate_control::policy::Policy;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::text::{one_of, quoted};
use catgate_forensics::trace::library::{self, Library, Sighting};
use catgate_media::fingerprint::Clip;

use super::content::Target;
use crate::print;

/// A title that scores this near the best may be the same footage.
const CLOSE: f32 = 0.03;

#[derive(clap::Args)]
pub struct LibraryArgs {
    #[command(flatten)]
    pub target: Target,
    /// A local copy of the origin [default: the policy's own, whether a folder or a server]
    #[arg(long, value_name = "FOLDER")]
    origin: Option<PathBuf>,
    /// The HLS or DASH manifest to compare with, below the title's folder
    #[arg(long, value_name = "NAME")]
    playlist: Option<String>,
    /// The route's path, after any host, if several could serve the title
    #[arg(long, value_name = "PATH")]
    pub route: Option<String>,
}

impl LibraryArgs {
    pub fn policy(&self) -> Result<Policy> {
        self.target.service.policy.load()
    }

    /// `pair` is empty, or has a manifest for each variant.
    pub fn library<'a>(&'a self, policy: &'a Policy, pair: &'a [PathBuf]) -> Library<'a> {
        Library {
            policy,
            folder: folder_of(&self.target.service.policy.path).join(library::FOLDER),
            copy: self.origin.as_deref(),
            manifest: self.playlist.as_deref(),
            pair: pair.first().zip(pair.get(1)).map(|(a, b)| [a.as_path(), b.as_path()]),
            keys_at: Box::new(|uris| self.target.keys_at(uris)),
        }
    }
}

/// The titles that a clip may be from, the likeliest first.
pub fn identify(library: &Library, clip: &Clip) -> Result<Vec<Sighting>> {
    let mut warnings = Vec::new();
    let sightings = library.identify(clip, Progress::Shown, &mut warnings);
    warnings.iter().for_each(|warning| print::warning(warning));
    let sightings = sightings?;
    if let Some(best) = sightings.first().filter(|best| best.found.is_likely()) {
        let close = sightings.iter().filter(|it| it.title != best.title && it.found.score >= best.found.score - CLOSE);
        let close: Vec<_> = close.map(|sighting| &sighting.title).take(5).collect();
        if !close.is_empty() {
            print::warning(&format!("it looks as much like {} as like {}", one_of(close), quoted(&best.title)));
        }
    }
    Ok(sightings)
}

pub fn unrecognised(name: &str) -> Error {
    Error::new(format!("{name} looks like no title in the index")).help(
        "give --title; the index needs a few seconds of moving pictures, and `catgate watermark index` adds to it",
    )
}
