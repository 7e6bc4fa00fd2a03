//! Printing "safe to enforce?".

use anstream::println;
use catgate_forensics::review::{Readiness, Verdict};

use crate::print::{BAD, FAINT, GOOD, STRONG};

const ROWS_SHOWN: usize = 10;

pub(super) fn show(readiness: &Readiness) {
    let style = match readiness.verdict {
        Verdict::Safe => GOOD,
        Verdict::Unsafe => BAD,
        Verdict::Check | Verdict::Unknown => STRONG,
    };
    let (answer, sentences) = readiness.explained();
    println!("\nSafe to enforce? {style}{answer}.{style:#}");
    sentences.iter().for_each(|sentence| println!("  {sentence}"));

    let inert = |name: &str| name.escape_debug().to_string();
    let shown = readiness.tables().flat_map(|(_, rows)| rows.into_iter().take(ROWS_SHOWN));
    let width = shown.map(|(name, _)| inert(name).chars().count()).fold("Reason".len(), usize::max);
    for (heading, rows) in readiness.tables() {
        println!("\n  {FAINT}{heading:width$}  Requests  Would stop  Of token holders{FAINT:#}");
        for (name, row) in rows.iter().take(ROWS_SHOWN) {
            println!(
                "  {:width$}  {:8}  {:10}  {:16}",
                inert(name),
                row.requests,
                row.would_stop,
                row.of_token_holders
            );
        }
        if rows.len() > ROWS_SHOWN {
            println!("  {FAINT}and {} more, which --json lists{FAINT:#}", rows.len() - ROWS_SHOWN);
        }
    }
}
