//! Following the title from one frame of the leak to the next, through changes of speed and a shaking camera.

use std::collections::VecDeque;
use std::rc::Rc;

use catgate_control::Result;

use super::algebra::{Equations, most};
use super::fit::{FINE, SETTLED, Target};
use super::placement::Warp;
use super::shot::{Picture, Shot, TILE};
use super::thumbnail::Thumbnail;
use super::title::{Frame, Reel};

/// The least `Thumbnail::agreement` of the same scene, and the least `shared_motion` of the same moment.
pub const SAME_SCENE: f32 = 0.55;
const SAME_MOMENT: f32 = 0.25;
/// Motion is measured over this many frames of the leak.
const MOTION_FRAMES: usize = 5;
/// The share of its likeness that a frame loses for each frame that it lies from where the clock points.
const STRAYING: f32 = 0.002;

#[derive(Clone)]
pub struct Track {
    pub warp: Warp,
    pub segment: u64,
    /// Where the next frame of the leak is expected, in frames of the title from the start of `segment`.
    clock: f32,
    /// Frames of the title for each frame of the leak, and what that would be at the title's own speed.
    speed: f32,
    usual_speed: f32,
    /// How many frames in a row did not match.
    misses: usize,
    /// How sure earlier frames made the warp.
    memory: Equations<8>,
    /// The latest thumbnails of the leak.
    recent: VecDeque<Rc<Thumbnail>>,
}

impl Track {
    /// The next frame of the leak is the first of `segment`.
    pub fn new(warp: Warp, segment: u64, speed: f32) -> Self {
        let (memory, recent) = (Equations::EMPTY, VecDeque::new());
        Self { warp, segment, clock: 0.0, speed, usual_speed: speed, misses: 0, memory, recent }
    }

    /// The track as it would have been `frames` of the leak earlier.
    pub fn rewound(&self, frames: usize) -> Self {
        Self { clock: self.clock - frames as f32 * self.speed, misses: frames / 8, ..self.clone() }
    }

    /// How many frames before its segment it may look.
    pub fn frames_before(&self) -> usize {
        (self.reach() as f32 - self.clock).max(0.0) as usize
    }

    /// The frame of the title that `shot` shows, if it is near the one expected.
    pub fn follow(&mut self, shot: &Shot, reel: &mut Reel) -> Result<Option<Frame>> {
        let (leak, tiles) = (&shot.picture, (reel.size.0 / TILE, reel.size.1 / TILE));
        let reach = self.reach();
        let mut nearby = Vec::new();
        for offset in (-reach..=reach).map(|step| self.clock.round() as isize + step) {
            nearby.extend(reel.frame(self.segment, offset)?.map(|frame| (offset as f32 - self.clock, frame)));
        }
        let merit = |seen: &Thumbnail, (astray, frame): &(f32, Frame)| {
            (seen.likeness(frame.thumbnail()) + 20.0) * (1.0 - STRAYING * astray.abs()) - 0.05 * astray.abs()
        };
        let likeliest = |seen: &Thumbnail| most(0..nearby.len(), |&index| merit(seen, &nearby[index]));

        let view = leak.view(&self.warp, tiles, FINE);
        let mut seen = view.thumbnail();
        let Some(mut best) = likeliest(&seen) else { return Ok(self.miss()) };
        let picture = nearby[best].1.middle().halved();
        let target = Target::fine(&picture);
        let pull = target.pull(&view);
        let nudge = pull.nudge(&self.memory, 0.02);
        let distance = pull.distance(&nudge);
        let is_steady = distance < SETTLED;
        // A camera that stands still is averaged over many frames, since a trembling warp is noise to the reading.
        let mut warp = self.warp.nudged(if is_steady { pull.nudge(&self.memory, 1.0) } else { nudge });
        if !is_steady {
            if distance > 4.0 * SETTLED || self.misses > 0 {
                warp = Target::rough(&picture).fit(leak, warp, 3);
            }
            warp = target.fit(leak, warp, 2);
            seen = leak.view(&warp, tiles, FINE).thumbnail();
            best = likeliest(&seen).unwrap_or(best);
        }
        // In a pan, a shifted warp can pass for a shift in time. So the neighbours get a warp of their own at times.
        if shot.number.is_multiple_of(4) || !is_steady {
            let neighbour = if shot.number / 4 % 2 == shot.number % 2 { best + 1 } else { best.wrapping_sub(1) };
            if let Some(rival) = nearby.get(neighbour) {
                let (own_warp, own_view) = refitted(leak, warp, &rival.1, tiles);
                if merit(&own_view, rival) > 1.02 * merit(&seen, &nearby[best]) {
                    (warp, seen, best) = (own_warp, own_view, neighbour);
                }
            }
        }

        let (astray, frame) = nearby.swap_remove(best);
        if !self.is_same(Rc::new(seen), &frame, reel)? {
            return Ok(self.miss());
        }
        // Up to half a frame is only rounding.
        let error = astray - astray.clamp(-0.5, 0.5);
        self.speed = (self.speed + 0.04 * error.clamp(-0.5, 0.5)).clamp(0.5 * self.usual_speed, 2.0 * self.usual_speed);
        (self.segment, self.clock) = (frame.segment(), frame.number as f32 - astray + error + self.speed);
        self.memory = pull.equations.held_by(&self.memory, if is_steady { 0.9 } else { 0.5 });
        (self.warp, self.misses) = (warp, 0);
        Ok(Some(frame))
    }

    /// How many frames each side of the clock are tried.
    fn reach(&self) -> isize {
        (self.speed * (2 + 2 * self.misses.min(6)) as f32).ceil() as isize
    }

    fn is_same(&mut self, seen: Rc<Thumbnail>, frame: &Frame, reel: &mut Reel) -> Result<bool> {
        let mut motion = None;
        if self.recent.len() == MOTION_FRAMES {
            // By the clock, and not the frame that was matched then, or a track that stood still would never fail.
            let then = frame.number.cast_signed() - (MOTION_FRAMES as f32 * self.speed).round() as isize;
            motion = (self.recent.pop_front().zip(reel.frame(frame.segment(), then)?)).and_then(|(leak, title)| {
                Thumbnail::shared_motion([&leak, &seen], [title.thumbnail(), frame.thumbnail()])
            });
        }
        let is_same_scene = seen.agreement(frame.thumbnail()).is_none_or(|agreement| agreement >= SAME_SCENE);
        self.recent.push_back(seen);
        Ok(is_same_scene && motion.is_none_or(|motion| motion >= SAME_MOMENT))
    }

    fn miss(&mut self) -> Option<Frame> {
        (self.clock, self.misses) = (self.clock + self.speed, self.misses + 1);
        None
    }
}

fn refitted(leak: &Picture, warp: Warp, frame: &Frame, tiles: (usize, usize)) -> (Warp, Thumbnail) {
    let warp = Target::fine(&frame.middle().halved()).fit(leak, warp, 2);
    (warp, leak.view(&warp, tiles, FINE).thumbnail())
}
