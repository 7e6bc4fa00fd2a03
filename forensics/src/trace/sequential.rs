//! A test that may be looked at after every position, for as long as a stream runs, and spends its bound only once.
//!
//! Each candidate has a stake of 1, which is spread over every position at which they might start to be the source.
//! From there, that part is multiplied by the likelihood ratio of each position that is read. An innocent's ratios
//! average 1, so their wealth, with the stake that is yet to be placed, is a martingale. By Ville's inequality it ever
//! reaches `x` with a chance of at most `1 / x`. The `i`th candidate gets `1 / (i × HARMONIC)` of the bound, so the
//! shares add up to at most 1 however many join.

use std::collections::{BTreeSet, VecDeque};

use catgate_core::config::Variant;
use catgate_core::watermark::BLOCK_POSITIONS;
use rayon::prelude::*;

use super::decoder::{MODELS, ratios};
use super::search::Marking;

/// More than the sum of `1 / i` up to 2³², which is more candidates than memory holds.
const HARMONIC: f64 = 23.0;
/// A candidate who joins late is scored over this many earlier positions. Forgetting the rest only loses them wealth.
const REMEMBERED: usize = 1024;
/// Over about this many positions, a later start costs little more than an earlier one.
const EARLY: f64 = 64.0;

pub struct Sequential {
    budget: f64,
    markings: Vec<Marking>,
    candidates: Vec<Candidate>,
    history: VecDeque<Shown>,
    /// A position that is shown again is no new evidence.
    counted: BTreeSet<u64>,
}

/// A candidate whose wealth has passed the threshold.
#[derive(Debug)]
pub struct Named {
    pub identity: String,
    pub kid: String,
    /// The chance that any innocent is ever named this surely is at most this.
    pub bound: f64,
    /// Since they most likely became the source: each position, what the leak showed, and what they were served.
    pub run: Vec<(u64, Variant, Variant)>,
}

struct Shown {
    position: u64,
    variant: Variant,
    /// The part of each stake that starts here.
    stake: f64,
    /// For each marking.
    thresholds: Vec<u8>,
}

struct Candidate {
    identity: Box<str>,
    marking: usize,
    /// Under each model of a leak.
    wealth: [f64; MODELS],
    /// The last block of their draws, and its index.
    draws: Option<(u64, [u8; 32])>,
    is_named: bool,
}

impl Sequential {
    /// The chance that it ever names an innocent is at most `budget`.
    pub fn new(markings: Vec<Marking>, budget: f64) -> Self {
        Self { budget, markings, candidates: Vec::new(), history: VecDeque::new(), counted: BTreeSet::new() }
    }

    pub fn markings(&self) -> &[Marking] {
        &self.markings
    }

    pub fn candidates(&self) -> usize {
        self.candidates.len()
    }

    pub fn positions(&self) -> usize {
        self.counted.len()
    }

    /// Adds candidates, each under one of the markings, and names any whom the positions so far convict.
    pub fn admit(&mut self, joining: impl IntoIterator<Item = (Box<str>, usize)>) -> Vec<Named> {
        let before = self.candidates.len();
        let new =
            |(identity, marking)| Candidate { identity, marking, wealth: [0.0; MODELS], draws: None, is_named: false };
        self.candidates.extend(joining.into_iter().map(new));
        self.score(before, 0)
    }

    /// Takes what the leak shows at one position, which must not depend on any candidate's pattern.
    pub fn observe(&mut self, position: u64, variant: Variant) -> Vec<Named> {
        let stake = stake(self.counted.len());
        if !self.counted.insert(position) {
            return Vec::new();
        }
        let thresholds = self.markings.iter().map(|marking| marking.key.threshold(marking.bias, position)).collect();
        self.history.drain(..(self.history.len() + 1).saturating_sub(REMEMBERED));
        self.history.push_back(Shown { position, variant, stake, thresholds });
        self.score(0, self.history.len() - 1)
    }

