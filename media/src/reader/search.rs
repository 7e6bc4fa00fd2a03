//! Finding the title in a leak, at first and after each cut.
//!
//! Among any segment's worth of the leak's frames, one shows the first frame of a segment. So only those stills are
//! decoded. A guess at the geometry picks the likeliest frame and still, and following the title from there tests it.

use catgate_control::Result;

use super::algebra::most;
use super::fit::{FINE, Target};
use super::placement::Warp;
use super::shot::Shot;
use super::stills::Stills;
use super::title::Reel;
use super::track::{SAME_SCENE, Track};
use crate::plane::{Plane, Size};

/// How many segments each way the first attempt looks, from a known place and from none. Each failure widens that.
const NEAR: u64 = 8;
const FAR: u64 = 512;
const WIDENING: u64 = 4;
/// Corners are sought in at most this many frames of an attempt, and in no two that are closer than this.
const PROBES: usize = 8;
const PROBE_GAP: usize = 4;

pub struct Search {
    stills: Stills,
    tiles: Size,
    /// Where the leak was last seen or is expected, and how it lay.
    centre: Option<u64>,
    warp: Option<Warp>,
    failures: u32,
    /// Frames of the title for each frame of the leak.
    speed: f32,
}

/// A frame of the leak, and the still that it shows.
#[derive(Clone, Copy)]
struct Anchor {
    shot: usize,
    segment: u64,
    warp: Warp,
    likeness: f32,
    agreement: f32,
}

impl Anchor {
    /// In a pan, every still fits at some shift. Only what moves by itself tells them apart, and it shows in the
    /// agreement, while the likeness also grows with how much of the still is in view.
    fn merit(&self) -> f32 {
        self.likeness * self.agreement.powi(3)
    }
}

impl Search {
    pub fn new(tiles: Size, hint: Option<u64>, speed: f32) -> Self {
        let stills = Stills::new((tiles.0 * FINE, tiles.1 * FINE));
        Self { stills, tiles, centre: hint, warp: None, failures: 0, speed }
    }

    pub fn last_saw(&mut self, track: &Track) {
        (self.centre, self.warp) = (Some(track.segment), Some(track.warp));
    }

    pub fn forget_warp(&mut self) {
        self.warp = None;
    }

    /// How many frames of the leak an attempt needs, to be sure that one starts a segment.
    pub fn span(&self, reel: &mut Reel) -> Result<usize> {
        if reel.available.is_empty() {
            reel.available = reel.title.segments()?;
            reel.frame(self.centre(reel), 0)?;
        }
        let frames = (reel.longest as f32).clamp(reel.frames_per_second, 12.0 * reel.frames_per_second);
        Ok((1.1 * frames / self.speed).ceil() as usize)
    }

    /// Looks in the first `span` of `shots`, and tests a find on up to `trial` that follow it. Gives the frame's index,
    /// and the track that is about to meet it.
    pub fn attempt(
        &mut self,
        shots: &[Shot],
        span: usize,
        trial: usize,
        reel: &mut Reel,
    ) -> Result<Option<(usize, Track)>> {
        reel.available = reel.title.segments()?;
        let first_reach = if self.centre.is_some() { NEAR } else { FAR };
        let (centre, reach) = (self.centre(reel), first_reach.saturating_mul(WIDENING.saturating_pow(self.failures)));
        let wanted = centre.saturating_sub(reach).max(reel.available.start)
            ..centre.saturating_add(reach).min(reel.available.end);
        self.stills.cover(reel.title, wanted, reel.available.start)?;

        let searched = &shots[..span.min(shots.len().saturating_sub(trial / 2))];
        let plain = self.warp.map_or(vec![Warp::WHOLE, Warp::MIRRORED], |warp| vec![warp]);
        let mut tested = None;
        for by_corners in [false, true] {
            // Corners cost the most, so a leak that goes on showing something else gets them less often.
            if by_corners && !self.failures.is_multiple_of((self.failures / 6 + 1).min(4)) {
                break;
            }
            let warps =
                plain.iter().copied().chain(if by_corners { self.warps_by_corners(searched) } else { Vec::new() });
            let anchors = warps.filter_map(|warp| self.anchor(searched, warp));
            let Some(anchor) = most(anchors, Anchor::merit) else { continue };
            // A plain guess that fits only loosely may be near a better one that corners would find.
            let needed = if by_corners { SAME_SCENE + 0.05 } else { 0.8 };
            let place = Some((anchor.shot, anchor.segment));
            if anchor.agreement < needed || std::mem::replace(&mut tested, place) == place {
                continue;
            }
            let track = Track::new(anchor.warp, anchor.segment, self.speed);
            if holds(track.clone(), &shots[anchor.shot..shots.len().min(anchor.shot + trial)], reel)? {
                self.failures = 0;
                return Ok(Some((anchor.shot, track)));
            }
        }
        self.failures = self.failures.saturating_add(1);
        reel.keep_near(centre);
        Ok(None)
    }

