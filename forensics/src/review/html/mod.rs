//! The report as one HTML file, which has no script and loads nothing.

mod chart;

use std::collections::BTreeMap;

use indicatif::HumanCount;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use self::chart::time;
use super::summary::Affected;
use super::{Finding, Readiness, Report};

/// Of each kind. A page with more would not open.
const FINDINGS_SHOWN: usize = 200;

pub fn page(report: &Report) -> String {
    let (summary, findings) = (&report.summary, &report.findings);
    let refused = summary.refused.values().map(|affected| affected.requests).sum();
    let revocable = findings.iter().filter(|finding| finding.revocable).count();
    let figures = [
        (summary.requests, "requests"),
        (summary.sessions, "playback sessions"),
        (refused, "refused"),
        (findings.len() as u64, "findings"),
        (revocable as u64, "revocable"),
        (report.damage.broken_lines, "broken lines"),
    ];
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "catgate log review" }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            body {
                h1 { "Log review" }
                @if let Some(span) = summary.span { p.faint { (time(span.from)) " to " (time(span.to)) ", UTC" } }
                ul.figures { @for (count, name) in figures { li { strong { (HumanCount(count)) } (name) } } }
                @if let Some(observed) = &summary.observed { (readiness(observed)) }
                section {
                    h2 { "Refusals" }
                    (chart::refusals(summary))
                    (reasons(&summary.refused, summary.requests, Some(&chart::colours(summary)), "Nothing was refused."))
                }
                section {
                    h2 { "What report-only rules would have refused" }
                    (reasons(&summary.would_deny, summary.requests, None, "Nothing."))
                }
                section {
                    h2 { "Findings" }
                    @if findings.is_empty() { p.faint { "None." } }
                    @for of_kind in findings.chunk_by(|one, other| one.kind == other.kind) { (kind(of_kind)) }
                }
                @if !report.damage.warnings.is_empty() {
                    section { h2 { "Broken lines" } @for warning in &report.damage.warnings { p { (warning) } } }
                }
            }
        }
    };
    page.into_string()
}

fn readiness(readiness: &Readiness) -> Markup {
    let (answer, sentences) = readiness.explained();
    html! {
        section {
            h2 { "Safe to enforce? " (answer) "." }
            p { (sentences.join(" ")) }
            @for (heading, rows) in readiness.tables() {
                table.reasons {
                    tr { th { (heading) } th { "Requests" } th { "Would stop" } th { "Of token holders" } }
                    @for (name, row) in rows.into_iter().take(FINDINGS_SHOWN) {
                        tr {
                            td { bdi { (name) } }
                            @for count in [row.requests, row.would_stop, row.of_token_holders] { td { (HumanCount(count)) } }
                        }
                    }
                }
            }
        }
    }
}

fn reasons(reasons: &BTreeMap<String, Affected>, total: u64, colours: Option<&[&str]>, if_none: &str) -> Markup {
    let mut reasons: Vec<_> = reasons.iter().collect();
    reasons.sort_by_key(|(_, affected)| std::cmp::Reverse(affected.requests));
    html! {
        @if reasons.is_empty() { p.faint { (if_none) } } @else {
            table.reasons {
                tr { th { "Reason" } th { "Requests" } th { "Of all" } th { "Playback sessions" } }
                @for (reason, affected) in reasons {
                    tr {
                        td {
                            @if let Some(colours) = colours { span class={ "key " (chart::class(colours, reason)) } {} }
                            code { (reason) }
                        }
                        td { (HumanCount(affected.requests)) }
                        td { (format!("{:.3}%", 100.0 * affected.requests as f64 / total.max(1) as f64)) }
                        td { (HumanCount(affected.sessions)) }
                    }
                }
            }
        }
    }
}

fn kind(findings: &[Finding]) -> Markup {
    html! {
        details open[findings.len() <= 20 || findings[0].revocable] {
            summary { code { (findings[0].kind) } " " span.faint { (HumanCount(findings.len() as u64)) } }
            table.findings {
                tr { th { "Who" } th { "When" } th { "Evidence" } th { "Networks" } }
                @for finding in findings.iter().take(FINDINGS_SHOWN) { (row(finding)) }
            }
            @if findings.len() > FINDINGS_SHOWN {
                p.faint { (findings.len() - FINDINGS_SHOWN) " more are in the output of " code { "--json" } "." }
            }
        }
    }
}

fn row(finding: &Finding) -> Markup {
    let ((what, id), evidence) = (finding.subject(), &finding.evidence);
    let unlisted = evidence.network_count - evidence.networks.len();
    html! {
        tr {
            td {
                div.faint { (what) @if finding.revocable { " " mark { "revocable" } } }
                code { bdi { (id) } }
                @if let Some(account) = finding.owner() { div.faint { "account " bdi { (account) } } }
            }
            td { (time(finding.from)) div.faint { "for " (finding.lasted()) } }
            td { ul { @for sentence in evidence.explained() { li { (sentence) } } } }
            td {
                @for network in &evidence.networks { div { (network) } }
                @if unlisted > 0 { div.faint { "and " (unlisted) " more" } }
            }
        }
    }
}