    /// Scores the candidates from `first` over the history from `since`.
    fn score(&mut self, first: usize, since: usize) -> Vec<Named> {
        let shares = self.candidates.len() as f64 * HARMONIC;
        let Self { budget, markings, candidates, history, .. } = self;
        let candidates = candidates[first..].par_iter_mut().with_min_len(256).filter(|candidate| !candidate.is_named);
        let named = candidates.filter_map(|candidate| {
            let marking = &markings[candidate.marking];
            let (last, bound) = (since..history.len()).find_map(|index| {
                let bound = shares / candidate.bet(marking, &history[index]);
                (bound <= *budget).then_some((index, bound))
            })?;
            candidate.is_named = true;
            let run = candidate.run(marking, history.range(..=last));
            Some(Named { identity: candidate.identity.to_string(), kid: marking.kid.clone(), bound, run })
        });
        named.collect()
    }
}

impl Candidate {
    /// Returns their wealth, which is its mean over the models.
    fn bet(&mut self, marking: &Marking, shown: &Shown) -> f64 {
        let ratios = ratios(shown.thresholds[self.marking], shown.variant, self.served(marking, shown));
        self.wealth.iter_mut().zip(ratios).for_each(|(wealth, ratio)| *wealth = (*wealth + shown.stake) * ratio);
        self.wealth.iter().sum::<f64>() / MODELS as f64
    }

    fn served(&mut self, marking: &Marking, shown: &Shown) -> Variant {
        let block = shown.position / BLOCK_POSITIONS;
        self.draws.take_if(|(held, _)| *held != block);
        let (_, draws) = self.draws.get_or_insert_with(|| (block, marking.key.block(&self.identity, block)));
        let draw = draws[(shown.position % BLOCK_POSITIONS) as usize];
        if draw < shown.thresholds[self.marking] { Variant::B } else { Variant::A }
    }

    /// The end of the history that speaks most against them, under any one model. It is for people, and no bound.
    fn run<'h>(
        &mut self,
        marking: &Marking,
        history: impl DoubleEndedIterator<Item = &'h Shown>,
    ) -> Vec<(u64, Variant, Variant)> {
        let (mut run, mut scores, mut best) = (Vec::new(), [0.0; MODELS], (f64::MIN, 0));
        for shown in history.rev() {
            let served = self.served(marking, shown);
            let ratios = ratios(shown.thresholds[self.marking], shown.variant, served);
            scores.iter_mut().zip(ratios).for_each(|(score, ratio)| *score += ratio.ln());
            run.push((shown.position, shown.variant, served));
            let score = scores.into_iter().fold(f64::MIN, f64::max) + shown.stake.ln();
            best = if score > best.0 { (score, run.len()) } else { best };
        }
        run.truncate(best.1);
        run.reverse();
        run
    }
}

/// The part of a stake that starts at the position which is read after `before` others. Half starts at the first.
fn stake(before: usize) -> f64 {
    let unplaced = |read: usize| EARLY.ln() / (EARLY + read as f64).ln();
    (f64::from(before == 0) + unplaced(before) - unplaced(before + 1)) / 2.0
}

#[cfg(test)]
mod tests {
    use catgate_core::config::Bias;
    use catgate_core::watermark::TitleKey;

    use super::super::search::ACCUSE_AT;
    use super::*;

    fn marking(seed: u64, bias: Bias) -> Marking {
        Marking { kid: "k".into(), key: TitleKey::new(&seed.to_be_bytes(), "channel"), bias }
    }

    fn viewers(numbers: std::ops::Range<u32>) -> impl Iterator<Item = (Box<str>, usize)> {
        numbers.map(|number| (format!("s{number}").into(), 0))
    }

    fn flipped(variant: Variant) -> Variant {
        if variant == Variant::A { Variant::B } else { Variant::A }
    }

    #[test]
    fn the_stakes_and_the_candidates_shares_each_add_up_to_at_most_one() {
        assert!((0.8..1.0).contains(&(0..1_000_000).map(stake).sum::<f64>()));
        assert!(0.578 + f64::from(u32::MAX).ln() < HARMONIC);
    }

