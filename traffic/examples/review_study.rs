//! Prints the tables of `docs/log-review.md`. Given a file's name, it writes the day's log there instead.
//!
//! Usage: `review_study [SEED [SESSIONS [FILE]]]`

use std::collections::BTreeMap;
use std::error::Error;

use catgate_forensics::review::{Review, Settings};
use catgate_traffic::score::{self, Score};
use catgate_traffic::{CASES, Day, Households, Truth};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let seed = arguments.next().map_or(Ok(1), |seed| seed.parse())?;
    let day = Day { seed, sessions: arguments.next().map_or(Ok(100_000), |sessions| sessions.parse())? };
    if let Some(path) = arguments.next() {
        day.write(std::io::BufWriter::new(std::fs::File::create(path)?))?;
        return Ok(());
    }

    let (mut review, mut failure) = (Review::new(Settings::default()), None);
    let planted = day.play(|_, record| failure = failure.take().or_else(|| review.add(record).err()));
    let report = failure.map_or_else(|| review.finish(), Err)?;
    let outcomes = score::outcomes(&planted, &report.findings);
    println!("{} playback sessions, {} requests\n", planted.len(), report.summary.requests);

    let row =
        |name: &str, score: Score| println!("| {name} | {} | {} | {} |", score.sessions, score.found, score.revocable);
    println!("| Case | Playback sessions | Found | Revocable |\n|---|--:|--:|--:|");
    for cases in CASES.chunk_by(|one, other| one.truth == other.truth) {
        cases.iter().for_each(|case| row(case.name, Score::of(&outcomes, |planted| planted.case.name == case.name)));
        if let truth @ (Truth::Innocent | Truth::Shared) = cases[0].truth {
            let score = Score::of(&outcomes, |planted| planted.case.truth == truth);
            row(&format!("**{truth:?}: {:.3}%**", score.percent_found()), score);
        }
    }

    let mut missed = BTreeMap::<_, usize>::new();
    for outcome in outcomes.iter().filter(|outcome| outcome.planted.case.truth == Truth::Shared && !outcome.is_found) {
        let planted = outcome.planted;
        let title = if planted.is_live { "live" } else { "on demand" };
        *missed.entry((title, planted.packaging, if planted.has_look_ups { "yes" } else { "no" })).or_default() += 1;
    }
    println!("\n| Title | Packaging | Look-ups | Sharing missed |\n|---|---|---|--:|");
    missed
        .iter()
        .for_each(|((title, packaging, look_ups), count)| println!("| {title} | {packaging} | {look_ups} | {count} |"));

    let households = Households { seed, accounts: 50 };
    println!("\n| Account | Really shared | Found, of {} |\n|---|---|--:|", households.accounts);
    for (household, found) in score::shared_accounts(households).ok_or("review could not keep its temporary file")? {
        println!("| {} | {} | {found} |", household.name, if household.is_shared { "yes" } else { "no" });
    }
    Ok(())
}
