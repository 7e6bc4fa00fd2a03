//! Taking out of an HLS playlist what a capped viewer would be refused, and all that points at it.

use std::collections::BTreeSet;

use super::syntax::{Attribute, Tag, is_uri, lines};
use super::variables::Variables;
use crate::base::order::set_of;
use crate::base::text::lossy;
use crate::respond::manifest::cap::{Cap, Standing};
use crate::respond::manifest::links::Links;
use crate::respond::manifest::splice::{Edits, Fault, range_in};

const GROUP_TYPES: [&str; 3] = ["AUDIO", "VIDEO", "SUBTITLES"];
/// How the names of the codecs for sound and for subtitles start.
const NOT_PICTURES: [&str; 12] =
    ["mp4a", "ac-", "ec-3", "opus", "flac", "alac", "dts", "mha", "mhm", "apac", "stpp", "wvtt"];

/// A tag that offers another file.
struct Offer<'a> {
    tag: Tag<'a>,
    /// The tag's line, and for a variant stream that of its URI.
    lines: [&'a [u8]; 2],
    standing: Standing,
    is_kept: bool,
}

type Group<'a> = (&'a [u8], &'a [u8]);

/// `None` where nothing has to go.
pub(in crate::respond::manifest) fn trim(playlist: &[u8], cap: &Cap, links: &Links) -> Result<Option<Vec<u8>>, Fault> {
    let (document, mut variables, mut edits) = (links.document(), Variables::default(), Edits::default());
    let (mut offers, mut variant, mut steering) = (Vec::new(), None, None);
    let mut segments = Segments::default();
    for (whole, line) in lines(playlist) {
        let filled = |variables: &Variables, uri| variables.fill(&lossy(uri), "");
        let is_served = |uri| cap.serves(links, &document, &filled(&variables, uri)?);
        let mut offer = |tag, lines, uri: Option<_>| {
            let standing = match uri {
                Some(uri) => cap.standing(links, &document, &filled(&variables, uri)?)?,
                None => Standing::Open,
            };
            offers.push(Offer { tag, lines, standing, is_kept: true });
            Ok::<_, Fault>(())
        };
        let (place, tag) = (range_in(playlist, whole), Tag::read(line));
        let uri = tag.and_then(|tag| if tag.name == b"PREFETCH" { Some(tag.list) } else { tag.value("URI") });
        match (tag.map(|tag| (tag, tag.name)), uri) {
            (Some((tag, b"DEFINE")), _) => _ = variables.define(tag, links),
            (Some((_, b"DISCONTINUITY")), _) => segments.is_run_served = None,
            (Some((_, b"GAP")), _) => segments.is_gap_next = true,
            (Some((tag, b"STREAM-INF")), _) => variant = Some((tag, whole)),
            (Some((tag, b"CONTENT-STEERING")), _) => steering = Some(tag),
            (Some((tag, b"MEDIA" | b"I-FRAME-STREAM-INF" | b"IMAGE-STREAM-INF" | b"RENDITION-REPORT")), uri) => {
                offer(tag, [whole, whole], uri)?
            }
            (Some((tag, b"PART")), Some(uri)) if tag.value("GAP").is_none() && !is_served(uri)? => {
                let start = range_in(playlist, tag.list).start;
                edits.replace(start..start, "GAP=YES,".into());
            }
            (Some((_, b"PRELOAD-HINT" | b"PREFETCH" | b"SESSION-DATA")), Some(uri)) if !is_served(uri)? => {
                edits.remove(place)
            }
            (None, _) if is_uri(line) => match variant.take() {
                Some((tag, its_line)) => offer(tag, [its_line, whole], Some(line))?,
                // Leaving a segment out would renumber those after it.
                None if segments.needs_gap(|| is_served(line))? => {
                    edits.replace(place.start..place.start, "#EXT-X-GAP\n".into())
                }
                None => {}
            },
            _ => {}
        }
    }
    if segments.any_refused && !segments.any_served {
        return Err(Fault::NothingLeft);
    }
    choose(&mut offers, cap)?;

    let emptied = emptied_groups(&offers);
    for offer in &offers {
        if !offer.is_kept {
            offer.lines.iter().for_each(|line| edits.remove(range_in(playlist, line)));
        } else if offer.uses().any(|group| emptied.contains(&group)) {
            let is_lost = |attribute: &Attribute| emptied.contains(&(attribute.name, attribute.value));
            remove_attributes(offer.tag, is_lost, playlist, &mut edits);
        }
    }
    if let Some((tag, pathway)) = steering.and_then(|tag| Some((tag, tag.value("PATHWAY-ID")?))) {
        let on_it =
            || offers.iter().filter(|offer| offer.is_variant() && offer.tag.value("PATHWAY-ID") == Some(pathway));
        if on_it().next().is_some() && on_it().all(|offer| !offer.is_kept) {
            remove_attributes(tag, |attribute| attribute.name == b"PATHWAY-ID", playlist, &mut edits);
        }
    }
    edits.apply(playlist)
}

