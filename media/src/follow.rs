//! Reading positions from a leak as its frames come, through any drop in its stream.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};

use crate::decode::Next;
use crate::reader::{Options, Reader, Reading};
use crate::sources::{Connection, Playback, Suspect, Variants};

const GLANCE: Duration = Duration::from_millis(200);
/// The waits between tries to reconnect grow from the first of these to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(400), Duration::from_secs(5));
/// A stream that has never opened is given up after this long.
const FIRST_PATIENCE: Duration = Duration::from_secs(10);

pub enum Event {
    /// With the number of its frames, where that is known.
    Opened(Option<u64>),
    /// Why, and it will be tried again.
    Dropped(Error),
    /// How the title now lies in the leak's picture, or that it has been lost.
    Placed(Option<String>),
    Read(Box<Reading>),
    Frame,
    /// Nothing has happened for a moment.
    Idle,
}

/// Runs until the leak ends, which a live one never does, or `tell` breaks. `hint` is a segment near the leak's start.
pub fn follow(
    suspect: &mut Suspect,
    variants: &mut Variants,
    mut hint: Option<u64>,
    mut tell: impl FnMut(Event, &Suspect) -> ControlFlow<()>,
) -> Result<()> {
    let mut elapsed = 0.0;
    persist(suspect, &mut tell, |mut connection, suspect, tell| {
        if variants.is_live() {
            let listed = variants.refresh()?;
            hint = hint.filter(|hint| elapsed > 0.0 && listed.contains(hint)).or(listed.end.checked_sub(1));
        }
        let (shape, mut playback) = (connection.probe()?, Playback::new(variants));
        let mut reader = Reader::new(&mut playback, shape.format, Options { hint, exhibits: usize::MAX })?;
        let (format, before, mut is_placed) = (reader.wanted(), elapsed, false);
        let mut frames = connection.source.frames(format)?;
        let mut events =
            vec![Event::Opened(shape.seconds.map(|seconds| (seconds * format.frames_per_second()) as u64))];
        loop {
            let next = frames.next_within(GLANCE);
            let readings = match &next {
                Ok(Next::Frame(frame)) => {
                    elapsed += 1.0 / format.frames_per_second();
                    events.push(Event::Frame);
                    reader.push(frame)?
                }
                Ok(Next::NotYet) => {
                    events.push(Event::Idle);
                    Vec::new()
                }
                Ok(Next::End) | Err(_) => reader.finish()?,
            };
            let has_ended = matches!(next, Ok(Next::End) | Err(_));
            if !has_ended && is_placed != reader.placement().is_some() {
                is_placed = !is_placed;
                events.push(Event::Placed(reader.placement().map(|placement| placement.to_string())));
            }
            for reading in readings {
                hint = Some(reading.segment);
                events.push(Event::Read(Box::new(Reading { leak_seconds: before + reading.leak_seconds, ..reading })));
            }
            if events.drain(..).try_for_each(|event| tell(event, suspect)).is_break() {
                return Ok(Break(()));
            }
            if has_ended {
                return next.map(|_| Continue(()));
            }
        }
    })
}

/// Gives `work` one connection after another, until it breaks or the leak has ended.
pub(crate) fn persist<T: FnMut(Event, &Suspect) -> ControlFlow<()>>(
    suspect: &mut Suspect,
    tell: &mut T,
    mut work: impl FnMut(Connection, &Suspect, &mut T) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let (began, mut wait, mut has_worked) = (Instant::now(), RETRY.0, false);
    loop {
        let (opened, connection) = (Instant::now(), suspect.connect());
        let worked = connection.and_then(|connection| work(connection, suspect, tell));
        has_worked |= worked.is_ok() || opened.elapsed() > FIRST_PATIENCE;
        if worked.is_ok() {
            wait = RETRY.0;
        }
        // A fetch that failed explains a decoder that did.
        let cause = match (worked, suspect.outcome()) {
            (Ok(Break(())), _) => return Ok(()),
            (Ok(Continue(())), Ok(true)) => continue,
            (Ok(Continue(())), Ok(false)) if !suspect.is_endless() => return Ok(()),
            (Ok(Continue(())), Ok(false)) => Error::new("the stream has ended"),
            (_, Err(cause)) | (Err(cause), _) => cause,
        };
        let is_starting = suspect.is_remote() && began.elapsed() < FIRST_PATIENCE;
        if !(if has_worked { suspect.is_endless() } else { is_starting }) {
            return Err(cause);
        }
        let (mut event, until) = (Some(Event::Dropped(cause)), Instant::now() + wait);
        while Instant::now() < until {
            if tell(event.take().unwrap_or(Event::Idle), suspect).is_break() {
                return Ok(());
            }
            std::thread::sleep(GLANCE);
        }
        wait = (2 * wait).min(RETRY.1);
    }
}
