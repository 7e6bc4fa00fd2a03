//! Reading a catalogue's export of rights: one object, an array, or JSON Lines.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::Path;

use catgate_core::geo::rights::Window;
use catgate_core::text::quoted;
use serde::de::{Deserializer, Error as _};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, input, territory};

/// What a route sells. An entry must allow it to count.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Offer {
    /// With none, any kind will do.
    pub monetization: Vec<String>,
    pub platform: Option<String>,
}

pub(crate) struct Catalogue {
    pub titles: Vec<(String, Vec<Window>)>,
    pub warnings: Vec<String>,
}

/// Other members are the catalogue's own business.
#[derive(Deserialize)]
struct Title {
    #[serde(deserialize_with = "content_id")]
    content_id: String,
    availability: Vec<Entry>,
}

/// Both times must be there, if only as `null`: a misspelt `end_at` must not mean "for ever".
#[derive(Deserialize)]
struct Entry {
    #[serde(deserialize_with = "territory")]
    territory: String,
    #[serde(deserialize_with = "moment")]
    start_at: Option<i64>,
    #[serde(deserialize_with = "moment")]
    end_at: Option<i64>,
    #[serde(default, deserialize_with = "stated")]
    monetization: Option<Vec<String>>,
    #[serde(default, deserialize_with = "stated")]
    platforms: Option<Vec<String>>,
}

impl Catalogue {
    pub fn read(path: &Path, offer: &Offer) -> Result<Self> {
        let text = input::read_text(path)?;
        let titles = match text.trim_start().chars().next() {
            // Most likely an export that failed, and it would take every title off the air.
            None => return Err(Error::file("read", path, "it is empty").help("a catalogue with no titles is `[]`")),
            Some('[') => serde_json::from_str(&text),
            Some(_) => serde_json::Deserializer::from_str(&text).into_iter().collect(),
        };
        Self::compile(titles.map_err(|cause| Error::file("read", path, cause))?, offer)
            .map_err(|error| error.context(format!("in `{}`", path.display())))
    }

    fn compile(titles: Vec<Title>, offer: &Offer) -> Result<Self> {
        let mut catalogue = Self { titles: Vec::with_capacity(titles.len()), warnings: Vec::new() };
        let (mut seen, mut undated, mut for_some_platforms) = (HashSet::new(), Vec::new(), Vec::new());
        for title in titles {
            let mut territories: BTreeMap<_, BTreeSet<&str>> = BTreeMap::new();
            for entry in title.availability.iter().filter(|entry| entry.allows(offer)) {
                let place = || format!("{} in {}", quoted(&title.content_id), entry.territory);
                match (entry.start_at, entry.end_at) {
                    (None, None) => undated.push(place()),
                    (Some(start), Some(end)) if end < start => {
                        return Err(Error::new(format!("the window of {} ends before it starts", place())));
                    }
                    period => drop(territories.entry(period).or_default().insert(&entry.territory)),
                }
                if offer.platform.is_none() && !includes(entry.platforms.as_deref(), "all") {
                    for_some_platforms.push(place());
                }
            }
            let windows = territories
                .into_iter()
                .map(|((from, to), places)| Window { territories: Vec::from_iter(places).join(" "), from, to })
                .collect();
            if !seen.insert(title.content_id.clone()) {
                return Err(Error::new(format!("{} is listed twice", quoted(&title.content_id)))
                    .help("put all of its entries in one `availability`"));
            }
            catalogue.titles.push((title.content_id, windows));
        }
        for (places, remark) in [
            (undated, "has neither `start_at` nor `end_at`, which means no rights; give a start to grant them"),
            (for_some_platforms, "is for some platforms only, and plays on all, since the route sets no `platform`"),
        ] {
            let more = if places.len() > 1 { format!(" (and {} more)", places.len() - 1) } else { String::new() };
            catalogue.warnings.extend(places.first().map(|place| format!("the entry for {place}{more} {remark}")));
        }
        Ok(catalogue)
    }
}

impl Entry {
    /// An empty list allows nothing.
    fn allows(&self, offer: &Offer) -> bool {
        let (kinds, platforms) = (self.monetization.as_deref(), self.platforms.as_deref());
        [kinds, platforms].iter().flatten().all(|list| !list.is_empty())
            && (offer.monetization.is_empty() || offer.monetization.iter().any(|kind| includes(kinds, kind)))
            && offer.platform.as_ref().is_none_or(|platform| includes(platforms, platform))
    }
}

/// A list that the export leaves out sets no limit.
fn includes(list: Option<&[String]>, wanted: &str) -> bool {
    list.is_none_or(|list| {
        list.iter().any(|member| member.eq_ignore_ascii_case(wanted) || member.eq_ignore_ascii_case("all"))
    })
}

fn content_id<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<String, D::Error> {
    match serde_json::Value::deserialize(json)? {
        serde_json::Value::String(id) if !id.trim().is_empty() => Ok(id.trim().into()),
        serde_json::Value::Number(id) if id.is_u64() => Ok(id.to_string()),
        _ => Err(D::Error::custom("`content_id` must be text or a whole number")),
    }
}

fn territory<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<String, D::Error> {
    territory::parse(&String::deserialize(json)?).map_err(D::Error::custom)
}

fn moment<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<Option<i64>, D::Error> {
    let Some(text) = Option::<String>::deserialize(json)? else { return Ok(None) };
    match text.trim().parse::<jiff::Timestamp>() {
        Ok(time) => Ok(Some(time.as_second())),
        // Catalogues write this for "no end", and it is just past the last instant that the parser takes.
        Err(_) if text.starts_with("9999-12-3") => Ok(Some(jiff::Timestamp::MAX.as_second())),
        Err(_) => Err(D::Error::custom(format!(
            "{} is not a time with a zone, such as `2027-01-14T23:59:59Z`",
            quoted(&text)
        ))),
    }
}

/// `null` allows nothing, just as `[]` does.
fn stated<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<Option<Vec<String>>, D::Error> {
    Ok(Some(Option::deserialize(json)?.unwrap_or_default()))
}
