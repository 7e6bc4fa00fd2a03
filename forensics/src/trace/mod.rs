//! From a leaked pattern to the playback session that was served it.
//! `docs/how-it-works/watermarks.md` proves the bound.

mod advice;
pub mod coalition;
pub mod decoder;
pub mod evidence;
mod leak;
pub mod library;
mod reading;
pub mod report;
pub mod search;
mod sequential;
mod sieve;
pub mod simulate;
mod title;
pub mod watch;

use std::ops::RangeInclusive;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Bias;
use catgate_core::text::{one_of, quoted};
pub use leak::{Leak, Start};
pub use reading::Reading;
pub use title::Title;

use self::report::{Finding, Report, Searched};
use self::search::{ACCUSE_AT, Marking, Match, Search};
use crate::candidates::Candidates;

/// Where nothing says where a leak starts: two hours of 2 s segments.
const DEFAULT_STARTS: RangeInclusive<u64> = 0..=3599;

/// `bias` stands in for the policy's where the candidates are not from logs, which say what it was.
pub fn trace(
    title: &Title,
    leak: Leak,
    candidates: &Candidates,
    bias: Option<Bias>,
    progress: Progress,
) -> Result<Report> {
    let mut warnings = candidates.warnings.clone();
    let biases = bias.map_or_else(|| title.biases(), |bias| vec![bias]);
    let markings = title.markings(|kid, bias| match &candidates.logged {
        Some(logged) => logged.markings.iter().any(|marking| marking.0 == kid && marking.1 == bias),
        None => biases.contains(&bias),
    });
    let newest = markings.last().ok_or_else(|| Error::new("the policy has no watermark key"))?;
    let (reading, starts) = place(title, &leak, candidates, &mut warnings)?;

    let identities = candidates.identities();
    let search = Search::new(&reading, starts.clone(), &markings, identities.len())?;
    let matches = search.run(&identities, &progress.task("Scoring candidates", Some(identities.len() as u64)))?;
    let findings = matches.into_iter().map(|(identity, found)| Finding {
        session: identity.into(),
        served: served(identity, &found, &reading, &markings).to_string(),
        account: candidates.account(identity).map(String::from),
        bound: found.bound,
        agreed: found.tally.agreed(),
        position: found.start,
        kids: found.kids,
        decoder: found.decoder,
    });
    let (accused, leads): (Vec<_>, Vec<_>) = findings.partition(|finding| finding.bound <= ACCUSE_AT);

    let (read, tries) = (reading.shown().count(), identities.len() as f64 * search.tests() as f64);
    let more_footage =
        accused.is_empty().then(|| advice::more_footage(newest.bias, tries, read, leak.position_seconds));
    let mut kids: Vec<_> = markings.iter().map(|marking| marking.kid.clone()).collect();
    kids.dedup();
    Ok(Report {
        v: report::VERSION,
        title: title.name.into(),
        accused,
        leads,
        more_footage: more_footage.flatten(),
        pattern: reading.to_string(),
        read,
        search: Searched {
            candidates: identities.len(),
            starts: [*starts.start(), *starts.end()],
            kids,
            tests: search.tests(),
        },
        footage: leak.footage,
        inputs: [leak.inputs, candidates.inputs.clone()].concat(),
        warnings,
    })
}

/// What a match was served at each position of the reading: under its key, or its two keys, as they fit best.
fn served(identity: &str, found: &Match, reading: &Reading, markings: &[Marking]) -> Reading {
    let under = |marking: &Marking| -> Vec<_> {
        (found.start..).take(reading.0.len()).map(|at| Some(marking.key.variant(marking.bias, identity, at))).collect()
    };
    let with = |kid: Option<&String>| markings.iter().filter(|marking| Some(&marking.kid) == kid).collect::<Vec<_>>();
    let (olds, news) = (with(found.kids.first()), with(found.kids.last()));
    let patterns = olds.into_iter().zip(news).map(|(old, new)| {
        let (mut before, after) = (under(old), under(new));
        let gains = (0..before.len()).scan(0, |gain, at| {
            *gain += i32::from(before[at] == reading.0[at]) - i32::from(after[at] == reading.0[at]);
            Some((*gain, at + 1))
        });
        let (_, change) = gains.max().unwrap_or_default();
        before[change..].copy_from_slice(&after[change..]);
        before
    });
    let agreed = |pattern: &Vec<_>| pattern.iter().zip(&reading.0).filter(|(served, shown)| served == shown).count();
    Reading(patterns.max_by_key(agreed).unwrap_or_default())
}

/// The reading, and the positions at which it may start.
fn place(
    title: &Title,
    leak: &Leak,
    candidates: &Candidates,
    warnings: &mut Vec<String>,
) -> Result<(Reading, RangeInclusive<u64>)> {
    let mut reading = leak.reading.clone();
    let starts = match &leak.start {
        Start::Positions(positions) => positions.clone(),
        Start::Unknown => match candidates.logged.as_ref().and_then(|logged| logged.positions.as_ref()) {
            // Every start at which the leak overlaps what was served.
            Some(served) => served.start().saturating_sub(reading.0.len().saturating_sub(1) as u64)..=*served.end(),
            None => DEFAULT_STARTS,
        },
        // With sidecars, names hold no number.
        Start::Numbers(numbers) if !title.watermark.segments.iter().any(|name| name.has_placeholder()) => {
            numbers.clone()
        }
        Start::Numbers(numbers) => {
            let (first, last) = (*numbers.start(), *numbers.end());
            let rivals = title.rivals(last);
            if !rivals.is_empty() {
                let route = quoted(&title.route.name());
                warnings.push(format!("--start is read as on {route}; for {}, use --route", one_of(rivals)));
            }
            let position = |number| title.watermark.position_of_number(number);
            match position(last) {
                Some(last) => position(first).unwrap_or_default()..=last,
                None => {
                    // Everyone is served the same lead-in, so it is no evidence.
                    let lead_in =
                        (0..reading.0.len()).find(|&index| position(last.saturating_add(index as u64)).is_some());
                    let lead_in = lead_in.filter(|_| first == last).ok_or_else(|| {
                        Error::new(format!("segment {last} comes before the first marked one"))
                            .help("--start takes the number in a segment's name")
                    })?;
                    reading.0.drain(..lead_in);
                    warnings.push(format!(
                        "the pattern starts {lead_in} before the first marked segment; those symbols are left out"
                    ));
                    0..=0
                }
            }
        }
    };
    Ok((reading, starts))
}
