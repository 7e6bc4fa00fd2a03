//! The first frame of each segment, and which of them a frame of the leak resembles, wherever in it the picture lies.

use std::collections::BTreeMap;
use std::ops::Range;

use catgate_control::Result;

use super::algebra::Equations;
use super::features::{self, BUCKETS, Feature};
use super::placement::Warp;
use super::shot::Picture;
use super::thumbnail::Thumbnail;
use super::title::Title;
use crate::plane::{Plane, Size};

/// Stills are asked for in batches of at most this many.
const BATCH: u64 = 256;
const SIMILAR: f32 = 0.8;
/// The fewest corners that must agree on where a picture lies.
const QUORUM: usize = 4;

pub struct Still {
    pub pixels: Vec<u8>,
    pub thumbnail: Thumbnail,
}

pub struct Stills {
    pub size: Size,
    pub all: BTreeMap<u64, Still>,
    /// Every still's features, each with its segment.
    buckets: Vec<Vec<(u64, Feature)>>,
}

/// A guess at which still a frame of the leak shows, and how.
pub struct Sighting {
    pub segment: u64,
    pub warp: Warp,
    pub corners: usize,
}

/// A corner of a still and one of the leak that look alike.
#[derive(Clone, Copy)]
struct Pair {
    title: [f32; 2],
    leak: [f32; 2],
    scale: f32,
    similarity: f32,
}

impl Stills {
    pub fn new(size: Size) -> Self {
        Self { size, all: BTreeMap::new(), buckets: vec![Vec::new(); BUCKETS] }
    }

    /// Gets those of `wanted` that it lacks, and forgets those before `oldest`, which have left a live window.
    pub fn cover(&mut self, title: &mut dyn Title, wanted: Range<u64>, oldest: u64) -> Result<()> {
        self.all.retain(|&segment, _| segment >= oldest);
        self.buckets.iter_mut().for_each(|bucket| bucket.retain(|(segment, _)| *segment >= oldest));
        let mut from = wanted.start;
        while let Some(first) = (from..wanted.end).find(|segment| !self.all.contains_key(segment)) {
            let known = self.all.range(first..).next().map_or(wanted.end, |(&segment, _)| segment);
            from = known.min(wanted.end).min(first.saturating_add(BATCH));
            let stills = title.stills(first..from, self.size)?.into_iter().zip(first..from);
            for (pixels, segment) in stills.filter(|(pixels, _)| pixels.len() == self.size.0 * self.size.1) {
                let picture = Plane::from_bytes(self.size, &pixels);
                for feature in features::find(&picture, 2, 1.45) {
                    self.buckets[feature.bucket()].push((segment, feature));
                }
                self.all.insert(segment, Still { pixels, thumbnail: Thumbnail::new(&picture, None) });
            }
        }
        Ok(())
    }

    /// The likeliest first.
    pub fn sightings(&self, leak: &Picture) -> Vec<Sighting> {
        // A picture that fills a third of the leak's width is as large as a still in the first level.
        let mut picture = Plane::from_bytes(leak.size, &leak.pixels);
        let excess = (picture.values.len() as f32 / (7.5 * (self.size.0 * self.size.1) as f32)).sqrt();
        if excess > 1.0 {
            picture = picture.resized(((leak.size.0 as f32 / excess) as usize, (leak.size.1 as f32 / excess) as usize));
        }
        let mut groups = BTreeMap::<(u64, bool), Vec<Pair>>::new();
        for found in features::find(&picture, 12, 1.2) {
            for (feature, is_mirrored) in [(found.mirrored(), true), (found, false)] {
                for (segment, known) in feature.likely_buckets().iter().flat_map(|&bucket| &self.buckets[bucket]) {
                    let similarity = feature.similarity(known);
                    if similarity > SIMILAR {
                        let scale = feature.scale / known.scale;
                        let pair = Pair { title: known.place, leak: feature.place, scale, similarity };
                        groups.entry((*segment, is_mirrored)).or_default().push(pair);
                    }
                }
            }
        }
        let mut groups: Vec<_> = groups.into_iter().map(|(key, pairs)| (key, roughly_agreed(pairs))).collect();
        groups.sort_by_key(|(_, pairs)| std::cmp::Reverse(pairs.len()));
        let sighting = |((segment, is_mirrored), pairs): ((u64, bool), Vec<Pair>)| {
            let ([x, y], corners) = affine(&pairs)?;
            let (from, to) = (self.size, picture.size());
            let row = |row: [f32; 3], length: f32| {
                [row[0] * from.0 as f32, row[1] * from.1 as f32, 2.0 * row[2]].map(|cell| cell / length)
            };
            let width = if is_mirrored { -(to.0 as f32) } else { to.0 as f32 };
            let warp = Warp([row(x, width), row(y, to.1 as f32), [0.0, 0.0, 1.0]]);
            warp.is_plausible().then_some(Sighting { segment, warp, corners })
        };
        let mut sightings: Vec<_> = groups.into_iter().take(12).filter_map(sighting).collect();
        sightings.sort_by_key(|sighting| std::cmp::Reverse(sighting.corners));
        sightings
    }
}

