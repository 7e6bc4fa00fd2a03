//! The `[[route]]` tables: one for the title, and one for each other folder that it takes files from.

use std::collections::{BTreeMap, BTreeSet};

use catgate_core::url::NormalPath;
use url::Url;

use super::names::{File, quoted};
use super::shapes::{Naming, Seen};
use super::{patterns, watermark};
use crate::manifest::{Reference, Role, Track};
use crate::report::Proposal;
use crate::title::{folders, prefix, title_folders};
use crate::veil::decoded;
use crate::walk::Walk;

const MOST_OTHER_FOLDERS: usize = 8;
/// Telling files apart takes time that grows with the square of their number.
const MOST_FILES: usize = 600;
/// Enough of a rendition's segments to show its names.
const SEGMENTS_READ: usize = 24;
/// How the names of parameters that carry a token start, in lower case.
const TOKEN_PARAMETERS: [&str; 12] =
    ["__token", "_catgate", "cat", "expires", "hdnt", "key-pair", "md5", "policy", "sig", "token", "x-amz", "x-goog"];

struct Title<'w> {
    walk: &'w Walk,
    manifest: &'w Url,
    /// The escaped names of its folder and of those above.
    root: Vec<String>,
}

pub(crate) fn propose(walk: &Walk) -> Proposal {
    let Some(manifest) = walk.served.first().map(|served| &served.answer.url) else { return Proposal::default() };
    let mut title = Title { walk, manifest, root: Vec::new() };
    let Some(path) = title.path(manifest) else { return Proposal::default() };
    title.root = title.root_for(&path);
    let root: Vec<_> = title.root.iter().map(String::as_str).collect();
    let existing = walk.rehearsal.as_ref().and_then(|rehearsal| rehearsal.route(&path));
    let route = match (existing, root.as_slice()) {
        // A narrower one would lose its rights and its rules.
        (Some(route), _) => route.path.as_str().to_owned(),
        (None, [above @ .., _]) if !above.is_empty() => prefix(above) + "*/",
        (None, _) => prefix(&root),
    };
    let name = root.last().map(|name| decoded(name)).filter(|_| route != prefix(&root));
    let mut by_folder = title.files(name.as_deref());
    if by_folder.values().map(Vec::len).sum::<usize>() > MOST_FILES {
        by_folder.clear();
    }
    let own = by_folder.remove(&None).unwrap_or_default();

    let settings = existing.into_iter().flat_map(|route| [("host", &route.host), ("origin", &route.origin)]);
    let settings: String =
        settings.filter_map(|(key, value)| Some(format!("{key} = {}\n", quoted(value.as_ref()?)))).collect();
    let head = |path: &str| format!("[[route]]\npath = {}\n{settings}", quoted(path));
    let mut routes = String::new();
    for (folder, files) in by_folder.iter().take(MOST_OTHER_FOLDERS) {
        let folder = folder.as_deref().unwrap_or_default();
        let has_route =
            walk.rehearsal.as_ref().and_then(|it| it.route(folder)).is_some_and(|it| it.path.as_str() != route);
        if folder != route && !has_route {
            // A folder of keys has other titles' too.
            let is_for_keys = files.iter().all(|file| file.role == Role::Key) && !path.starts_with(folder);
            let heights = if is_for_keys { "heights = { \"*\" = 0 }\n".into() } else { patterns::heights(files) };
            routes += &format!("# Tokens must cover this folder too.\n{}{heights}\n", head(folder));
        }
    }
    routes.extend(existing.map(|_| "# The policy has this route already, so take only what it lacks.\n"));
    routes += &head(&route);
    routes.extend((route == "/").then_some("title = \"stream\"\n"));
    // A rendition whose playlist did not come would be left out, and so refused.
    let is_whole =
        !own.is_empty() && walk.renditions.iter().all(|it| !it.files.is_empty() || title.is_elsewhere(&it.playlist));
    if !is_whole {
        routes += "# No `heights` or watermark: doctor could not read the names of every rendition.\n";
        return Proposal { routes: Some(routes), watermark: None };
    }
    routes += &patterns::heights(&own);
    let has_video = own.iter().any(|file| file.is_video);
    let table = |files: &[File]| watermark::table(files, &title.manifests(), &title.parameters());
    let for_this_title = |_| {
        let table = table(&title.files(None).remove(&None).unwrap_or_default())?;
        Ok(table + "# These patterns have this title's name in them, so they fit no other.\n")
    };
    let watermark = has_video.then(|| table(&own).or_else(for_this_title).unwrap_or_else(|comment: String| comment));
    Proposal { routes: Some(routes), watermark }
}

