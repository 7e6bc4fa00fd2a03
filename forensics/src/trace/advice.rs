//! How much more footage would help, after a trace that named nobody.

use catgate_core::config::Bias;

use super::coalition::{Coalition, Strategy};
use super::decoder::Decoder;
use super::report::MoreFootage;
use super::search::ACCUSE_AT;
use super::simulate::{Rule, Simulation};

/// Enough to place the 99th percentile within a few per cent.
const LEAKS: u32 = 2000;

/// From easy to hard. Footage that was enough for one kind of leak suggests the next.
const KINDS: [(Coalition, &str); 4] = [
    (Coalition::alone(0.05), "one leaker, with 5% of positions misread"),
    (Coalition::alone(0.15), "one leaker, with 15% of positions misread"),
    (Coalition::of(2, Strategy::Interleaving), "two colluders"),
    (Coalition::of(3, Strategy::Interleaving), "three colluders who take turns"),
];

/// `tries` is the candidates times the tests of each. The answer counts positions that can be read.
pub(super) fn more_footage(bias: Bias, tries: f64, read: usize, position_seconds: Option<f64>) -> Option<MoreFootage> {
    let rule = Rule { decoders: Decoder::for_bias(bias), tries, budget: ACCUSE_AT };
    KINDS.into_iter().find_map(|(coalition, assuming)| {
        let needed = Simulation { bias, coalition, erasures: 0.0, leaks: LEAKS }.positions_needed(&[rule])[0]?;
        let positions = needed.checked_sub(read.try_into().ok()?).filter(|&more| more > 0)?;
        let seconds = position_seconds.map(|seconds| (seconds * f64::from(positions)).ceil() as u64);
        Some(MoreFootage { positions, seconds, assuming })
    })
}