/// Segments between two discontinuities are one rendition, so the first speaks for them all.
#[derive(Default)]
struct Segments {
    is_run_served: Option<bool>,
    /// The origin says that the next is missing, so its name may be anything.
    is_gap_next: bool,
    any_served: bool,
    any_refused: bool,
}

impl Segments {
    fn needs_gap(&mut self, is_served: impl FnOnce() -> Result<bool, Fault>) -> Result<bool, Fault> {
        if std::mem::take(&mut self.is_gap_next) {
            return Ok(false);
        }
        let is_served = self.is_run_served.map_or_else(is_served, Ok)?;
        self.is_run_served = Some(is_served);
        *(if is_served { &mut self.any_served } else { &mut self.any_refused }) = true;
        Ok(!is_served)
    }
}

fn choose(offers: &mut [Offer], cap: &Cap) -> Result<(), Fault> {
    // Where `heights` lists one playlist's folder, it was meant to list them all.
    let lists_playlists = offers.iter().any(|offer| matches!(offer.standing, Standing::Within(_)));
    for offer in offers.iter_mut() {
        let is_stray = offer.standing == Standing::Stray && lists_playlists;
        if is_stray {
            cap.note_unlisted();
        }
        offer.is_kept = !is_stray && offer.standing != Standing::Refused && !cap.is_below(offer.height());
    }
    // A variant can do without its subtitles or its other angles, and not without its sound.
    let emptied = emptied_groups(offers);
    for offer in offers.iter_mut().filter(|offer| offer.is_variant()) {
        offer.is_kept &= !offer.uses().any(|group| group.0 == b"AUDIO" && emptied.contains(&group));
    }
    let used_by = |is_kept| -> BTreeSet<Group> {
        set_of(offers.iter().filter(|offer| offer.is_kept == is_kept).flat_map(Offer::uses))
    };
    let (was_used, is_used) = (used_by(false), used_by(true));
    for offer in offers.iter_mut() {
        offer.is_kept &= !offer.group().is_some_and(|group| was_used.contains(&group) && !is_used.contains(&group));
    }

    let variants = || offers.iter().filter(|offer| offer.is_variant());
    let has_picture = variants().any(Offer::may_have_picture);
    let is_left = variants().any(|offer| offer.is_kept && (offer.may_have_picture() || !has_picture));
    if is_left || variants().next().is_none() { Ok(()) } else { Err(Fault::NothingLeft) }
}

fn emptied_groups<'a>(offers: &[Offer<'a>]) -> BTreeSet<Group<'a>> {
    let kept = set_of(offers.iter().filter(|offer| offer.is_kept).filter_map(Offer::group));
    set_of(offers.iter().filter_map(Offer::group).filter(|group| !kept.contains(group)))
}

fn remove_attributes(tag: Tag, is_lost: impl Fn(&Attribute) -> bool, playlist: &[u8], edits: &mut Edits) {
    let kept: Vec<_> = tag.attributes().filter(|attribute| !is_lost(attribute)).map(|kept| lossy(kept.whole)).collect();
    edits.replace(range_in(playlist, tag.list), kept.join(","));
}

impl<'a> Offer<'a> {
    fn is_variant(&self) -> bool {
        self.tag.name == b"STREAM-INF"
    }

    /// A sheet of thumbnails is tall, and is not a rendition.
    fn height(&self) -> Option<u32> {
        let resolution = lossy(self.tag.value("RESOLUTION").filter(|_| self.tag.name != b"IMAGE-STREAM-INF")?);
        resolution.split_once(['x', 'X'])?.1.trim().parse().ok()
    }

    fn may_have_picture(&self) -> bool {
        let is_picture = |codec: &str| !NOT_PICTURES.iter().any(|start| codec.trim().starts_with(start));
        let by_codecs = |codecs| lossy(codecs).to_ascii_lowercase().split(',').any(is_picture);
        self.height().is_some()
            || (self.standing != Standing::Within(0) && self.tag.value("CODECS").is_none_or(by_codecs))
    }

    /// The group that this rendition is in.
    fn group(&self) -> Option<Group<'a>> {
        self.tag.value("TYPE").zip(self.tag.value("GROUP-ID")).filter(|_| self.tag.name == b"MEDIA")
    }

    /// The groups that this stream takes renditions from.
    fn uses(&self) -> impl Iterator<Item = Group<'a>> + use<'a> {
        let tag = self.tag;
        GROUP_TYPES.into_iter().filter_map(move |kind| Some((kind.as_bytes(), tag.value(kind)?)))
    }
}
