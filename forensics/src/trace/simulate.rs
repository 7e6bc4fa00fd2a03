//! How much footage a trace needs: seeded leaks from the edge's derivation, scored by the tracer's decoders.
//!
//! Innocent candidates enter only as a factor in the bound, so they need not be drawn.

use catgate_core::config::{Bias, Variant};
use catgate_core::watermark::{BLOCK_POSITIONS, TitleKey};
use rayon::prelude::*;

use super::coalition::Coalition;
use super::decoder::{Decoder, Tally};
use super::search::bound;

/// The share of leaks that must name a guilty playback session.
pub const DETECTION: f64 = 0.99;
/// The longest leak that is tried, in positions.
pub const LONGEST: u32 = 4096;

#[derive(Clone, Copy, Debug)]
pub struct Simulation {
    pub bias: Bias,
    pub coalition: Coalition,
    /// The share of positions that cannot be read.
    pub erasures: f64,
    /// Each has its own key, and its number as its seed.
    pub leaks: u32,
}

/// When a playback session is named.
#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub decoders: &'static [Decoder],
    /// Candidates, times the tests of each.
    pub tries: f64,
    pub budget: f64,
}

impl Rule {
    /// For one key and a known start.
    pub fn new(decoders: &'static [Decoder], candidates: f64, budget: f64) -> Self {
        Self { decoders, tries: candidates * decoders.len() as f64, budget }
    }
}

impl Simulation {
    /// For each rule, the fewest positions from which the rate stays at [`DETECTION`], up to [`LONGEST`].
    pub fn positions_needed(&self, rules: &[Rule]) -> Vec<Option<u32>> {
        let mut needed = vec![None; rules.len()];
        // In stages, since most answers are short and every length costs.
        for stage in [0, 128, 256, 512, 1024, 2048, LONGEST].windows(2) {
            let grid = std::iter::successors(Some(stage[0] + 1), |length| Some(length + (length / 64).max(1)));
            let lengths: Vec<_> = grid.take_while(|&length| length <= stage[1]).collect();
            for (needed, rates) in needed.iter_mut().zip(self.detection(&lengths, rules)) {
                // The rate is a sawtooth, since errors are tolerated in whole numbers.
                let after_last_dip = rates.iter().rposition(|&rate| rate < DETECTION).map_or(0, |dip| dip + 1);
                *needed = needed.or(lengths.get(after_last_dip).copied());
            }
            if needed.iter().all(Option::is_some) {
                break;
            }
        }
        needed
    }

    /// For each rule and each of the ascending `lengths`, the share of leaks that name a member of the coalition.
    pub fn detection(&self, lengths: &[u32], rules: &[Rule]) -> Vec<Vec<f64>> {
        let zeros = || vec![0; rules.len() * lengths.len()];
        let counts = (0..self.leaks).into_par_iter().fold(zeros, |mut counts, seed| {
            self.leak(seed, lengths, |length, tallies| {
                let least = |decoder: Decoder| tallies.iter().map(|tally| decoder.ln_chance(tally)).fold(0.0, f64::min);
                let mut chances = [None; 2];
                for (index, rule) in rules.iter().enumerate() {
                    let named = rule.decoders.iter().any(|&decoder| {
                        bound(*chances[decoder as usize].get_or_insert_with(|| least(decoder)), rule.tries)
                            <= rule.budget
                    });
                    counts[index * lengths.len() + length] += u32::from(named);
                }
            });
            counts
        });
        let counts = counts.reduce(zeros, |a, b| a.iter().zip(b).map(|(a, b)| a + b).collect());
        let rates = |counts: &[u32]| counts.iter().map(|&count| f64::from(count) / f64::from(self.leaks)).collect();
        counts.chunks(lengths.len().max(1)).map(rates).collect()
    }