impl Title<'_> {
    /// In the edge's normal form. `None` for a file on another site, or one that the edge would never serve.
    fn path(&self, url: &Url) -> Option<String> {
        let path = NormalPath::parse(&self.walk.player.veil.path(url)).ok()?;
        (url.origin() == self.manifest.origin()).then(|| path.as_str().into())
    }

    fn is_elsewhere(&self, playlist: &Option<Url>) -> bool {
        playlist.as_ref().is_some_and(|url| url.origin() != self.manifest.origin())
    }

    /// The manifest's folder, or one above it that has the renditions too and could still be a title's.
    fn root_for(&self, manifest: &str) -> Vec<String> {
        let mut root = title_folders(manifest);
        let firsts = self.walk.renditions.iter().filter_map(|it| it.files.iter().find(|file| file.role != Role::Key));
        for path in firsts.filter_map(|file| self.path(&file.url)) {
            let shared = root.iter().zip(folders(&path)).take_while(|(ours, theirs)| **ours == *theirs).count();
            root.truncate(if shared >= 2 { shared } else { root.len() });
        }
        root.into_iter().map(String::from).collect()
    }

    /// The prefix of a file's folder if that is outside the title's, and its decoded name below the one or the other.
    fn place(&self, url: &Url) -> Option<(Option<String>, String)> {
        let path = self.path(url)?;
        let above = folders(&path);
        let is_inside =
            above.len() >= self.root.len() && self.root.iter().zip(&above).all(|(ours, theirs)| ours == theirs);
        let name = path.splitn(2 + if is_inside { self.root.len() } else { above.len() }, '/').last()?;
        (!name.is_empty()).then(|| ((!is_inside).then(|| prefix(&above)), decoded(name)))
    }

    fn files(&self, title: Option<&str>) -> BTreeMap<Option<String>, Vec<File>> {
        let mut by_folder: BTreeMap<_, Vec<File>> = BTreeMap::new();
        let mut add = |references: &[Reference], naming: Naming, height, is_video| {
            let mut seen: BTreeMap<_, Vec<Seen>> = BTreeMap::new();
            for file in references.iter().filter(|file| file.role != Role::Manifest) {
                let Some((folder, name)) = self.place(&file.url) else { continue };
                let next = file.next.as_ref().and_then(|next| self.place(next)).filter(|(other, _)| *other == folder);
                let known = seen.entry(folder).or_default();
                let is_new = !known.iter().any(|it| it.name == name && it.role == file.role);
                if is_new && (known.len() < SEGMENTS_READ || file.role != Role::Segment) {
                    known.push(Seen { role: file.role, name, next: next.map(|(_, name)| name) });
                }
            }
            for (folder, seen) in seen {
                by_folder.entry(folder).or_default().extend(naming.files(&seen, height, is_video));
            }
        };
        for rendition in &self.walk.renditions {
            let playlist = self.place(rendition.playlist.as_ref().unwrap_or(self.manifest)).unwrap_or_default().1;
            let stem = playlist.rsplit('/').next().and_then(|name| name.rsplit_once('.')).map_or("", |(stem, _)| stem);
            let height =
                if matches!(rendition.track, Track::Video | Track::Trick) { rendition.height } else { Some(0) };
            let naming = Naming { title, stem, is_live: rendition.is_live };
            add(&rendition.files, naming, height, rendition.track == Track::Video);
        }
        add(&self.walk.shared, Naming { title, stem: "", is_live: false }, Some(0), false);
        by_folder
    }

    fn manifests(&self) -> Vec<String> {
        let playlists = self.walk.renditions.iter().filter_map(|rendition| rendition.playlist.as_ref());
        let places = [self.manifest].into_iter().chain(playlists).filter_map(|url| self.place(url));
        places.filter(|(folder, _)| folder.is_none()).map(|(_, name)| name).collect()
    }

    /// The names of the parameters that the packager gave the video's segments.
    fn parameters(&self) -> BTreeSet<String> {
        let video = self.walk.renditions.iter().filter(|it| it.track == Track::Video).flat_map(|it| &it.files);
        let segments = video.filter(|file| file.role == Role::Segment && self.path(&file.url).is_some());
        let pairs = segments.flat_map(|file| file.url.query_pairs()).filter(|(_, value)| !value.is_empty());
        let carriers =
            self.walk.rehearsal.as_ref().map(|it| it.policy.bundle.carriers.query.clone()).unwrap_or_default();
        let is_packagers = |name: &String| {
            let is_token = TOKEN_PARAMETERS.iter().any(|start| name.to_ascii_lowercase().starts_with(start));
            name.len() < 24 && !is_token && !carriers.contains(name)
        };
        pairs.map(|(name, _)| name.into_owned()).filter(is_packagers).take(SEGMENTS_READ).collect()
    }
}
