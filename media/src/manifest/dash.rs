//! DASH manifests (ISO/IEC 23009-1).

use url::Url;

use super::listing::{
    LONGEST_URL, Listing, MOST_RENDITIONS, Protection, Reading, Reference, Rendition, Role, Track, resolve, sample,
    spend, too_long, too_many,
};
use super::timeline::{Clock, Span, Timeline, seconds};
use super::xml::Element;

const MOST_PERIODS: u64 = 12;
/// A timeline is read again for each representation that shares it.
const MOST_RUNS: usize = 2_000_000;

pub(super) fn read(mpd: &Element, reading: &Reading) -> Result<Listing, String> {
    if mpd.name != "MPD" {
        return Err("it is XML, and not a DASH manifest".into());
    }
    let is_live = mpd.get("type") == Some("dynamic");
    let refresh = mpd.get("minimumUpdatePeriod").and_then(seconds).filter(|_| is_live);
    let (mut listing, mut runs, mut spent) = (Listing { refresh, ..Listing::default() }, 0, 0);
    if let Some(location) = mpd.child("Location").filter(|_| is_live) {
        listing.files.push(Reference::new(Role::Manifest, resolve(reading.url, &location.text)?));
    }
    let periods = periods(mpd, is_live, reading.now)?;
    let few = if is_live { 2 } else { MOST_PERIODS };
    let chosen = sample(periods.len() as u64, if reading.every_period { u64::MAX } else { few }, is_live);
    if !is_live && chosen.len() < periods.len() {
        listing.passed_over.insert("some of its periods, since it has many");
    }
    let top = base(reading.url, mpd, &mut listing)?;
    for run in chosen.into_iter().map(|index| index as usize) {
        let (period, span) = periods[run];
        if let Some(remote) = period.get("href").filter(|href| !href.starts_with("urn:")) {
            listing.files.push(Reference::new(Role::Other, resolve(reading.url, remote)?));
            listing.passed_over.insert("what a remote period names");
        }
        let of_period = base(&top, period, &mut listing)?;
        for set in period.all("AdaptationSet").filter(|set| set.child("Representation").is_some()) {
            let of_set = base(&of_period, set, &mut listing)?;
            for element in set.all("Representation") {
                let base = base(&of_set, element, &mut listing)?;
                let representation = Representation { levels: [element, set, period], base, span };
                let mut files = representation.files(reading.wanted, &mut runs)?;
                spend(&mut spent, &files)?;
                files.iter_mut().for_each(|file| file.run = run);
                if representation.levels.iter().any(|level| level.child("ContentProtection").is_some()) {
                    listing.passed_over.insert("a licence for its `ContentProtection`");
                    files.iter_mut().for_each(|file| file.protection = Protection::Samples);
                }
                let height = representation.get("height").and_then(|height| height.parse().ok());
                let track = representation.track();
                listing.renditions.push(Rendition { track, height, is_live, playlist: None, files });
                if listing.renditions.len() > MOST_RENDITIONS || runs > MOST_RUNS {
                    return Err(if runs > MOST_RUNS { "its timelines are too long".into() } else { too_many() });
                }
            }
        }
    }
    // A live period may have left the window, or have no segment yet.
    listing.renditions.retain(|rendition| rendition.files.iter().any(|file| file.role != Role::Init));
    if listing.renditions.is_empty() {
        Err("it lists no segment that a player could fetch now".into())
    } else {
        Ok(listing)
    }
}