    /// Makes one leak, and shows each member's tally as it reaches each length.
    fn leak(&self, seed: u32, lengths: &[u32], mut reached: impl FnMut(usize, &[Tally])) {
        let mut random = fastrand::Rng::with_seed(seed.into());
        let key = TitleKey::new(&random.u128(..).to_be_bytes(), "simulated");
        let members: Vec<_> = (0..self.coalition.members).map(|member| format!("member {member}")).collect();
        let (mut tallies, mut blocks) = (vec![Tally::default(); members.len()], Vec::new());
        let mut next = 0;
        for (index, &length) in lengths.iter().enumerate() {
            for position in next..u64::from(length) {
                if position % BLOCK_POSITIONS == 0 {
                    blocks = members.iter().map(|member| key.block(member, position / BLOCK_POSITIONS)).collect();
                }
                if random.f64() < self.erasures {
                    continue;
                }
                let threshold = key.threshold(self.bias, position);
                let variant = |is_b| if is_b { Variant::B } else { Variant::A };
                let has_b = blocks.iter().map(|draws| draws[(position % BLOCK_POSITIONS) as usize] < threshold);
                let shown = variant(random.f64() < self.coalition.shows(has_b.clone().map(u32::from).sum()));
                tallies.iter_mut().zip(has_b).for_each(|(tally, is_b)| tally.add(threshold, shown, variant(is_b)));
            }
            next = length.into();
            reached(index, &tallies);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::coalition::Strategy::{Interleaving, Majority, Minority};
    use super::*;

    #[test]
    fn sixty_positions_with_errors_find_one_leaker_in_a_million() {
        let simulation =
            Simulation { bias: Bias::Uniform, coalition: Coalition::alone(0.05), erasures: 0.0, leaks: 20_000 };
        let rules = [1e-2, 1e-6].map(|budget| Rule::new(Decoder::for_bias(Bias::Uniform), 1e6, budget));
        let rates = simulation.detection(&[60], &rules);
        // Exactly: the chances of at most 8, and of at most 4, errors in 60.
        assert!((rates[0][0] - 0.997).abs() < 0.002 && (rates[1][0] - 0.820).abs() < 0.01, "{rates:?}");
    }

    /// The expected lengths come from a separate implementation, and are good to about 5%.
    #[test]
    fn the_lengths_needed_match_an_independent_calculation() {
        use Bias::{ThreeLevel, Uniform};
        for (bias, coalition, erasures, expected) in [
            (Uniform, Coalition::alone(0.0), 0.0, [27, 40]),
            (Uniform, Coalition::alone(0.05), 0.0, [55, 78]),
            (Uniform, Coalition::alone(0.05), 0.1, [62, 87]),
            (Uniform, Coalition::of(2, Interleaving), 0.0, [170, 243]),
            (ThreeLevel, Coalition::alone(0.05), 0.0, [113, 154]),
            (ThreeLevel, Coalition::of(3, Interleaving), 0.0, [535, 780]),
            (ThreeLevel, Coalition::of(3, Majority), 0.0, [380, 535]),
            (ThreeLevel, Coalition::of(3, Minority), 0.0, [464, 656]),
        ] {
            let rules = [1e-2, 1e-6].map(|budget| Rule::new(&Decoder::for_bias(bias)[..1], 1e6, budget));
            let needed = Simulation { bias, coalition, erasures, leaks: 5000 }.positions_needed(&rules);
            for (needed, expected) in needed.into_iter().zip(expected) {
                let ratio = f64::from(needed.unwrap()) / f64::from(expected);
                assert!((ratio - 1.0).abs() <= 0.05, "{bias:?} {coalition:?}: {needed:?}, not {expected}");
            }
        }
    }

    #[test]
    fn a_uniform_pattern_never_finds_three_who_show_the_rarer_variant() {
        let simulation =
            Simulation { bias: Bias::Uniform, coalition: Coalition::of(3, Minority), erasures: 0.0, leaks: 200 };
        assert_eq!(
            simulation.detection(&[LONGEST], &[Rule::new(Decoder::for_bias(Bias::Uniform), 1e4, 1e-2)]),
            [[0.0]]
        );
    }
}
