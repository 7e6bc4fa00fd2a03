//! A trace as one HTML file, which has no script and loads nothing.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use catgate_control::{Result, time};
use catgate_core::config::Variant;
use catgate_media::jpeg;
use catgate_media::reader::{Exhibit, Reading, Size};
use indicatif::HumanCount;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::trace::decoder::Decoder;
use crate::trace::report::{Finding, Report, clock, rounded_up};
use crate::trace::search::ACCUSE_AT;

/// A page with more would not open.
const POSITIONS_SHOWN: usize = 4000;
/// What differs between A and B is shown this many times larger.
const GAIN: i32 = 12;

/// `found_at` is the leak's address.
pub fn page(report: &Report, found_at: Option<&str>, now: i64) -> Result<String> {
    let exhibits = report.footage.iter().flat_map(|footage| footage.exhibits.chosen());
    let moments = exhibits.map(|(reading, exhibit)| moment(reading, exhibit)).collect::<Result<Vec<_>>>()?;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Evidence: " (report.title) }
                style { (PreEscaped(include_str!("../../review/html/report.css"))) (PreEscaped(include_str!("page.css"))) }
            }
            body {
                p.faint { "Watermark evidence · " (time::show(now)) }
                (verdict(report))
                (facts(report, found_at))
                @if !moments.is_empty() {
                    section {
                        h2 { "The leak beside the title" }
                        p.faint { "The mark is in the brightness, so pictures are compared in grey." }
                        @for moment in moments { (moment) }
                    }
                }
                section {
                    h2 { "The pattern" }
                    p.faint { "Each viewer is served variant A or B at each position of the title." }
                    @for finding in &report.accused { (pattern(report, Some(finding))) }
                    @if report.accused.is_empty() { (pattern(report, None)) }
                }
                (bound(report))
                section {
                    h2 { "Inputs" }
                    table.inputs {
                        tr { th { "Name" } th { "SHA-256" } }
                        @for input in &report.inputs { tr { td { bdi { (input.name) } } td { code { (input.sha256) } } } }
                    }
                    @for warning in &report.warnings { p.faint { "Warning: " (warning) } }
                }
                footer.faint {
                    "A trace names the holder of a token, and not a person: tokens can be stolen. "
                    "This page identifies a subscriber, so do not attach it to a takedown notice."
                }
            }
        }
    };
    Ok(page.into_string())
}

fn verdict(report: &Report) -> Markup {
    html! {
        h1 {
            "This copy of “" bdi { (report.title) } "”"
            @if report.accused.is_empty() { " names nobody" } @else { " was served to " }
            @for (index, finding) in report.accused.iter().enumerate() {
                @if index > 0 { " and " }
                bdi.named { (finding.session) }
            }
        }
        ul.figures {
            @if let Some(finding) = report.accused.first() {
                li { strong { (scientific(finding.bound)) } "chance, at most, that an innocent fits as well" }
                li { strong { (finding.agreed) " of " (report.read) } "positions agree" }
            } @else {
                li { strong { (report.read) " of " (report.pattern.len()) } "positions read" }
            }
            li { strong { (HumanCount(report.search.candidates as u64)) } "candidate" @if report.search.candidates != 1 { "s" } }
        }
    }
}

fn facts(report: &Report, found_at: Option<&str>) -> Markup {
    let footage = report.footage.as_ref();
    html! {
        dl {
            @for finding in &report.accused {
                dt { "Playback session" }
                dd {
                    code { bdi { (finding.session) } }
                    @if let Some(account) = &finding.account { ", of account " code { bdi { (account) } } }
                    ", under key " code { (finding.kids.join(", then ")) }
                }
            }
            @if let Some(url) = found_at { dt { "Found at" } dd { code { bdi { (super::address::shown(url, report)) } } } }
            @if let Some([from, to]) = footage.and_then(|footage| footage.seconds) {
                dt { "Part of the title" } dd { (clock(from)) " to " (clock(to)) }
            }
            @if let Some(placement) = footage.and_then(|footage| footage.placement.as_ref()) {
                dt { "The picture" } dd { (placement) }
            }
        }
    }
}

