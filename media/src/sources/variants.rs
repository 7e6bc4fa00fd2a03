//! One rendition of a title in its two variants: its segments, their positions and their bytes.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use catgate_core::config::FileKind;
use catgate_core::text::quoted;
use percent_encoding::percent_decode_str;
use url::Url;

use super::home::{Contents, Home, Segment};
use super::origin::Origin;
use super::pair::Pair;
use super::rendition::{Part, offers, preference};
use super::served::{MarkedTitle, Served};
use crate::cipher::Cipher;
use crate::manifest::{Protection, Reference};
use crate::sidecar::Sidecar;

/// A live playlist is fetched no more often than this.
const REFRESH: Duration = Duration::from_millis(250);
/// What has been fetched is kept up to this size, since a search, a reading and a digest each want it.
const KEPT_BYTES: usize = 64 << 20;

/// Gives the key for each URI of an `EXT-X-KEY` tag.
pub type KeysAt<'a> = Box<dyn Fn(&[String]) -> Result<Vec<[u8; 16]>> + 'a>;
/// Which variant of which bytes.
type Address = (usize, Url, Option<(u64, u64)>);

/// Segments are counted by an index that rises by one, also as a live window moves.
pub struct Variants<'a> {
    title: MarkedTitle<'a>,
    home: Home<'a>,
    segments: VecDeque<Segment>,
    first: u64,
    /// For a live stream, when it was last listed.
    listed: Option<Instant>,
    /// The name and the SHA-256 of each manifest.
    pub(crate) manifests: Vec<(String, String)>,
    keys_at: KeysAt<'a>,
    keys: BTreeMap<String, [u8; 16]>,
    kept: VecDeque<(Address, Rc<[u8]>)>,
    /// The last one that was needed, and its file.
    sidecar: Option<(Url, Sidecar)>,
}

impl<'a> Variants<'a> {
    /// From a copy of the origin.
    pub fn in_origin(title: MarkedTitle<'a>, origin: &Path, manifest: Option<&str>) -> Result<Self> {
        Self::at(title, Origin::folder(origin), manifest)
    }

    /// From an origin that is laid out as the route says. `manifest` is below the title's folder.
    pub fn at(title: MarkedTitle<'a>, origin: Origin, manifest: Option<&str>) -> Result<Self> {
        let served = Rc::new(Served::new(title, origin)?);
        let names = manifest.map_or_else(|| served.manifests(), |name| Ok(vec![name.into()]))?;
        let (mut found, mut causes) = (Vec::new(), Vec::new());
        let mut note = |name: &str, error: Error| causes.push(format!("\ncannot use {}: {error}", quoted(name)));
        for name in &names {
            match served.url(name).and_then(|url| offers(&*served, &url)) {
                Ok(offers) => found.extend(offers.into_iter().map(|offer| (name, offer))),
                Err(error) => note(name, error),
            }
            if !found.is_empty() && served.origin.file("").is_none() {
                break;
            }
        }
        // Beside a manifest that gives heights, a bare playlist is one of its own, and may be the sound's.
        let has_heights = found.iter().any(|(_, offer)| offer.height.is_some());
        found.retain(|(_, offer)| offer.height.is_some() || !has_heights);
        found.sort_by_key(|(_, offer)| preference(offer.height));
        for (name, offer) in found {
            match Self::new(title, Home::Origin(Rc::clone(&served), Box::new(offer))) {
                Ok(variants) => return Ok(variants),
                Err(error) => note(name, error),
            }
        }
        causes.truncate(8);
        Err(Error::new(format!("{} has no manifest of marked segments{}", quoted(&served.folder), causes.concat()))
            .help("name the manifest with --playlist, a full copy of the origin with --origin, or each variant's with --variants"))
    }

    /// From a manifest for each variant: two files, or two URLs. The names in A's give the positions.
    pub fn from_manifests(title: MarkedTitle<'a>, manifests: [&Path; 2]) -> Result<Self> {
        Self::new(title, Home::Pair(Box::new(Pair::open(manifests)?)))
    }

    /// `keys_at` gives the key for each URI of an `EXT-X-KEY` tag, when a segment needs it.
    pub fn unlock(self, keys_at: impl Fn(&[String]) -> Result<Vec<[u8; 16]>> + 'a) -> Self {
        Self { keys_at: Box::new(keys_at), ..self }
    }

    pub fn is_live(&self) -> bool {
        self.listed.is_some()
    }

    /// The segments that can be had now.
    pub(crate) fn refresh(&mut self) -> Result<Range<u64>> {
        if self.listed.is_some_and(|listed| listed.elapsed() >= REFRESH) {
            self.list()?;
        }
        Ok(self.range())
    }

    pub(crate) fn range(&self) -> Range<u64> {
        self.first..self.first + self.segments.len() as u64
    }

    pub(crate) fn part(&self, index: u64) -> Option<&Part> {
        Some(&self.segment(index)?.parts[0])
    }

    /// Each segment's index, and the seconds from the first that is listed to its end.
    pub(crate) fn ends(&self) -> impl Iterator<Item = (u64, f64)> {
        let lengths = self.segments.iter().map(|segment| segment.parts[0].media.seconds);
        self.range().zip(lengths.scan(0.0, |end, seconds| Some(*end + seconds).inspect(|sum| *end = *sum)))
    }

    /// The segment that holds a second of the title.
    pub fn index_at(&self, seconds: f64) -> Option<u64> {
        self.ends().find(|&(_, end)| end > seconds).map(|(index, _)| index)
    }

