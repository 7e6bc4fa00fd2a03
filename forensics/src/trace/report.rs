//! The result of a trace. Its JSON is a stored format: fields may be added, and never renamed or removed.

use catgate_core::text::quoted;
use catgate_media::Exhibits;
use serde::Serialize;

use super::decoder::Decoder;
use crate::input::Input;

pub(super) const VERSION: u32 = 1;

#[derive(Debug, Serialize)]
pub struct Report {
    pub(super) v: u32,
    pub title: String,
    /// Strongest first, as are the leads.
    pub accused: Vec<Finding>,
    pub leads: Vec<Finding>,
    /// Only when nobody is accused, and more footage could change that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub more_footage: Option<MoreFootage>,
    pub pattern: String,
    /// The positions of the pattern that are not `?`.
    pub read: usize,
    pub search: Searched,
    /// Only for a trace of pictures.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub footage: Option<Footage>,
    pub inputs: Vec<Input>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub session: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    pub bound: f64,
    /// Of the positions read.
    pub agreed: u32,
    /// The position of the pattern's first symbol.
    pub position: u64,
    pub kids: Vec<String>,
    pub decoder: Decoder,
    /// Their own variant at each position of the pattern.
    #[serde(skip)]
    pub(super) served: String,
}

/// What was seen of the title in a leak.
#[derive(Debug, Serialize)]
pub struct Footage {
    /// The first and the last second of the title, unless it is live.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<[f64; 2]>,
    /// How the title lies in the picture, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<String>,
    #[serde(skip)]
    pub exhibits: Exhibits,
}

#[derive(Debug, Serialize)]
pub struct Searched {
    pub candidates: usize,
    /// The first and last position at which the pattern was tried.
    pub starts: [u64; 2],
    pub kids: Vec<String>,
    /// For each candidate.
    pub tests: u64,
}

/// What would name a leaker 99 times in 100.
#[derive(Debug, Serialize)]
pub struct MoreFootage {
    pub positions: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<u64>,
    /// The kind of leak that the figure is for.
    pub assuming: &'static str,
}

/// A finding in words, as it follows a label in a terminal.
pub fn describe(finding: &Finding, report: &Report) -> String {
    let account = finding.account.as_deref().map(|account| format!(", account {}", quoted(account)));
    let keys: Vec<_> = finding.kids.iter().map(|kid| quoted(kid)).collect();
    format!(
        "playback session {}{}\n       {} of {} positions agree, from position {} under key {}\n       \
         the chance that any innocent candidate fits as well is at most {:.1e}",
        quoted(&finding.session),
        account.unwrap_or_default(),
        finding.agreed,
        report.read,
        finding.position,
        keys.join(" and then "),
        rounded_up(finding.bound),
    )
}

/// A time in a title, as a player shows it.
pub fn clock(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    format!("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60)
}

/// To two digits, so that what is printed is still a bound.
pub(super) fn rounded_up(bound: f64) -> f64 {
    let unit = 10_f64.powf(bound.log10().floor() - 1.0);
    (bound / unit).ceil() * unit
}