fn moment(reading: &Reading, exhibit: &Exhibit) -> Result<Markup> {
    let (letter, variant) = if reading.variant == Some(Variant::B) { ("B", &exhibit.b) } else { ("A", &exhibit.a) };
    let apart = exhibit.a.iter().zip(&exhibit.b).map(|(&a, &b)| 128 + GAIN * (i32::from(b) - i32::from(a)));
    let apart: Vec<_> = apart.map(|level| level.clamp(0, 255) as u8).collect();
    let figure = |pixels: &[u8], size: Size, caption: &str| -> Result<_> {
        let source = format!("data:image/jpeg;base64,{}", BASE64_STANDARD.encode(jpeg(pixels, size)?));
        Ok(html! { figure { img src=(source) alt=(caption); figcaption.faint { (caption) } } })
    };
    Ok(html! {
        h3 { (clock(reading.leak_seconds)) " into the leak, position " (reading.position) " reads as " span class=(letter) { (letter) } }
        div.frames style=(format!("--shape: {} / {}", exhibit.size.0, exhibit.size.1)) {
            (figure(&exhibit.leak, exhibit.leak_size, "The leak, as found")?)
            (figure(&exhibit.registered, exhibit.size, "The leak, laid on the title")?)
            (figure(variant, exhibit.size, &format!("The title, variant {letter}"))?)
            (figure(&apart, exhibit.size, &format!("B less A, ×{GAIN}"))?)
        }
    })
}

fn pattern(report: &Report, finding: Option<&Finding>) -> Markup {
    let first = finding.map_or(report.search.starts[0], |finding| finding.position);
    let mut served = finding.map_or("", |finding| &finding.served).chars();
    let cell = |symbol: char| html! { span class=(if symbol == '?' { 'U' } else { symbol }) { (symbol) } };
    html! {
        h3 {
            "Read from the leak"
            @if let Some(finding) = finding { " (above), and served to " bdi { (finding.session) } " (below)" }
            @if finding.is_some() || report.search.starts[1] == first { ", from position " (first) }
        }
        div.pattern {
            @for (shown, position) in report.pattern.chars().take(POSITIONS_SHOWN).zip(first..) {
                @let served = served.next();
                div.differs[shown != '?' && served.is_some_and(|served| served != shown)] title=(position) {
                    (cell(shown)) @if let Some(served) = served { (cell(served)) }
                }
            }
        }
        p.faint {
            "A ? could not be read, and counts for nothing." @if finding.is_some() { " A pair that differs is outlined." }
            @if report.pattern.len() > POSITIONS_SHOWN { " Only the first " (POSITIONS_SHOWN) " are shown." }
        }
    }
}

fn bound(report: &Report) -> Markup {
    let (search, best) = (&report.search, report.accused.first());
    html! {
        section {
            h2 { "The bound" }
            p.prose {
                "Each viewer's pattern is derived from a secret key, so an innocent viewer's is independent of the leak, \
                 however the leak was made. The pattern was read from the pictures alone, with no candidate in view. "
                @if best.is_some_and(|finding| finding.decoder == Decoder::Sequential) {
                    "The test was looked at after every position. Its bound holds for the whole watch at once, over all "
                    (HumanCount(search.candidates as u64)) " candidates and every moment at which a source may have begun."
                } @else {
                    "The bound counts every try: " (HumanCount(search.tests)) " for each candidate, times "
                    (HumanCount(search.candidates as u64)) "."
                }
            }
            p.prose {
                "Someone is named only when the bound is at most " (scientific(ACCUSE_AT)) ". "
                @match best {
                    Some(finding) => { "Here it is " strong { (scientific(finding.bound)) } "." }
                    None => "No candidate reaches that.",
                }
            }
        }
    }
}

fn scientific(bound: f64) -> Markup {
    let text = format!("{:.1e}", if bound == ACCUSE_AT { bound } else { rounded_up(bound) });
    let (digits, power) = text.split_once('e').unwrap_or((&text, "0"));
    html! { @if digits != "1.0" { (digits) " × " } "10" sup { (power.replace('-', "−")) } }
}
