//! A manifest for each variant, as a vendor may hand them over, in place of an origin.

use std::path::Path;

use catgate_control::{Error, Result};
use catgate_core::config::{FileKind, Watermark};
use percent_encoding::percent_decode_str;
use url::Url;

use super::hosts::{Hosts, web_url};
use super::rendition::{Offer, Part, offers};
use super::served::without_label;
use super::store::{Disk, Store};
use super::web::Web;
use crate::sidecar::Sidecar;

pub(super) struct Pair {
    pub store: Box<dyn Store>,
    pub offers: [Offer; 2],
}

impl Pair {
    /// Two files, or two URLs.
    pub fn open(manifests: [&Path; 2]) -> Result<Self> {
        let written = manifests.map(Path::to_string_lossy);
        let (store, urls): (Box<dyn Store>, _) = match written.each_ref().map(|written| written.contains("://")) {
            [false, false] => (Box::new(Disk { within: None }), [Disk::url(manifests[0])?, Disk::url(manifests[1])?]),
            [true, true] => {
                let (urls, mut hosts) = ([web_url(&written[0])?, web_url(&written[1])?], Hosts::default());
                urls.iter().for_each(|url| hosts.add_site(url));
                (Box::new(Web::new(hosts, &[])?), urls)
            }
            _ => return Err(Error::new("the variants must be two files, or two URLs")),
        };
        let best = |url: &Url| {
            let offers =
                offers(&*store, url).map_err(|error| error.context(format!("cannot use `{}`", store.name(url))));
            offers?.into_iter().next().ok_or_else(|| Error::new("it lists no video"))
        };
        let offers = [best(&urls[0])?, best(&urls[1])?];
        Ok(Self { store, offers })
    }

    /// A copy may be anywhere, so each ending of its path is tried as the path below the title, without A's label.
    pub fn kind(watermark: &Watermark, url: &Url) -> FileKind {
        let path = percent_decode_str(url.path()).decode_utf8_lossy();
        let path = without_label(&watermark.a, &path).unwrap_or_else(|| path.into_owned());
        let endings = path.rmatch_indices('/').map(|(slash, _)| &path[slash + 1..]);
        let mut kinds = endings.map(|inside| watermark.classify(inside));
        kinds.find(|kind| *kind != FileKind::Refused).unwrap_or(FileKind::Refused)
    }

    /// Each segment of A with its twin. Two live windows may have moved apart, so there the names match them.
    pub fn zip(watermark: &Watermark, a: Vec<Part>, b: Vec<Part>, is_live: bool) -> Result<Vec<[Part; 2]>> {
        if !is_live && a.len() != b.len() {
            return Err(Error::new(format!("A's playlist has {} segments, and B's has {}", a.len(), b.len())));
        }
        let name = |layout, part: &Part| {
            let path = part.media.url.path();
            let path = without_label(layout, path).unwrap_or_else(|| path.into());
            (path.rsplit('/').next().map(String::from), part.media.range)
        };
        let start = |list: &[Part], layout, other: &[Part], others| {
            let first = name(others, other.first()?);
            list.iter().position(|part| name(layout, part) == first).filter(|_| is_live)
        };
        let [of_a, of_b] = [start(&a, &watermark.a, &b, &watermark.b), start(&b, &watermark.b, &a, &watermark.a)];
        if is_live && of_a.or(of_b).is_none() {
            return Err(Error::new("the live windows of A and B have no segment in common"));
        }
        let pairs = a.into_iter().skip(of_a.unwrap_or(0)).zip(b.into_iter().skip(of_b.unwrap_or(0)));
        Ok(pairs.map(Into::into).collect())
    }

    /// The sidecar of one of A's files: beside it, or else where the origin would have it.
    pub fn sidecar(&self, watermark: &Watermark, url: &Url) -> Result<Vec<u8>> {
        let get = |path: &str| {
            let mut url = url.clone();
            url.set_path(&Sidecar::path_of(path));
            Ok(self.store.get(&url, None)?.bytes)
        };
        get(url.path()).or_else(|error| without_label(&watermark.a, url.path()).map_or(Err(error), |path| get(&path)))
    }
}