    /// `None` where every viewer gets the same variant.
    pub(crate) fn position(&mut self, index: u64) -> Result<Option<u64>> {
        let media = match self.segment(index).map(|segment| (segment.kind, &segment.parts[0].media)) {
            Some((FileKind::Position(position), _)) => return Ok(Some(position)),
            Some((FileKind::Sidecar, media)) => media.clone(),
            _ => return Ok(None),
        };
        if self.is_live() || self.sidecar.as_ref().is_none_or(|(url, _)| *url != media.url) {
            let bytes = self.home.sidecar(self.title.watermark, &media.url);
            let name = name_of(&media.url);
            let sidecar = Sidecar::read(&bytes?, &name);
            let sidecar = sidecar.ok_or_else(|| Error::new(format!("the sidecar of {} is unusable", quoted(&name))))?;
            self.sidecar = Some((media.url, sidecar));
        }
        Ok(self
            .sidecar
            .as_ref()
            .and_then(|(_, sidecar)| sidecar.position_at(media.range.map_or(0, |(first, _)| first))))
    }

    /// A segment of A (0) or B (1), as the origin has it.
    pub(crate) fn stored(&mut self, variant: usize, index: u64) -> Result<Rc<[u8]>> {
        let part = self.part_of(variant, index)?;
        self.fetch(variant, &part.media)
    }

    /// Its init segment, which may be empty, and then itself, both decrypted.
    pub(crate) fn clear(&mut self, variant: usize, index: u64) -> Result<(Vec<u8>, Vec<u8>)> {
        let part = self.part_of(variant, index)?;
        let init = part.init.map(|init| self.decrypted(variant, &init)).transpose()?;
        Ok((init.unwrap_or_default(), self.decrypted(variant, &part.media)?))
    }

    fn new(title: MarkedTitle<'a>, home: Home<'a>) -> Result<Self> {
        let (segments, manifests, keys, kept) = Default::default();
        let keys_at = Box::new(|_: &[String]| Err(Error::new("the title is encrypted")));
        let mut variants =
            Self { title, home, segments, first: 0, listed: None, manifests, keys_at, keys, kept, sidecar: None };
        variants.list()?;
        variants.home.check(variants.segments.iter(), variants.is_live())?;
        Ok(variants)
    }

    fn list(&mut self) -> Result<()> {
        let Contents { mut segments, is_live, manifests } = self.home.list(self.title.watermark)?;
        if let Some(refused) = segments.iter().find(|segment| segment.kind == FileKind::Refused) {
            let name = quoted(&name_of(&refused.parts[0].media.url));
            return Err(Error::new(format!("{name} does not fit the route's `segments`")));
        }
        // A segment that was listed before keeps its index.
        let parts: Vec<_> = segments.iter().map(|segment| segment.parts[0].clone()).collect();
        let known = self.segments.back().and_then(|last| last.parts[0].place_in(&parts)).map_or(0, |at| at as u64 + 1);
        let end = self.range().end;
        // A cache may answer with an older list than the last.
        if known == 0
            && parts.last().is_some_and(|last| self.segments.iter().any(|it| it.parts[0].media.url == last.media.url))
        {
            self.listed = Some(Instant::now());
            return Ok(());
        }
        segments.drain(..known.saturating_sub(end) as usize);
        (self.first, self.segments) = (end.saturating_sub(known), segments.into());
        (self.listed, self.manifests) = (is_live.then(Instant::now), manifests);
        Ok(())
    }

    fn segment(&self, index: u64) -> Option<&Segment> {
        self.segments.get(usize::try_from(index.checked_sub(self.first)?).ok()?)
    }

    fn part_of(&self, variant: usize, index: u64) -> Result<Part> {
        let segment = self.segment(index).ok_or_else(|| Error::new("a segment has left the live window"))?;
        Ok(segment.parts[variant].clone())
    }

    fn fetch(&mut self, variant: usize, file: &Reference) -> Result<Rc<[u8]>> {
        let address = (variant, file.url.clone(), file.range);
        if let Some((_, bytes)) = self.kept.iter().rfind(|(kept, _)| *kept == address) {
            return Ok(Rc::clone(bytes));
        }
        let bytes: Rc<[u8]> = self.home.get(variant, file)?.into();
        self.kept.push_back((address, Rc::clone(&bytes)));
        while self.kept.len() > 1024 || self.kept.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() > KEPT_BYTES {
            self.kept.pop_front();
        }
        Ok(bytes)
    }

    fn decrypted(&mut self, variant: usize, file: &Reference) -> Result<Vec<u8>> {
        let bytes = self.fetch(variant, file)?.to_vec();
        let Protection::Aes { uri, iv } = &file.protection else { return Ok(bytes) };
        if !self.keys.contains_key(uri) {
            let keys = (self.keys_at)(std::slice::from_ref(uri))?;
            self.keys.extend(keys.first().map(|key| (uri.clone(), *key)));
        }
        let cipher = Cipher { key: self.keys.get(uri).copied().unwrap_or_default(), iv: *iv };
        cipher
            .decrypt(bytes)
            .map_err(|cause| Error::new(format!("cannot read {}: {cause}", quoted(&name_of(&file.url)))))
    }
}

fn name_of(url: &Url) -> String {
    percent_decode_str(url.path().rsplit('/').next().unwrap_or_default()).decode_utf8_lossy().into()
}
