//! A quick pass, 64 positions at a time, that finds the starts at which a candidate is worth scoring.
//!
//! No bound comes from here: a mistake could lose a match, and could not make one.

use catgate_core::config::{Bias, Variant};

use super::decoder::{CLASSES, Decoder, Tally, class_of};

const WORD: usize = u64::BITS as usize;

pub(super) struct Sieve {
    /// A set bit for each B in the leak.
    leak: Vec<u64>,
    starts: usize,
    kind: Kind,
}

enum Kind {
    /// The chance depends only on how many positions differ.
    Uniform { read: Vec<u64>, passes: Vec<bool> },
    /// For each start, the positions in each class and their number.
    Biased { classes: Vec<[u64; CLASSES]>, read: Vec<[u32; CLASSES]>, least_score: f64 },
}

impl Sieve {
    /// Passes every start at which the positions in `shown` give a chance of `ln_limit` or less. `thresholds` runs
    /// from the first start.
    pub fn new(shown: &[(usize, Variant)], bias: Bias, thresholds: &[u8], starts: usize, ln_limit: f64) -> Self {
        let words = shown.last().map_or(1, |(index, _)| index / WORD + 1);
        let (mut leak, mut read) = (vec![0; words], vec![0; words]);
        for &(index, variant) in shown {
            leak[index / WORD] |= u64::from(variant == Variant::B) << (index % WORD);
            read[index / WORD] |= 1 << (index % WORD);
        }
        if bias == Bias::Uniform {
            let count = shown.len() as u32;
            let chance = |misses| Decoder::best(Decoder::for_bias(bias), &Tally::uniform(count, count - misses)).0;
            let passes = (0..=count).map(|misses| chance(misses) <= ln_limit).collect();
            return Self { leak, starts, kind: Kind::Uniform { read, passes } };
        }
        let (mut classes, mut read) = (vec![[0; CLASSES]; starts * words], vec![[0; CLASSES]; starts]);
        for start in 0..starts {
            for &(index, variant) in shown {
                let class = class_of(thresholds[start + index], variant);
                classes[start * words + index / WORD][class] |= 1 << (index % WORD);
                read[start][class] += 1;
            }
        }
        Self { leak, starts, kind: Kind::Biased { classes, read, least_score: -ln_limit } }
    }

    /// `served` has a set bit for each B from the first start, and a spare word at the end.
    pub fn sift(&self, served: &[u64], mut passed: impl FnMut(usize)) {
        let differing = |start: usize| {
            let window =
                move |pair: &[u64]| ((u128::from(pair[1]) << WORD | u128::from(pair[0])) >> (start % WORD)) as u64;
            served[start / WORD..].windows(2).zip(&self.leak).map(move |(pair, leak)| window(pair) ^ leak)
        };
        match &self.kind {
            Kind::Uniform { read, passes } => {
                for start in 0..self.starts {
                    let misses: u32 = differing(start).zip(read).map(|(word, read)| (word & read).count_ones()).sum();
                    if passes[misses as usize] {
                        passed(start);
                    }
                }
            }
            Kind::Biased { classes, read, least_score } => {
                for (start, (classes, &read)) in classes.chunks(self.leak.len()).zip(read).enumerate() {
                    let mut agreed = read;
                    for (word, masks) in differing(start).zip(classes) {
                        agreed = std::array::from_fn(|class| agreed[class] - (word & masks[class]).count_ones());
                    }
                    // The mixture's mean is at most its largest term.
                    if (Tally { read, agreed }).scores().iter().any(|score| score >= least_score) {
                        passed(start);
                    }
                }
            }
        }
    }
}
