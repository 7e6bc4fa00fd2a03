//! Trying every candidate at every start under every key, and counting each try in the bound.

use std::ops::RangeInclusive;

use catgate_control::progress::Task;
use catgate_control::{Error, Result};
use catgate_core::config::{Bias, Variant};
use catgate_core::watermark::{BLOCK_POSITIONS, TitleKey};
use rayon::prelude::*;

use super::decoder::{Decoder, Tally};
use super::reading::Reading;
use super::sieve::Sieve;

/// A playback session is named when its bound is at most this.
pub const ACCUSE_AT: f64 = 1e-6;
/// Weaker matches are leads, down to this.
pub const LEAD_AT: f64 = 1e-2;

/// These cap the search's tables, whatever a log or an argument says.
const MAX_STARTS: u64 = 200_000;
const MAX_STARTS_TIMES_POSITIONS: u64 = 200_000_000;
const BLOCK: usize = BLOCK_POSITIONS as usize;

/// A way in which the edge may have marked the title.
#[derive(Clone)]
pub struct Marking {
    pub kid: String,
    pub key: TitleKey,
    pub bias: Bias,
}

/// A candidate's best fit, where it is at least a lead.
#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    /// The chance that any innocent candidate fits this well, in any test of the search, is at most this.
    pub bound: f64,
    /// The position of the reading's first symbol.
    pub start: u64,
    /// The key, or the two between which the edge changed during the leak.
    pub kids: Vec<String>,
    pub decoder: Decoder,
    pub tally: Tally,
}

pub struct Search {
    shown: Vec<(usize, Variant)>,
    first_start: u64,
    lanes: Vec<Lane>,
    rotations: Vec<Rotation>,
    candidates: usize,
    tests: u64,
}

/// One marking, over the blocks that the search covers.
struct Lane {
    marking: Marking,
    thresholds: Vec<u8>,
    sieve: Sieve,
}

/// A change from one lane to a later one, anywhere in the leak. It leaves one half of the leak under a single key.
struct Rotation {
    lanes: [usize; 2],
    halves: [Sieve; 2],
}

impl Search {
    /// `markings` go from oldest to newest. Nothing here may depend on a candidate's pattern.
    pub fn new(
        reading: &Reading,
        starts: RangeInclusive<u64>,
        markings: &[Marking],
        candidates: usize,
    ) -> Result<Self> {
        let (first_start, length) = (*starts.start(), reading.0.len() as u64);
        let count = starts.end().saturating_sub(first_start).saturating_add(1);
        if count > MAX_STARTS || count.saturating_mul(length) > MAX_STARTS_TIMES_POSITIONS {
            return Err(Error::new(format!("{count} possible starts are too many to try"))
                .help("narrow them with --start FIRST..LAST"));
        }
        let end = (starts.end().checked_add(length).and_then(|end| end.checked_next_multiple_of(BLOCK_POSITIONS)))
            .ok_or_else(|| Error::new("the pattern runs past the last possible position"))?;

        let successor = |old: usize| (old + 1..markings.len()).find(|&new| markings[new].bias == markings[old].bias);
        let pairs: Vec<_> = (0..markings.len()).filter_map(|old| Some([old, successor(old)?])).collect();
        let decoders = |lane: usize| Decoder::for_bias(markings[lane].bias).len() as u64;
        let tests = count * (0..markings.len()).chain(pairs.iter().map(|pair| pair[0])).map(decoders).sum::<u64>();

        let shown: Vec<_> = reading.shown().collect();
        let ln_limit = (LEAD_AT / (candidates as f64 * tests as f64)).ln();
        let sieve = |shown, bias, thresholds: &[u8], ln_limit| {
            Sieve::new(shown, bias, &thresholds[lead_in(first_start)..], count as usize, ln_limit)
        };
        let lanes = markings.iter().map(|marking| {
            let positions = first_start - first_start % BLOCK_POSITIONS..end;
            let thresholds: Vec<_> = positions.map(|position| marking.key.threshold(marking.bias, position)).collect();
            Lane { marking: marking.clone(), sieve: sieve(&shown, marking.bias, &thresholds, ln_limit), thresholds }
        });
        let lanes: Vec<_> = lanes.collect();
        // A half holds about half of the evidence. Asking for a third leaves room for bad luck.
        let half = |shown, lane: &Lane| sieve(shown, lane.marking.bias, &lane.thresholds, ln_limit / 3.0);
        let (early, late) = shown.split_at(shown.len() / 2);
        let rotation = |[old, new]: [usize; 2]| Rotation {
            lanes: [old, new],
            halves: [half(early, &lanes[old]), half(late, &lanes[new])],
        };
        let rotations = pairs.into_iter().map(rotation).collect();
        Ok(Self { shown, first_start, lanes, rotations, candidates, tests })
    }

    /// The tests of each candidate: starts, times keys and changes of key, times decoders.
    pub fn tests(&self) -> u64 {
        self.tests
    }

