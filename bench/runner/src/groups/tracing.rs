//! Tracing a million candidates, beside the hashes that it cannot do without.

use std::fmt::Write;

use catgate_control::progress::Progress;
use catgate_core::config::Bias;
use catgate_core::watermark::BLOCK_POSITIONS;
use catgate_forensics::candidates::Candidates;
use catgate_forensics::trace::{self, Leak, Reading, Start, Title};
use catgate_media::prepare::POLICY_LINES;
use rayon::prelude::*;

use super::group::Group;
use crate::base::Result;
use crate::fixture::Fixture;
use crate::row::Row;
use crate::timing::{interleaved, subject, timed};

pub const GROUP: Group = Group {
    name: "tracing",
    title: "Tracing",
    method: "Natively, on all cores: 1,000,000 candidates, a uniform pattern of 64 positions, and a known start. The \
        baseline computes each candidate's two keyed hashes, from ids that lie in order in memory. Reading the list \
        from its file is a row of its own.",
    run,
};

const CANDIDATES: u64 = 1_000_000;
const POSITIONS: u64 = 64;

fn run() -> Result<Vec<Row>> {
    let ids: Vec<_> =
        (1..=CANDIDATES).map(|n| format!("sess_{:016x}", n.wrapping_mul(0x9e37_79b9_7f4a_7c15))).collect();
    let mut list = String::from("session,account\n");
    ids.iter().enumerate().try_for_each(|(index, id)| writeln!(list, "{id},account-{}", index / 3))?;
    let fixture = Fixture::with(POLICY_LINES, &[("sessions.csv", &list)])?;
    let read = || Ok(Candidates::from_list(&fixture.path("sessions.csv"), Progress::Hidden)?);

    let (title, candidates, leaker) = (Title::find(&fixture.policy, "title_12345", None)?, read()?, &ids[654_321]);
    let key = title.markings(|_, _| true).pop().ok_or("the policy has no watermark key")?.key;
    let pattern: Vec<_> = (0..POSITIONS).map(|position| Some(key.variant(Bias::Uniform, leaker, position))).collect();

    let hashes = || {
        let hash = |id: &String| (0..POSITIONS / BLOCK_POSITIONS).fold(0, |all, block| all ^ key.block(id, block)[0]);
        Ok(std::hint::black_box(ids.par_iter().map(hash).reduce(|| 0, |a, b| a ^ b)))
    };
    let traced = || {
        let (reading, start) = (Reading(pattern.clone()), Start::Positions(0..=0));
        let leak = Leak { reading, start, position_seconds: None, footage: None, inputs: Vec::new() };
        let (report, time) = timed(|| Ok(trace::trace(&title, leak, &candidates, None, Progress::Hidden)?))?;
        let is_right = report.accused.iter().map(|finding| &finding.session).eq([leaker]);
        if is_right { Ok(time) } else { Err("the leaker alone should be named".into()) }
    };
    let [floor, tracing, reading] =
        interleaved(5, 1, [subject(|| Ok(timed(hashes)?.1)), subject(traced), subject(|| Ok(timed(read)?.1))])?;
    Ok(vec![
        Row::cost("Tracing 1,000,000 candidates, against their hashes alone", tracing, floor).at_most(2.0),
        Row::new("Reading their list, with accounts", reading.as_secs_f64(), " s"),
    ])
}