/// Each period that has started.
fn periods(mpd: &Element, is_live: bool, now: f64) -> Result<Vec<(&Element, Span)>, String> {
    let time = |element: &Element, name| element.get(name).and_then(seconds);
    let since_start = || {
        let written = mpd.get("availabilityStartTime")?;
        let start: jiff::Timestamp = written.parse().or_else(|_| format!("{written}Z").parse()).ok()?;
        Some(now - start.as_millisecond() as f64 / 1000.0)
    };
    let now = is_live.then(|| since_start().ok_or("it is live, and has no `availabilityStartTime`")).transpose()?;
    let (mut found, mut start, mut periods) = (Vec::new(), 0.0, mpd.all("Period").peekable());
    while let Some(period) = periods.next() {
        start = time(period, "start").unwrap_or(start);
        let end = periods.peek().map_or_else(|| time(mpd, "mediaPresentationDuration"), |next| time(next, "start"));
        let length = time(period, "duration").or(end.map(|end| end - start));
        if found.is_empty() || now.is_none_or(|now| now >= start) {
            let (now, kept) = (now.map(|now| now - start), time(mpd, "timeShiftBufferDepth"));
            found.push((period, Span { length, now, kept }));
        }
        start += length.unwrap_or_default();
    }
    Ok(found)
}

fn base(above: &Url, element: &Element, listing: &mut Listing) -> Result<Url, String> {
    if element.all("BaseURL").nth(1).is_some() {
        listing.passed_over.insert("each `BaseURL` after the first, which a player turns to on a failure");
    }
    element.child("BaseURL").map_or_else(|| Ok(above.clone()), |base| resolve(above, &base.text))
}

struct Representation<'x> {
    /// The representation, its adaptation set and its period. The first to say something counts.
    levels: [&'x Element; 3],
    base: Url,
    span: Span,
}

/// The `SegmentTemplate`, `SegmentList` or `SegmentBase` of each level that has one, innermost first.
struct Addressing<'x>(Vec<&'x Element>);

impl<'x> Addressing<'x> {
    fn get(&self, name: &str) -> Option<&'x str> {
        self.0.iter().find_map(|element| element.get(name))
    }

    fn number(&self, name: &str) -> Option<u64> {
        self.get(name)?.parse().ok()
    }

    fn clock(&self) -> Clock {
        let offset = self.number("presentationTimeOffset").unwrap_or(0);
        Clock { timescale: self.number("timescale").unwrap_or(1), offset }
    }

    fn child(&self, name: &'static str) -> Option<&'x Element> {
        self.0.iter().find_map(|element| element.child(name))
    }
}