    /// Every lead or better, strongest first.
    pub fn run<'a>(&self, identities: &[&'a str], task: &Task) -> Result<Vec<(&'a str, Match)>> {
        if identities.len() > self.candidates {
            return Err(Error::new("there are more candidates than the bound allows for"));
        }
        let batches = identities.par_chunks(256).flat_map_iter(|batch| {
            let mut served = vec![Vec::new(); self.lanes.len()];
            let found = batch.iter().filter_map(|&identity| Some((identity, self.best(identity, &mut served)?)));
            let found: Vec<_> = found.collect();
            task.advance(batch.len() as u64);
            found
        });
        let mut matches: Vec<_> = batches.collect();
        matches.sort_by(|a, b| a.1.bound.total_cmp(&b.1.bound).then(a.0.cmp(b.0)));
        Ok(matches)
    }

    fn best(&self, identity: &str, served: &mut [Vec<u64>]) -> Option<Match> {
        for (lane, served) in self.lanes.iter().zip(&mut *served) {
            lane.derive(identity, self.first_start, served);
        }
        let mut best: Option<Match> = None;
        let mut score = |lanes: &[usize], start: usize, tally: &Tally, tries: usize| {
            let (ln_chance, decoder) = Decoder::best(Decoder::for_bias(self.lanes[lanes[0]].marking.bias), tally);
            let bound = bound(ln_chance, self.candidates as f64 * self.tests as f64 * tries as f64);
            if bound <= LEAD_AT && best.as_ref().is_none_or(|best| bound < best.bound) {
                let kids = lanes.iter().map(|&lane| self.lanes[lane].marking.kid.clone()).collect();
                best = Some(Match { bound, start: self.first_start + start as u64, kids, decoder, tally: *tally });
            }
        };
        let evidence = |lane: usize, start: usize| {
            let (thresholds, served) = (&self.lanes[lane].thresholds[lead_in(self.first_start)..], &served[lane]);
            self.shown.iter().map(move |&(index, shown)| {
                let at = start + index;
                (thresholds[at], shown, if served[at / 64] >> (at % 64) & 1 == 1 { Variant::B } else { Variant::A })
            })
        };
        let tally = |lane, start| {
            let mut tally = Tally::default();
            evidence(lane, start).for_each(|(threshold, shown, served)| tally.add(threshold, shown, served));
            tally
        };

        for (index, lane) in self.lanes.iter().enumerate() {
            lane.sieve.sift(&served[index], |start| score(&[index], start, &tally(index, start), 1));
        }
        // A change of key is one test, which the places where it may have come share.
        let places = self.shown.len().saturating_sub(1);
        for &Rotation { lanes: [old, new], ref halves } in &self.rotations {
            for (half, lane) in halves.iter().zip([old, new]) {
                half.sift(&served[lane], |start| {
                    let mut tally = tally(new, start);
                    for (before, after) in evidence(old, start).zip(evidence(new, start)).take(places) {
                        tally.remove(after.0, after.1, after.2);
                        tally.add(before.0, before.1, before.2);
                        score(&[old, new], start, &tally, places);
                    }
                });
            }
        }
        best
    }
}

/// The union bound over `tries`. It is rounded up where it would underflow, so it is never zero.
pub fn bound(ln_chance: f64, tries: f64) -> f64 {
    (ln_chance + tries.ln()).exp().max(1e-300)
}

impl Lane {
    /// Sets a bit in `served` for each B that `identity` gets, counting from `first_start`.
    fn derive(&self, identity: &str, first_start: u64, served: &mut Vec<u64>) {
        let (blocks, _) = self.thresholds.as_chunks::<BLOCK>();
        served.clear();
        served.resize(blocks.len() / 2 + 2, 0);
        for (index, thresholds) in blocks.iter().enumerate() {
            let draws = self.marking.key.block(identity, first_start / BLOCK_POSITIONS + index as u64);
            let is_b: [u8; BLOCK] = std::array::from_fn(|at| u8::from(draws[at] < thresholds[at]));
            for (part, &bytes) in is_b.as_chunks().0.iter().enumerate() {
                // The product gathers the low bits of eight bytes in its top byte.
                let bits = u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
                served[index / 2] |= bits << (index % 2 * BLOCK + part * 8);
            }
        }
        for index in 0..served.len() - 1 {
            served[index] =
                ((u128::from(served[index + 1]) << 64 | u128::from(served[index])) >> lead_in(first_start)) as u64;
        }
    }
}

