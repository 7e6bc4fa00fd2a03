//! One leak: made, read, and scored against every candidate.

use std::path::Path;

use catgate_control::progress::Progress;
use catgate_core::config::{Bias, Variant};
use catgate_core::watermark::TitleKey;
use catgate_forensics::trace::Reading;
use catgate_forensics::trace::decoder::{Decoder, Tally};
use catgate_forensics::trace::search::{Marking, Search, bound};
use serde::{Deserialize, Serialize};

use crate::decoded::Decoded;
use crate::reel::{ANOTHER, Reel, SOURCE};
use crate::rows::{Row, Source, USUAL_ENCODER};
use crate::work::{Result, decoding_seconds, ffmpeg};

pub const CANDIDATES: usize = 100_000;
const RESAMPLES: u32 = 2000;
/// Resampling draws runs of this many positions, since those of one scene fare alike.
const RUN: usize = 5;
/// A splicer changes copies after this many positions.
const SPLICE: u64 = 7;

#[derive(Serialize, Deserialize)]
pub struct Trial {
    /// For each position, `+` if it was read as a leaker was served it, `x` if as none was, and `?` if it was not read.
    pub outcomes: String,
    /// The smallest bound of a leaker, if one is at least a lead, and the same for the innocent.
    pub leaker: Option<f64>,
    pub innocent: Option<f64>,
    /// The processor time of reading, over that of decoding the leak and both variants.
    pub cost: f64,
}

impl Trial {
    /// Each `number` has its own leakers, and so its own pattern.
    pub fn run(title: &mut Decoded, row: &Row, number: usize, footage: &Path) -> Result<Self> {
        let reel = title.reel;
        let key = TitleKey::new(&[0xc3; 32], reel.plan.name);
        let candidates: Vec<_> = (0..CANDIDATES).map(|number| format!("session-{number}")).collect();
        let pair = [0, 1].map(|which| candidates[4001 * number + 17 * which].as_str());
        let leakers = match row.source {
            Source::Viewer => &pair[..1],
            Source::Averaged | Source::Spliced => &pair[..],
            Source::Unmarked | Source::AnotherTitle => &[],
        };
        let served = |leaker: &str, position| key.variant(Bias::Uniform, leaker, position);
        make_leak(reel, row, footage, |which, position| served(pair[which], position))?;

        let (shown, seconds) = title.read("leak.mp4")?;
        let cost = seconds / (decoding_seconds(&reel.folder, "leak.mp4")? + reel.costs.decoding_variants);
        let outcome = |(shown, position): (&Option<Variant>, u64)| match shown {
            None => '?',
            Some(shown) if leakers.iter().any(|leaker| served(leaker, position) == *shown) => '+',
            Some(_) => 'x',
        };
        let outcomes = shown.iter().zip(0..).map(outcome).collect();

        let marking = Marking { kid: String::new(), key: key.clone(), bias: Bias::Uniform };
        let identities: Vec<_> = candidates.iter().map(String::as_str).collect();
        let search = Search::new(&Reading(shown), 0..=0, &[marking], CANDIDATES)?;
        let matches = search.run(&identities, &Progress::Hidden.task("", None))?;
        let strongest = |is_leaker| matches.iter().find(|(name, _)| leakers.contains(name) == is_leaker);
        let [leaker, innocent] = [true, false].map(|is_leaker| strongest(is_leaker).map(|(_, found)| found.bound));
        Ok(Self { outcomes, leaker, innocent, cost })
    }

    /// The percentage of leaks, drawn from this one's outcomes, in which the tracer's decoders name the leaker.
    pub fn resampled(&self, budget: f64) -> f64 {
        let (outcomes, decoders) = (self.outcomes.as_bytes(), Decoder::for_bias(Bias::Uniform));
        let mut random = fastrand::Rng::with_seed(1);
        let is_named = |_: &u32| {
            let mut tally = Tally::default();
            for start in (0..outcomes.len() / RUN).map(|_| random.usize(..outcomes.len())) {
                for outcome in (start..start + RUN).map(|index| outcomes[index % outcomes.len()]) {
                    if outcome != b'?' {
                        tally.add(128, Variant::A, if outcome == b'+' { Variant::A } else { Variant::B });
                    }
                }
            }
            bound(Decoder::best(decoders, &tally).0, (CANDIDATES * decoders.len()) as f64) <= budget
        };
        100.0 * (0..RESAMPLES).filter(is_named).count() as f64 / f64::from(RESAMPLES)
    }
}

fn make_leak(reel: &Reel, row: &Row, footage: &Path, served: impl Fn(usize, u64) -> Variant) -> Result<()> {
    let turn = |position| if row.source == Source::Spliced { (position / SPLICE % 2) as usize } else { 0 };
    reel.copy("first.mp4", |position| served(turn(position), position))?;
    let (inputs, start): (&[&str], _) = match row.source {
        Source::Viewer | Source::Spliced => (&["first.mp4"], ""),
        Source::Unmarked => (&[SOURCE], ""),
        Source::AnotherTitle => (reel.join(ANOTHER, footage, "another.y4m").map(|()| &["another.y4m"])?, ""),
        Source::Averaged => {
            reel.copy("second.mp4", |position| served(1, position))?;
            (&["first.mp4", "second.mp4"], "blend=all_mode=average,")
        }
    };
    let filters: Vec<_> = row.edits.iter().map(|edit| edit.filter).collect();
    let encoder = row.edits.iter().find_map(|edit| edit.encoder).unwrap_or(USUAL_ENCODER);
    let (inputs, graph) = (inputs.iter().map(Path::new).collect::<Vec<_>>(), format!("{start}{}", filters.join(",")));
    ffmpeg(&reel.folder, &inputs, Some(&graph), &format!("{encoder} -pix_fmt yuv420p leak.mp4")).map(drop)
}