impl Representation<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.levels[..2].iter().find_map(|level| level.get(name))
    }

    fn track(&self) -> Track {
        let is =
            |kind| ["contentType", "mimeType"].iter().any(|name| self.get(name).is_some_and(|it| it.starts_with(kind)));
        let mut schemes = self.levels[1].all("EssentialProperty").filter_map(|property| property.get("schemeIdUri"));
        match () {
            () if is("audio") => Track::Audio,
            () if is("image") => Track::Images,
            () if schemes.any(|scheme| scheme.ends_with("trickmode")) => Track::Trick,
            () if !is("video") && (is("text") || is("application")) => Track::Text,
            () => Track::Video,
        }
    }

    fn files(&self, wanted: u64, runs: &mut usize) -> Result<Vec<Reference>, String> {
        let kinds = ["SegmentTemplate", "SegmentList", "SegmentBase"];
        let kind = self.levels.iter().find_map(|level| kinds.into_iter().find(|kind| level.child(kind).is_some()));
        let addressing = Addressing(self.levels.iter().filter_map(|level| level.child(kind?)).collect());
        let mut files = Vec::new();
        if let Some(template) = addressing.get("initialization") {
            files.push(Reference::new(Role::Init, self.fill(template, 0, 0)?));
        } else if let Some(init) = addressing.child("Initialization") {
            files.push(self.file(Role::Init, init.get("sourceURL"), init.get("range"))?);
        }
        match kind {
            Some("SegmentTemplate") => files.extend(self.templated(&addressing, wanted, runs)?),
            Some("SegmentList") => {
                let list = addressing.0.iter().find(|list| list.child("SegmentURL").is_some());
                let entries: Vec<_> = list.into_iter().flat_map(|list| list.all("SegmentURL")).collect();
                let segment = |entry: &Element| self.file(Role::Segment, entry.get("media"), entry.get("mediaRange"));
                let (clock, timeline) = (addressing.clock(), addressing.child("SegmentTimeline"));
                let timeline = timeline.and_then(|timeline| Timeline::listed(timeline, clock, self.span).ok());
                *runs += timeline.as_ref().map_or(0, Timeline::runs);
                for index in sample(entries.len() as u64, wanted, self.span.now.is_some()) {
                    let next = entries.get(index as usize + 1).and_then(|next| Some(segment(next).ok()?.url));
                    let listed = timeline.as_ref().and_then(|timeline| Some(timeline.ticks_of(index)?.1));
                    let seconds = clock.seconds(listed.or(addressing.number("duration").map(i128::from)).unwrap_or(0));
                    files.push(Reference { next, seconds, ..segment(entries[index as usize])? });
                }
            }
            _ => files.push(match addressing.get("indexRange") {
                Some(range) => self.file(Role::Index, None, Some(range))?,
                None => self.file(Role::Segment, None, None)?,
            }),
        }
        Ok(files)
    }

    fn file(&self, role: Role, url: Option<&str>, range: Option<&str>) -> Result<Reference, String> {
        let bytes = |range: &str| {
            let (first, last) = range.split_once('-')?;
            Some((first.parse().ok()?, last.parse().ok()?)).filter(|(first, last)| first <= last)
        };
        let range = range.map(|range| bytes(range).ok_or("a byte range is not FIRST-LAST")).transpose()?;
        Ok(Reference { range, ..Reference::new(role, resolve(&self.base, url.unwrap_or_default())?) })
    }

    fn templated(&self, template: &Addressing, wanted: u64, runs: &mut usize) -> Result<Vec<Reference>, String> {
        let media = template.get("media").ok_or("a `SegmentTemplate` has no `media`")?;
        let clock = template.clock();
        let start = template.number("startNumber").unwrap_or(1);
        let most = template.number("endNumber").map(|end| end.saturating_add(1).saturating_sub(start).min(1 << 48));
        let timeline = match (template.child("SegmentTimeline"), template.number("duration")) {
            (Some(timeline), _) => Timeline::listed(timeline, clock, self.span)?,
            (None, Some(duration)) => Timeline::regular(duration, most, clock, self.span)?,
            (None, None) => return Ok(vec![Reference::new(Role::Segment, self.fill(media, start.into(), 0)?)]),
        };
        *runs += timeline.runs();
        let url = |index| Some(self.fill(media, i128::from(start) + i128::from(index), timeline.ticks_of(index)?.0));
        let files = timeline.sample(wanted).filter_map(|index| {
            let next = url(index + 1).and_then(Result::ok);
            let seconds = clock.seconds(timeline.ticks_of(index)?.1);
            Some(url(index)?.map(|url| Reference { next, seconds, ..Reference::new(Role::Segment, url) }))
        });
        files.collect()
    }

    fn fill(&self, template: &str, number: i128, time: i128) -> Result<Url, String> {
        let mut filled = String::new();
        for (index, piece) in template.split('$').enumerate() {
            let (name, format) = piece.split_once('%').unwrap_or((piece, ""));
            let width = format.trim_end_matches(char::is_alphabetic).parse().unwrap_or(0_usize).min(64);
            filled += &match name {
                _ if index % 2 == 0 => piece.to_owned(),
                "" => "$".into(),
                "RepresentationID" => self.levels[0].get("id").unwrap_or_default().into(),
                "Bandwidth" => format!("{:0>width$}", self.get("bandwidth").unwrap_or_default()),
                "Number" => format!("{number:0width$}"),
                "Time" => format!("{time:0width$}"),
                _ => return Err("a template has an identifier that catgate does not know".into()),
            };
            if filled.len() > LONGEST_URL {
                return Err(too_long());
            }
        }
        resolve(&self.base, &filled)
    }
}