/// The positions of the first block that come before the first start.
fn lead_in(first_start: u64) -> usize {
    (first_start % BLOCK_POSITIONS) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use catgate_control::progress::Progress;

    fn marking(kid: &str, bias: Bias) -> Marking {
        Marking { kid: kid.into(), key: TitleKey::new(kid.as_bytes(), "title"), bias }
    }

    fn copy(marking: &Marking, identity: &str, positions: std::ops::Range<u64>) -> Vec<Option<Variant>> {
        positions.map(|position| Some(marking.key.variant(marking.bias, identity, position))).collect()
    }

    fn trace(
        leak: &[Option<Variant>],
        starts: RangeInclusive<u64>,
        markings: &[Marking],
        count: usize,
    ) -> Vec<(String, Match)> {
        let names: Vec<_> = (0..count).map(|index| format!("s{index}")).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let search = Search::new(&Reading(leak.into()), starts, markings, count).unwrap();
        let matches = search.run(&names, &Progress::Hidden.task("", None)).unwrap();
        matches.into_iter().map(|(name, found)| (name.into(), found)).collect()
    }

    #[test]
    fn the_search_agrees_with_the_edge_position_by_position() {
        let mut random = fastrand::Rng::with_seed(1);
        for bias in [Bias::Uniform, Bias::ThreeLevel].repeat(40) {
            let (marking, start, length) = (marking("k", bias), random.u64(100..1 << 40), random.u64(190..330));
            let served = copy(&marking, "s7", start..start + length);
            let noisy = served.iter().map(|&variant| match random.u8(..20) {
                0 | 1 => None,
                2 => Some(Variant::A),
                _ => variant,
            });
            let leak = Reading(noisy.collect());
            let mut tally = Tally::default();
            for (index, shown) in leak.shown() {
                tally.add(marking.key.threshold(bias, start + index as u64), shown, served[index].unwrap());
            }
            let matches = trace(&leak.0, start - random.u64(..100)..=start + random.u64(..100), &[marking], 10);
            assert_eq!((matches[0].0.as_str(), matches[0].1.start, matches[0].1.tally), ("s7", start, tally));
        }
    }

    #[test]
    fn the_bound_counts_candidates_starts_keys_and_decoders() {
        let markings = ["old", "new"].map(|kid| marking(kid, Bias::Uniform));
        let leak = copy(&markings[0], "s3", 40..100);
        let assert_tries = |matches: Vec<(String, Match)>, tries: f64| {
            assert!((matches[0].1.bound * 2f64.powi(60) / tries - 1.0).abs() < 1e-9, "{matches:?}");
        };
        assert_tries(trace(&leak, 40..=40, &markings[..1], 100), 100.0 * 2.0);
        assert_tries(trace(&leak, 0..=49, &markings[..1], 100), 100.0 * 50.0 * 2.0);
        assert_tries(trace(&leak, 40..=40, &markings, 100), 100.0 * 3.0 * 2.0);
        let spanning = [copy(&markings[0], "s3", 40..60), copy(&markings[1], "s3", 60..100)].concat();
        assert_tries(trace(&spanning, 40..=40, &markings, 100), 100.0 * 3.0 * 2.0 * 59.0);
    }

    #[test]
    fn a_leak_may_span_a_rotation() {
        for (bias, length) in [(Bias::Uniform, 70), (Bias::ThreeLevel, 160)] {
            let markings = ["first", "second", "third"].map(|kid| marking(kid, bias));
            for change in [length / 4, length / 2, length - 20] {
                let leak = [copy(&markings[1], "s9", 5..5 + change), copy(&markings[2], "s9", 5 + change..5 + length)];
                let (name, found) = trace(&leak.concat(), 0..=20, &markings, 500).remove(0);
                assert_eq!((name.as_str(), found.start, found.tally.agreed()), ("s9", 5, length as u32));
                assert!(found.bound <= ACCUSE_AT && found.kids == ["second", "third"], "{found:?}");
            }
        }
    }

    #[test]
    fn three_who_show_the_rarer_variant_are_named_under_the_bias_table() {
        let marking = marking("k", Bias::ThreeLevel);
        let [a, b, c] = ["s1", "s2", "s3"].map(|name| copy(&marking, name, 0..900));
        let leak: Vec<_> = (0..900)
            .map(|at| {
                if a[at] == b[at] {
                    c[at]
                } else if a[at] == c[at] {
                    b[at]
                } else {
                    a[at]
                }
            })
            .collect();
        let mut named: Vec<_> = trace(&leak, 0..=0, &[marking], 20_000);
        named.retain(|(_, found)| found.bound <= ACCUSE_AT);
        named.sort_by(|a, b| a.0.cmp(&b.0));
        assert_eq!(named.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["s1", "s2", "s3"]);
    }

    #[test]
    fn innocents_become_leads_no_more_often_than_the_bound_says() {
        for bias in [Bias::Uniform, Bias::ThreeLevel] {
            let searches = (0..1500).into_par_iter().filter(|round| {
                let markings = ["old", "new"].map(|age| marking(&format!("{age}{round}"), bias));
                let leak =
                    if round % 3 == 0 { vec![Some(Variant::A); 64] } else { copy(&markings[0], "outsider", 3..67) };
                !trace(&leak, 0..=7, &markings, 20).is_empty()
            });
            assert!(searches.count() as f64 <= 1500.0 * LEAD_AT);
        }
    }

    #[test]
    fn extreme_inputs_are_errors_or_no_match() {
        let (markings, leak) = ([marking("a", Bias::Uniform), marking("b", Bias::Uniform)], Reading(vec![None; 9]));
        assert!(Search::new(&leak, 0..=u64::MAX, &markings, 1).is_err());
        assert!(Search::new(&leak, u64::MAX - 3..=u64::MAX - 3, &markings, 1).is_err());
        assert_eq!(trace(&leak.0, 0..=70, &markings, 5), []);
        assert_eq!(trace(&[Some(Variant::B)], 31..=32, &markings, 5), []);
    }
}
