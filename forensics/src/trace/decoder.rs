//! Upper bounds on the chance that one innocent pattern fits a leak as well as a candidate's does.
//!
//! Both rest on one fact: without the key, a leak says nothing about an innocent viewer's draws. They hold however
//! the leak was made. Chances are natural logarithms, since they fall below what a float can hold.

use std::sync::LazyLock;

use catgate_core::config::{Bias, Variant};
use serde::Serialize;

use super::coalition::{Coalition, Strategy};

/// The share of viewers who hold the variant that the leak shows, for each class of position.
const SHARES: [f64; CLASSES] = [29.0 / 256.0, 0.5, 227.0 / 256.0];
pub(super) const CLASSES: usize = 3;
const EVEN: usize = 1;
pub(super) const MODELS: usize = 14;

/// Likelihood ratios by class, by whether the candidate agrees, and by model.
static RATIOS: LazyLock<[[[f64; MODELS]; 2]; CLASSES]> = LazyLock::new(|| {
    SHARES.map(|share| [0, 1].map(|agrees| models().map(|model| model.likelihood_ratios(share)[agrees])))
});
/// Their logarithms.
static WEIGHTS: LazyLock<[[[f64; MODELS]; 2]; CLASSES]> =
    LazyLock::new(|| RATIOS.map(|class| class.map(|ratios| ratios.map(f64::ln))));

/// All that the decoders need to know of a candidate: by class, the positions read and how many agree with the leak.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub(super) read: [u32; CLASSES],
    pub(super) agreed: [u32; CLASSES],
}

impl Tally {
    pub fn add(&mut self, threshold: u8, shown: Variant, served: Variant) {
        let class = class_of(threshold, shown);
        self.read[class] += 1;
        self.agreed[class] += u32::from(shown == served);
    }

    pub(super) fn remove(&mut self, threshold: u8, shown: Variant, served: Variant) {
        let class = class_of(threshold, shown);
        self.read[class] -= 1;
        self.agreed[class] -= u32::from(shown == served);
    }

    pub(super) fn uniform(read: u32, agreed: u32) -> Self {
        Self { read: [0, read, 0], agreed: [0, agreed, 0] }
    }

    pub fn read(&self) -> u32 {
        self.read.iter().sum()
    }

    pub fn agreed(&self) -> u32 {
        self.agreed.iter().sum()
    }

    /// The log-likelihood ratio under each model.
    #[inline]
    pub(super) fn scores(&self) -> [f64; MODELS] {
        let mut scores = [0.0; MODELS];
        for (([lacks, holds], read), agreed) in WEIGHTS.iter().zip(self.read).zip(self.agreed) {
            for ((score, lacks), holds) in scores.iter_mut().zip(lacks).zip(holds) {
                *score += f64::from(read - agreed) * lacks + f64::from(agreed) * holds;
            }
        }
        scores
    }
}

/// What one position multiplies a candidate's likelihood ratio by, under each model.
pub(super) fn ratios(threshold: u8, shown: Variant, served: Variant) -> &'static [f64; MODELS] {
    &RATIOS[class_of(threshold, shown)][usize::from(shown == served)]
}

/// Whether the leak shows a position's rare variant, one of two equally likely ones, or its common one.
pub(super) fn class_of(threshold: u8, shown: Variant) -> usize {
    match (threshold, shown) {
        (128, _) => EVEN,
        (..128, Variant::B) | (129.., Variant::A) => 0,
        _ => 2,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Decoder {
    /// The exact binomial tail of the number of positions that agree.
    Count,
    /// The mean likelihood ratio over models of a leak. An innocent's is 1 on average, so Markov's inequality applies.
    Mixture,
    /// The mixture from every start at once, which a watch may look at after each position.
    Sequential,
}

impl Decoder {
    /// Those that a trace runs. Each counts as a test.
    pub fn for_bias(bias: Bias) -> &'static [Self] {
        match bias {
            Bias::Uniform => &[Self::Count, Self::Mixture],
            Bias::ThreeLevel => &[Self::Mixture],
        }
    }

    /// The smallest chance that any of `decoders` gives, and which gave it.
    pub fn best(decoders: &[Self], tally: &Tally) -> (f64, Self) {
        let chances = decoders.iter().map(|&decoder| (decoder.ln_chance(tally), decoder));
        chances.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, Self::Mixture))
    }

    pub fn ln_chance(self, tally: &Tally) -> f64 {
        match self {
            // Only the even positions are fair coins.
            Self::Count => ln_binomial_tail(tally.read[EVEN], tally.read[EVEN] - tally.agreed[EVEN]),
            Self::Mixture | Self::Sequential => {
                let scores = tally.scores();
                let top = scores.into_iter().fold(f64::MIN, f64::max);
                let mean = scores.iter().map(|score| (score - top).exp()).sum::<f64>() / MODELS as f64;
                (-top - mean.ln()).min(0.0)
            }
        }
    }
}

