//! The operator's titles: where their variants are, and the index of their fingerprints.

use std::path::{Path, PathBuf};

use catgate_control::policy::Policy;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Route;
use catgate_core::text::quoted;
use catgate_media::fingerprint::{Clip, Match, Prints};
use catgate_media::{KeysAt, Origin, Variants};
use sha2::{Digest, Sha256};

use super::title::Title;

/// The index, beside the policy.
pub const FOLDER: &str = "fingerprints";
const EXTENSION: &str = "prints";

pub struct Library<'a> {
    pub policy: &'a Policy,
    /// Where the fingerprints are kept.
    pub folder: PathBuf,
    /// A copy of the origin, to use in place of the policy's.
    pub copy: Option<&'a Path>,
    /// A manifest below each title's folder.
    pub manifest: Option<&'a str>,
    /// A manifest for each variant of one title, in place of an origin.
    pub pair: Option<[&'a Path; 2]>,
    pub keys_at: KeysAt<'a>,
}

/// A title that a clip may be from.
pub struct Sighting {
    pub title: String,
    pub route: String,
    pub is_live: bool,
    pub found: Match,
}

impl Library<'_> {
    pub fn origin(&self, title: &Title) -> Result<Origin> {
        Origin::of(self.policy, title.route, self.copy)
    }

    pub fn variants<'t>(&'t self, title: &Title<'t>) -> Result<Variants<'t>> {
        let variants = match self.pair {
            Some(manifests) => Variants::from_manifests(title.marked(), manifests)?,
            None => Variants::at(title.marked(), self.origin(title)?, self.manifest)?,
        };
        Ok(variants.unlock(|uris| (self.keys_at)(uris)))
    }

    /// Puts a title in the index, in place of what was there.
    pub fn index(&self, title: &Title, progress: Progress) -> Result<Prints> {
        let prints = self.take(title, progress)?;
        prints.write(&self.file(title)).map(|()| prints)
    }

    /// Indexes each marked title of an origin folder that is not in the index yet. `tell` hears how each went.
    pub fn index_new(&self, progress: Progress, mut tell: impl FnMut(&str, Result<Prints>)) {
        for route in self.policy.bundle.routes.iter().filter(|route| route.watermark.is_some()) {
            for name in self.titles_on(route) {
                // A folder with no variants is no marked title, and is not worth a word.
                if let Ok(title) = Title::find(self.policy, &name, Some(&route.name()))
                    && !self.file(&title).exists()
                    && self.variants(&title).is_ok()
                {
                    tell(&name, self.index(&title, progress));
                }
            }
        }
    }

    /// Whether the index has a title.
    pub fn has(&self, title: &Title) -> bool {
        self.file(title).exists()
    }

    /// The second of an indexed title at which a clip seems to start.
    pub fn place(&self, title: &Title, clip: &Clip) -> Result<Option<f64>> {
        Ok(Prints::read(&self.file(title))?.find(clip, 1).filter(Match::is_likely).map(|found| found.seconds))
    }

    /// How well the clip fits each title of the index, the best first. New titles in origin folders are indexed first.
    pub fn identify(&self, clip: &Clip, progress: Progress, warnings: &mut Vec<String>) -> Result<Vec<Sighting>> {
        self.index_new(progress, |name, indexed| {
            warnings.extend(indexed.err().map(|error| format!("{} was not indexed: {error}", quoted(name))));
        });
        let files = self.folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let files: Vec<_> = files.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)).collect();
        if files.is_empty() {
            return Err(Error::new("no title has fingerprints, so none can be recognised")
                .help("give --title, or index the titles with `catgate watermark index TITLE...`"));
        }
        let (task, mut sightings) = (progress.task("Searching the index", Some(files.len() as u64)), Vec::new());
        for file in &files {
            let prints = Prints::read(file).and_then(|prints| match prints.header.live {
                true => {
                    self.take(&Title::find(self.policy, &prints.header.title, Some(&prints.header.route))?, progress)
                }
                false => Ok(prints),
            });
            match prints {
                Ok(prints) => sightings.extend(prints.find(clip, files.len()).map(|found| Sighting {
                    title: prints.header.title,
                    route: prints.header.route,
                    is_live: prints.header.live,
                    found,
                })),
                Err(error) => warnings.push(format!("`{}` was not searched: {error}", file.display())),
            }
            task.advance(1);
        }
        sightings.sort_by(|one, other| other.found.score.total_cmp(&one.found.score).then(one.title.cmp(&other.title)));
        Ok(sightings)
    }

    fn take(&self, title: &Title, progress: Progress) -> Result<Prints> {
        Prints::take(title.name, title.route.name(), &mut self.variants(title)?, progress)
    }

    /// The digest tells apart titles that differ in other characters, or only in their route.
    fn file(&self, title: &Title) -> PathBuf {
        let plain =
            title.name.chars().take(80).map(|it| if it.is_ascii_alphanumeric() || it == '-' { it } else { '_' });
        let digest =
            Sha256::new().chain_update(title.route.name()).chain_update([0]).chain_update(title.name).finalize();
        self.folder.join(format!("{}.{}.{EXTENSION}", String::from_iter(plain), hex::encode(&digest[..6])))
    }

    fn titles_on(&self, route: &Route) -> Vec<String> {
        let Some(origin) = self.copy.or(self.policy.origin_folder(route).map(PathBuf::as_path)) else {
            return Vec::new();
        };
        let mut paths = vec![String::from("/")];
        for step in route.path.as_str().split('/').filter(|step| !step.is_empty()) {
            let below = |path: &String| {
                let entries = origin.join(&path[1..]).read_dir().into_iter().flatten().flatten();
                let names =
                    entries.filter(|entry| entry.path().is_dir()).filter_map(|it| it.file_name().into_string().ok());
                let fitting =
                    names.filter(|name| !name.starts_with('.') && (step.contains(['*', '%']) || name == step));
                fitting.map(|name| format!("{path}{name}/")).collect::<Vec<_>>()
            };
            paths = paths.iter().flat_map(below).collect();
        }
        paths.sort();
        paths.iter().filter(|path| route.path.covers_decoded(path)).map(|path| route.title_of_decoded(path)).collect()
    }
}