    fn centre(&self, reel: &Reel) -> u64 {
        self.centre.unwrap_or_default().min(reel.available.end.saturating_sub(1)).max(reel.available.start)
    }

    /// The best warps that corners suggest.
    fn warps_by_corners(&self, shots: &[Shot]) -> Vec<Warp> {
        let mut anchors = Vec::new();
        for shot in (0..shots.len()).step_by(shots.len().div_ceil(PROBES).max(PROBE_GAP)) {
            for sighting in self.stills.sightings(&shots[shot].picture).into_iter().take(4) {
                anchors.extend(self.fitted(shots, shot, sighting.segment, sighting.warp));
            }
            if anchors.iter().any(|anchor| anchor.agreement > 0.9) {
                break;
            }
        }
        anchors.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
        anchors.iter().take(2).map(|anchor| anchor.warp).collect()
    }

    /// The frame and still that are most alike under about this warp.
    fn anchor(&self, shots: &[Shot], warp: Warp) -> Option<Anchor> {
        let seen: Vec<_> = shots.iter().map(|shot| shot.picture.view(&warp, self.tiles, FINE).thumbnail()).collect();
        let pairs = (0..shots.len()).flat_map(|shot| self.stills.all.iter().map(move |still| (shot, still)));
        let (shot, (&segment, still)) = most(pairs, |(shot, (_, still))| seen[*shot].likeness(&still.thumbnail))?;
        if seen[shot].agreement(&still.thumbnail)? < SAME_SCENE / 2.0 {
            return None;
        }
        // The warp may have made up for motion, so the frames on each side get their own, while that does better.
        let mut best = self.fitted(shots, shot, segment, warp)?;
        for step in [-1, 1] {
            while let Some(next) = (best.shot.checked_add_signed(step))
                .and_then(|shot| self.fitted(shots, shot, segment, best.warp))
                .filter(|next| next.merit() > best.merit())
            {
                best = next;
            }
        }
        Some(best)
    }

    fn fitted(&self, shots: &[Shot], shot: usize, segment: u64, warp: Warp) -> Option<Anchor> {
        let (leak, still) = (&shots.get(shot)?.picture, self.stills.all.get(&segment)?);
        let picture = Plane::from_bytes(self.stills.size, &still.pixels);
        let warp = Target::fine(&picture).fit(leak, Target::rough(&picture).fit(leak, warp, 10), 5);
        let seen = leak.view(&warp, self.tiles, FINE).thumbnail();
        let (likeness, agreement) = (seen.likeness(&still.thumbnail), seen.agreement(&still.thumbnail)?);
        Some(Anchor { shot, segment, warp, likeness, agreement })
    }
}

fn holds(mut track: Track, shots: &[Shot], reel: &mut Reel) -> Result<bool> {
    reel.rewind(track.segment, 1)?;
    let mut misses = 0;
    for shot in shots {
        misses += usize::from(track.follow(shot, reel)?.is_none());
        if 5 * misses > shots.len() {
            return Ok(false);
        }
    }
    Ok(true)
}
