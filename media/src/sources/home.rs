//! Where a rendition's two variants are kept: at an origin, or under a manifest each.

use std::rc::Rc;

use catgate_control::{Error, Result};
use catgate_core::config::{FileKind, Variant, Watermark};
use url::Url;

use super::pair::Pair;
use super::rendition::{Offer, Part};
use super::served::Served;
use super::store::{Store, missing};
use crate::manifest::Reference;

const BOTH: [Variant; 2] = [Variant::A, Variant::B];

pub(super) enum Home<'a> {
    Origin(Rc<Served<'a>>, Box<Offer>),
    Pair(Box<Pair>),
}

pub(super) struct Segment {
    pub kind: FileKind,
    /// A's and B's.
    pub parts: [Part; 2],
}

pub(super) struct Contents {
    pub segments: Vec<Segment>,
    pub is_live: bool,
    /// The name and the SHA-256 of each manifest.
    pub manifests: Vec<(String, String)>,
}

impl Home<'_> {
    pub fn list(&self, watermark: &Watermark) -> Result<Contents> {
        match self {
            Self::Origin(served, offer) => {
                let listed = offer.list(&**served)?;
                // What is outside the title's folder was inserted, and is the same for every viewer.
                let segment =
                    |part: Part| Some(Segment { kind: served.kind(&part.media.url)?, parts: [part.clone(), part] });
                Ok(Contents {
                    segments: listed.parts.into_iter().filter_map(segment).collect(),
                    is_live: listed.refresh.is_some(),
                    manifests: vec![(served.name(&offer.url), listed.sha256)],
                })
            }
            Self::Pair(pair) => {
                let [a, b] = [pair.offers[0].list(&*pair.store)?, pair.offers[1].list(&*pair.store)?];
                let names = pair.offers.iter().map(|offer| pair.store.name(&offer.url));
                let (is_live, manifests) = (a.refresh.is_some(), names.zip([a.sha256, b.sha256]).collect());
                let segment = |parts: [Part; 2]| Segment { kind: Pair::kind(watermark, &parts[0].media.url), parts };
                let segments = Pair::zip(watermark, a.parts, b.parts, is_live)?.into_iter().map(segment).collect();
                Ok(Contents { segments, is_live, manifests })
            }
        }
    }

    /// Fails if nothing is marked, or if a folder lacks a file of a title that is not live.
    pub fn check<'s>(&self, segments: impl Iterator<Item = &'s Segment>, is_live: bool) -> Result<()> {
        let is_marked = |segment: &&Segment| matches!(segment.kind, FileKind::Position(_) | FileKind::Sidecar);
        let marked: Vec<_> =
            segments.filter(is_marked).map(|it| it.parts.each_ref().map(|part| &part.media.url)).collect();
        match self {
            Self::Origin(served, _) if !marked.is_empty() => {
                let mut files =
                    marked.iter().flat_map(|[url, _]| BOTH.map(|variant| served.file(variant, url))).flatten();
                files.find(|file| !is_live && !file.is_file()).map_or(Ok(()), |file| Err(missing(&file)))
            }
            Self::Pair(_) if marked.iter().any(|[a, b]| a != b) => Ok(()),
            _ => Err(Error::new("no segment has both an A and a B variant")),
        }
    }

    /// A file of A (0) or B (1).
    pub fn get(&self, variant: usize, file: &Reference) -> Result<Vec<u8>> {
        match self {
            Self::Origin(served, _) => served.variant(BOTH[variant], &file.url, file.range),
            Self::Pair(pair) => Ok(pair.store.get(&file.url, file.range)?.bytes),
        }
    }

    pub fn sidecar(&self, watermark: &Watermark, url: &Url) -> Result<Vec<u8>> {
        match self {
            Self::Origin(served, _) => served.origin.get(&served.sidecar(url).unwrap_or_default(), None, None),
            Self::Pair(pair) => pair.sidecar(watermark, url),
        }
    }
}