fn models() -> [Coalition; MODELS] {
    use Strategy::{Interleaving, Majority, Minority};
    // Every model allows for errors, so that one misread position cannot clear anybody.
    let group = |members, strategy| Coalition { members, strategy, errors: 0.02 };
    [
        Coalition::alone(0.01),
        Coalition::alone(0.05),
        Coalition::alone(0.15),
        group(2, Interleaving),
        group(3, Interleaving),
        group(3, Majority),
        group(3, Minority),
        group(4, Interleaving),
        group(4, Majority),
        group(4, Minority),
        group(5, Interleaving),
        group(5, Majority),
        group(5, Minority),
        group(8, Interleaving),
    ]
}

/// The chance of at most `misses` in `tosses` of a fair coin. From half of them upwards it is rounded up to 1.
fn ln_binomial_tail(tosses: u32, misses: u32) -> f64 {
    if 2 * misses >= tosses {
        return 0.0;
    }
    // Relative to the last and largest term.
    let (mut term, mut sum) = (1.0, 1.0);
    for count in (1..=misses).rev() {
        term *= f64::from(count) / f64::from(tosses - count + 1);
        sum += term;
        if term < f64::EPSILON {
            break;
        }
    }
    let ln_factorial = |number: u32| libm::lgamma(f64::from(number) + 1.0);
    let ln_ways = ln_factorial(tosses) - ln_factorial(misses) - ln_factorial(tosses - misses);
    ln_ways + sum.ln() - f64::from(tosses) * std::f64::consts::LN_2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_gives_the_binomial_tail() {
        for (misses, chance) in [(0, 8.674e-19), (8, 2.603e-9), (11, 3.781e-7)] {
            let found = Decoder::Count.ln_chance(&Tally::uniform(60, 60 - misses)).exp();
            assert!((found / chance - 1.0).abs() < 1e-3, "{misses}: {found}");
        }
        let long = Decoder::Count.ln_chance(&Tally::uniform(5000, 5000));
        assert!((long + 5000.0 * std::f64::consts::LN_2).abs() < 1e-6);
    }

    #[test]
    fn the_classes_are_the_shares_that_the_edge_serves() {
        for &threshold in [Bias::Uniform, Bias::ThreeLevel].iter().flat_map(|bias| bias.table()) {
            let b = f64::from(threshold) / 256.0;
            assert_eq!([Variant::A, Variant::B].map(|shown| SHARES[class_of(threshold, shown)]), [1.0 - b, b]);
        }
    }

    /// Not a sample: it adds up the probability of every tally that an innocent can have.
    #[test]
    fn no_innocent_reaches_a_chance_more_often_than_it_says() {
        let exactly = |read: u32, agreed: u32, share: f64| {
            let ways: f64 = (0..agreed).map(|index| f64::from(read - index) / f64::from(index + 1)).product();
            ways * share.powf(agreed.into()) * (1.0 - share).powf((read - agreed).into())
        };
        for read in [[0, 60, 0], [0, 400, 0], [6, 25, 30], [40, 0, 0], [0, 0, 90]] {
            for decoder in [Decoder::Count, Decoder::Mixture] {
                let mut outcomes = Vec::new();
                for rare in 0..=read[0] {
                    for (even, common) in (0..=read[1]).flat_map(|even| (0..=read[2]).map(move |common| (even, common)))
                    {
                        let agreed = [rare, even, common];
                        let probability: f64 = (0..CLASSES).map(|c| exactly(read[c], agreed[c], SHARES[c])).product();
                        outcomes.push((decoder.ln_chance(&Tally { read, agreed }), probability));
                    }
                }
                outcomes.sort_by(|a, b| a.0.total_cmp(&b.0));
                let mut reached = 0.0;
                for (ln_chance, probability) in outcomes {
                    reached += probability;
                    assert!(reached <= ln_chance.exp() * (1.0 + 1e-9), "{decoder:?} {read:?}: {reached} {ln_chance}");
                }
                assert!((reached - 1.0).abs() < 1e-9);
            }
        }
    }
}
