//! Prints the tables of "What the mark survives" in `docs/tracing.md`.
//!
//! It takes the folder of footage, a folder to work in, and perhaps words that pick rows by their names. Each result is
//! kept in the second folder, and is not worked out again while its file is there.

mod decoded;
mod quality;
mod reel;
mod rows;
mod trial;
mod work;

use std::path::Path;

use crate::decoded::Decoded;
use crate::reel::{LONG, Reel, SHORT};
use crate::rows::{RE_ENCODINGS, ROWS, Row};
use crate::trial::Trial;
use crate::work::{Result, kept};

const HEAD: &str = "| Leak | Right | Wrong | Unread | Right, fixed camera | Leaker's bound | Innocents named | \
                    Named, resampled | Target | Cost |\n|---|--:|--:|--:|--:|--:|--:|--:|---|--:|";

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [footage, study, words @ ..] = arguments.as_slice() else {
        return Err("usage: robustness_study FOOTAGE FOLDER [WORD]...".into());
    };
    let (footage, study) = (std::path::absolute(footage)?, std::path::absolute(study)?);
    let is_picked =
        |name: &str| words.is_empty() || words.iter().any(|word| name.to_lowercase().contains(&word.to_lowercase()));
    for (plan, rows) in [(&LONG, ROWS), (&SHORT, &ROWS[..RE_ENCODINGS])] {
        let is_row_picked = |(_, row): &(usize, &Row)| is_picked(&format!("{}: {}", plan.name, row.name()));
        let rows: Vec<_> = rows.iter().enumerate().filter(is_row_picked).collect();
        if !rows.is_empty() {
            let reel = Reel::open(plan, &footage, &study)?;
            println!("From {}, at a bound of {:e}:\n\n{HEAD}", plan.name, plan.bound);
            let mut title = Decoded::new(&reel);
            for (number, row) in rows {
                println!("{}", line(&mut title, row, number, &footage)?);
            }
            println!();
        }
    }
    if is_picked("quality") {
        print!("{}", quality::table(&Reel::open(&LONG, &footage, &study)?)?);
    }
    Ok(())
}

fn line(title: &mut Decoded, row: &Row, number: usize, footage: &Path) -> Result<String> {
    let reel = title.reel;
    let file = row.name().to_lowercase().replace(|letter: char| !letter.is_ascii_alphanumeric(), "-") + ".json";
    let trial: Trial = kept(&reel.folder.join(file), || Trial::run(title, row, number, footage))?;
    let [right, wrong, unread] = ['+', 'x', '?'].map(|outcome| trial.outcomes.matches(outcome).count());
    let fixed: String = trial.outcomes.chars().zip(reel.positions()).filter_map(|(it, is)| is.then_some(it)).collect();
    let is_innocent_named = trial.innocent.is_some_and(|bound| bound <= reel.plan.bound);
    let rate = row.target.map(|target| (trial.resampled(reel.plan.bound), target));
    let is_missed = is_innocent_named || rate.is_some_and(|(rate, target)| rate < target.into());
    let cells = [
        row.name(),
        right.to_string(),
        wrong.to_string(),
        unread.to_string(),
        format!("{} of {}", fixed.matches('+').count(), fixed.len()),
        trial.leaker.map_or("–".into(), |bound| format!("{bound:.0e}")),
        if is_innocent_named { "**some**" } else { "0" }.into(),
        rate.map_or("–".into(), |(rate, _)| format!("{rate:.1}%")),
        row.target.map_or("No innocent".into(), |target| format!("{target}%"))
            + if is_missed { ", **missed**" } else { "" },
        format!("{:.1}×", trial.cost),
    ];
    Ok(format!("| {} |", cells.join(" | ")))
}