    #[test]
    fn an_innocents_ratios_average_one_under_every_model() {
        for (threshold, shown) in [29, 128, 227].into_iter().flat_map(|it| [(it, Variant::A), (it, Variant::B)]) {
            let b = f64::from(threshold) / 256.0;
            for (of_a, of_b) in ratios(threshold, shown, Variant::A).iter().zip(ratios(threshold, shown, Variant::B)) {
                assert!(((1.0 - b) * of_a + b * of_b - 1.0).abs() < 1e-12);
            }
        }
    }

    /// The budget is so large that false accusations happen, and each of the three innocents' share of it is known.
    /// The test is looked at after every position, the source keeps changing, and positions are shown again.
    #[test]
    fn innocents_are_named_no_more_often_than_their_share_of_the_bound_however_long_it_runs() {
        const RUNS: u64 = 1200;
        let budget = 0.1 * HARMONIC;
        for bias in [Bias::Uniform, Bias::ThreeLevel] {
            let false_accusations = (0..RUNS).into_par_iter().filter(|&seed| {
                let (marking, mut random) = (marking(seed, bias), fastrand::Rng::with_seed(seed));
                let mut test = Sequential::new(vec![marking.clone()], budget);
                let mut named = test.admit(viewers(0..1));
                for position in 0..160 {
                    let outsider = marking.key.variant(bias, &format!("outsider{}", position / 40), position);
                    let shown = [outsider, flipped(outsider), Variant::A][seed as usize % 3];
                    named.extend(test.observe(position, shown));
                    named.extend(test.observe(random.u64(..=position), shown));
                    named.extend(test.admit(viewers(1..3).filter(|_| position == 50)));
                }
                !named.is_empty()
            });
            let (count, share) = (false_accusations.count(), budget * (1.0 + 1.0 / 2.0 + 1.0 / 3.0) / HARMONIC);
            println!("{bias:?}: {count} of {RUNS}, and the bound allows {:.0}", share * RUNS as f64);
            assert!(count > 0 && count as f64 <= share * RUNS as f64, "{count}");
        }
    }

    #[test]
    fn each_source_in_turn_is_named_alone_and_soon_even_if_its_log_comes_late() {
        let (marking, mut random) = (marking(7, Bias::Uniform), fastrand::Rng::with_seed(7));
        let mut test = Sequential::new(vec![marking.clone()], ACCUSE_AT);
        assert!(test.admit(viewers(0..1000)).is_empty());
        let mut positions = 5_000_000..;
        let mut show = |test: &mut Sequential, source: &str| {
            let position = positions.next().unwrap();
            let served = marking.key.variant(Bias::Uniform, source, position);
            test.observe(position, if random.u8(..20) == 0 { flipped(served) } else { served })
        };
        for source in ["s17", "s600", "s3"] {
            let (count, named) =
                (1..=130).map(|count| (count, show(&mut test, source))).find(|it| !it.1.is_empty()).unwrap();
            assert_eq!(named.iter().map(|named| &named.identity).collect::<Vec<_>>(), [source]);
            assert!(named[0].bound <= ACCUSE_AT && named[0].run.len().abs_diff(count) < 20, "{count} {named:?}");
        }
        assert!((0..150).all(|_| show(&mut test, "s1003").is_empty()));
        let named = test.admit(viewers(1000..1010));
        assert_eq!(named.iter().map(|named| &named.identity).collect::<Vec<_>>(), ["s1003"]);
    }

    #[test]
    fn a_position_shown_again_and_again_counts_once() {
        let marking = marking(1, Bias::Uniform);
        let mut test = Sequential::new(vec![marking.clone()], ACCUSE_AT);
        test.admit(viewers(0..1));
        assert!(
            (0..1000).all(|at| test.observe(at % 10, marking.key.variant(Bias::Uniform, "s0", at % 10)).is_empty())
        );
        assert_eq!(test.positions(), 10);
    }
}
