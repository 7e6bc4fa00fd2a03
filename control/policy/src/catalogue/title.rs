//! A title as an export gives it, and the ways in which exports write its values.

use catgate_core::config::Window;
use catgate_core::text::quoted;

use crate::table::heading;
use crate::{Error, Result, territory, time};

/// For each limit that an entry may leave out, the stems of other names for it.
const LIMITS: [(&str, &[&str]); 2] =
    [("platforms", &["platform", "device"]), ("monetization", &["moneti", "businessmodel", "offertype"])];
const EXCLUSIONS: [&str; 5] = ["exclud", "exclusion", "except", "block", "blackout"];
/// Each would narrow the territory or the times beside it.
const REFINEMENTS: [&str; 6] = ["region", "regions", "subdivision", "starttime", "endtime", "timezone"];

pub(super) struct Title {
    pub content_id: String,
    pub availability: Vec<Entry>,
    /// Keys that are the catalogue's own business, unless they look like a limit.
    pub other_keys: Vec<String>,
}

pub(super) struct Entry {
    pub territories: Vec<String>,
    pub start_at: Option<i64>,
    pub end_at: Option<i64>,
    pub monetization: Option<Vec<String>>,
    pub platforms: Option<Vec<String>>,
    pub other_keys: Vec<String>,
}

impl Title {
    /// A remark on each unknown key that was probably meant to limit the entry.
    pub fn ignored_limits(&self, entry: &Entry) -> Vec<String> {
        let is_missing = [entry.platforms.is_none(), entry.monetization.is_none()];
        let remarks = entry.other_keys.iter().chain(&self.other_keys).filter_map(|key| {
            let name = heading(key);
            let has_stem = |stems: &[&str]| stems.iter().any(|stem| name.contains(stem));
            if has_stem(&EXCLUSIONS) {
                let advice = "to leave a country out, give it an entry with no times";
                return Some(format!("has the key {}, which is ignored; {advice}", quoted(key)));
            }
            if REFINEMENTS.contains(&name.as_str()) {
                let advice = "a region goes in `territory`, as `US-NY`, and a whole time in `start_at` or `end_at`";
                return Some(format!("has the key {}, which is ignored; {advice}", quoted(key)));
            }
            let mut missing = LIMITS.iter().zip(is_missing).filter(|(_, is_missing)| *is_missing);
            let ((meant, _), _) = missing.find(|((meant, stems), _)| has_stem(stems) || is_typo(&name, meant))?;
            Some(format!(
                "has no `{meant}`, so it sets no such limit; if {} means that, rename it to `{meant}` in each entry",
                quoted(key)
            ))
        });
        remarks.collect()
    }
}

impl Entry {
    /// An empty list allows nothing.
    pub fn has_empty_list(&self) -> bool {
        [&self.monetization, &self.platforms].into_iter().flatten().any(Vec::is_empty)
    }

    pub fn grants_nothing(&self) -> bool {
        self.has_empty_list() || self.start_at.or(self.end_at).is_none()
    }
}

/// A list that the export leaves out sets no limit.
pub(super) fn includes(list: Option<&[String]>, wanted: &str) -> bool {
    list.is_none_or(|list| {
        list.iter().any(|member| member.eq_ignore_ascii_case(wanted) || member.eq_ignore_ascii_case("all"))
    })
}

/// The members of a list that is written in one piece of text.
pub(super) fn members(text: &str) -> Vec<String> {
    text.split([',', ';', '|', '\n']).map(str::trim).filter(|member| !member.is_empty()).map(String::from).collect()
}

pub(super) fn parse_territories(text: &str) -> Result<Vec<String>> {
    let one = |code: &str| if territory::is_world(code) { Ok(Window::WORLD.into()) } else { territory::parse(code) };
    let mut territories = Vec::new();
    for member in members(text) {
        // The error is for the whole, since `United Kingdom` is one mistake and not two.
        match member.split_whitespace().map(one).collect::<Result<Vec<_>>>() {
            Ok(codes) => territories.extend(codes),
            Err(_) => territories.push(one(&member)?),
        }
    }
    if territories.is_empty() { Err(Error::new("the territory is empty")) } else { Ok(territories) }
}

/// The first permitted second.
pub(super) fn parse_start(text: &str) -> Result<i64> {
    let text = text.trim();
    let in_full = if time::is_date(text) { format!("{text}T00:00:00Z") } else { text.into() };
    match in_full.parse::<jiff::Timestamp>() {
        // Unlike a command's times, a catalogue's may be from before 1970.
        Ok(time) => Ok(time.as_second()),
        // Catalogues write this for "no end", and it is just past the last instant that the parser takes.
        Err(_) if text.starts_with("9999-12-3") || text == "253402300799" => Ok(jiff::Timestamp::MAX.as_second()),
        Err(_) => time::parse_start(text),
    }
}

/// The last permitted second, which for a date is that day's last.
pub(super) fn parse_end(text: &str) -> Result<i64> {
    match text.trim() {
        "0" => Err(Error::new("an end of `0` could mean 1970 or no end: for no end, write `null`")),
        date if time::is_date(date) => parse_start(&format!("{date}T23:59:59Z")),
        _ => parse_start(text),
    }
}

/// Whether two words differ by at most two slips of the finger.
fn is_typo(word: &str, meant: &str) -> bool {
    fn within(one: &[u8], other: &[u8], slips: usize) -> bool {
        match (one, other) {
            ([], rest) | (rest, []) => rest.len() <= slips,
            ([first, rest @ ..], [second, others @ ..]) if first == second => within(rest, others, slips),
            ([_, rest @ ..], [_, others @ ..]) => {
                slips > 0 && [(rest, others), (rest, other), (one, others)].iter().any(|(a, b)| within(a, b, slips - 1))
            }
        }
    }
    within(word.as_bytes(), meant.as_bytes(), 2)
}