/// The most pairs that lie about where one of them, by its scale alone, would put them. No corner is in two.
fn roughly_agreed(mut pairs: Vec<Pair>) -> Vec<Pair> {
    pairs.sort_by(|a, b| b.similarity.total_cmp(&a.similarity));
    pairs.truncate(160);
    let agreeing = |seed: &Pair| {
        let mut agreed: Vec<Pair> = Vec::new();
        for pair in pairs.iter().filter(|pair| (0.68..1.47).contains(&(pair.scale / seed.scale))) {
            let apart = minus(pair.title, seed.title);
            let error = minus(minus(pair.leak, seed.leak).map(|length| length / seed.scale), apart);
            if square(error) < 9.0 + 0.07 * square(apart)
                && agreed.iter().all(|other| square(minus(other.title, pair.title)) > 4.0)
            {
                agreed.push(*pair);
            }
        }
        agreed
    };
    pairs.iter().take(40).map(agreeing).max_by_key(Vec::len).unwrap_or_default()
}

/// The map from title to leak that most pairs fit closely, and how many do.
fn affine(pairs: &[Pair]) -> Option<([[f32; 3]; 2], usize)> {
    let fitting = |map: [[f32; 3]; 2]| {
        pairs.iter().filter(move |pair| square(minus(mapped(&map, pair.title), pair.leak)) < (2.5 * pair.scale).powi(2))
    };
    // Two pairs fix a shift, a scale and a turn.
    let through = |(p, q): (&Pair, &Pair)| {
        let (from, to) = (minus(q.title, p.title), minus(q.leak, p.leak));
        let [a, b] =
            [from[0] * to[0] + from[1] * to[1], from[0] * to[1] - from[1] * to[0]].map(|sum| sum / square(from));
        let shift = minus(p.leak, mapped(&[[a, -b, 0.0], [b, a, 0.0]], p.title));
        [[a, -b, shift[0]], [b, a, shift[1]]]
    };
    let seeds = &pairs[..pairs.len().min(20)];
    let couples = seeds.iter().enumerate().flat_map(|(index, p)| seeds[..index].iter().map(move |q| (p, q)));
    let mut map = couples.map(through).max_by_key(|&map| fitting(map).count())?;
    for _ in 0..3 {
        map = [0, 1].map(|axis| {
            let mut equations = Equations::EMPTY;
            for Pair { title: [x, y], leak, .. } in fitting(map) {
                equations.observe([x / 15.0, y / 15.0, 100.0].map(f64::from), leak[axis].into(), 1.0);
            }
            let [a, b, shift] = map[axis].map(f64::from);
            let [a, b, shift] = equations.expecting([a * 15.0, b * 15.0, shift / 100.0], 1.0).solve();
            [a / 15.0, b / 15.0, shift * 100.0].map(|cell| cell as f32)
        });
    }
    Some((map, fitting(map).count())).filter(|(_, corners)| *corners >= QUORUM)
}

fn mapped(map: &[[f32; 3]; 2], [x, y]: [f32; 2]) -> [f32; 2] {
    map.map(|row| row[0] * x + row[1] * y + row[2])
}

fn minus(a: [f32; 2], b: [f32; 2]) -> [f32; 2] {
    [a[0] - b[0], a[1] - b[1]]
}

fn square([x, y]: [f32; 2]) -> f32 {
    x * x + y * y
}
