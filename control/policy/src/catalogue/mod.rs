//! Reading a catalogue's export of rights, as JSON or CSV.

mod csv;
mod json;
mod members;
mod title;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::Path;

use catgate_core::config::Window;
use catgate_core::text::quoted;
use serde::Serialize;

use self::title::{Entry, Title, includes};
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

/// Each thing that is worth saying about entries, with the first that it is true of and how many more there are.
#[derive(Default)]
struct Remarks(BTreeMap<String, (String, usize)>);

impl Catalogue {
    pub fn read(path: &Path, offer: &Offer) -> Result<Self> {
        let (text, mut warnings) = (input::read_text(path)?, Vec::new());
        let titles = match text.trim_start().chars().next() {
            // Most likely an export that failed, and it would take every title off the air.
            None => return Err(Error::file("read", path, "it is empty").help("a catalogue with no titles is `[]`")),
            Some('[' | '{') => json::read(&text, &mut warnings),
            Some(_) => csv::read(&text, &mut warnings),
        };
        let titles = titles.map_err(|error| error.context(format!("cannot read `{}`", path.display())))?;
        Self::compile(titles, offer, warnings).map_err(|error| error.context(format!("in `{}`", path.display())))
    }

    fn compile(titles: Vec<Title>, offer: &Offer, warnings: Vec<String>) -> Result<Self> {
        let mut catalogue = Self { titles: Vec::with_capacity(titles.len()), warnings };
        let (mut seen, mut remarks) = (HashSet::new(), Remarks::default());
        for title in titles {
            let windows = windows(&title, offer, &mut remarks)?;
            if !seen.insert(title.content_id.clone()) {
                return Err(Error::new(format!("{} is listed twice", quoted(&title.content_id)))
                    .help("put all of its entries in one `availability`"));
            }
            catalogue.titles.push((title.content_id, windows));
        }
        for (remark, (place, more)) in remarks.0 {
            let more = if more > 0 { format!(" (and {more} more)") } else { String::new() };
            catalogue.warnings.push(format!("the entry for {place}{more} {remark}"));
        }
        Ok(catalogue)
    }
}

fn windows(title: &Title, offer: &Offer, remarks: &mut Remarks) -> Result<Vec<Window>> {
    let mut territories: BTreeMap<_, BTreeSet<&str>> = BTreeMap::new();
    for entry in &title.availability {
        let place = || format!("{} in {}", quoted(&title.content_id), entry.territories.join(" "));
        for remark in title.ignored_limits(entry) {
            remarks.note(remark, place);
        }
        if !allows(entry, offer) {
            continue;
        }
        match (entry.start_at, entry.end_at) {
            (None, None) => remarks
                .note("has neither `start_at` nor `end_at`, which means no rights; give a start to grant them", place),
            (Some(start), Some(end)) if end < start => {
                return Err(Error::new(format!("the window of {} ends before it starts", place())));
            }
            period => territories.entry(period).or_default().extend(granted(title, entry)?),
        }
        if offer.platform.is_none() && !includes(entry.platforms.as_deref(), "all") {
            remarks.note("is for some platforms only, and plays on all, since the route sets no `platform`", place);
        }
    }
    let window =
        |((from, to), places): (_, BTreeSet<&str>)| Window { territories: Vec::from_iter(places).join(" "), from, to };
    Ok(territories.into_iter().map(window).collect())
}

/// An entry's territories. The whole world leaves out those of the title's entries that say "no rights".
fn granted<'t>(title: &'t Title, entry: &'t Entry) -> Result<Vec<&'t str>> {
    if !entry.territories.iter().any(|territory| territory == Window::WORLD) {
        return Ok(entry.territories.iter().map(String::as_str).collect());
    }
    let withheld =
        title.availability.iter().filter(|other| other.grants_nothing()).flat_map(|other| &other.territories);
    let withheld: Vec<&str> = withheld.map(String::as_str).filter(|&territory| territory != Window::WORLD).collect();
    match withheld.iter().find(|territory| territory.contains('-')) {
        Some(region) => Err(Error::new(format!(
            "{} has the whole world and no rights in {region}, and only a country can be left out of the world",
            quoted(&title.content_id)
        ))),
        None if withheld.is_empty() => Ok(vec![Window::WORLD]),
        None => Ok(territory::countries()
            .map(|country| -> &str { country })
            .filter(|country| !withheld.contains(country))
            .collect()),
    }
}

fn allows(entry: &Entry, offer: &Offer) -> bool {
    let (kinds, platforms) = (entry.monetization.as_deref(), entry.platforms.as_deref());
    !entry.has_empty_list()
        && (offer.monetization.is_empty() || offer.monetization.iter().any(|kind| includes(kinds, kind)))
        && offer.platform.as_ref().is_none_or(|platform| includes(platforms, platform))
}

impl Remarks {
    fn note(&mut self, remark: impl Into<String>, place: impl FnOnce() -> String) {
        self.0.entry(remark.into()).and_modify(|(_, more)| *more += 1).or_insert_with(|| (place(), 0));
    }
}
