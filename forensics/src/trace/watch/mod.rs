//! Following a suspect stream, and naming each of its sources in turn. `docs/reference/watching.md` has the rules.

mod suspects;
mod viewers;

use std::ops::ControlFlow::{Break, Continue};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use catgate_control::revocation::{Kind, Target};
use catgate_control::{Result, time};
use catgate_media::{Event, Exhibits, Suspect, Variants};

use self::suspects::Suspects;
use self::viewers::{Arrival, Viewer};
use super::report::{Footage, Report};
use super::sequential::Named;
use super::title::Title;
use crate::candidates::Candidates;
use crate::input::Input;

/// Once a stream has ended, the logs get this long to be read to their end.
const LAST_LINES: Duration = Duration::from_secs(30);

pub enum Audience<'a> {
    /// The edge's logs, which are followed as they grow.
    Logs(&'a [PathBuf]),
    List(&'a Candidates),
}

pub enum News {
    /// What the stream is doing.
    Stream(Event),
    /// One more position has been read.
    Counted {
        positions: usize,
        candidates: usize,
    },
    /// A source, and what to revoke to cut it off.
    Named(Box<Report>, Vec<Target>),
    /// New playback sessions that get the pattern of one who was named.
    Returned(Vec<Target>),
    Warning(String),
}

pub struct Watch<'a> {
    title: &'a str,
    suspects: Suspects,
    arrivals: Receiver<Arrival>,
    exhibits: Exhibits,
    placement: Option<String>,
}

impl<'a> Watch<'a> {
    pub fn new(title: &Title<'a>, audience: Audience) -> Result<Self> {
        let mut suspects = Suspects::new(title.markings(|_, _| true));
        let arrivals = match audience {
            Audience::Logs(paths) => viewers::follow(paths, title.name, &title.kids())?,
            Audience::List(candidates) => {
                suspects.admit(listed(title, candidates));
                mpsc::channel().1
            }
        };
        Ok(Self { title: title.name, suspects, arrivals, exhibits: Exhibits::default(), placement: None })
    }

    /// Runs until `until`, or until a stream that is not live has ended. `hint` is the second of the title that it shows.
    pub fn run(
        mut self,
        suspect: &mut Suspect,
        variants: &mut Variants,
        hint: Option<f64>,
        until: Option<Instant>,
        mut tell: impl FnMut(News) -> Result<()>,
    ) -> Result<()> {
        let (mut outcome, hint) = (Ok(()), hint.and_then(|seconds| variants.index_at(seconds)));
        catgate_media::follow(suspect, variants, hint, |event, suspect| {
            let arrivals = self.arrivals.try_iter().collect();
            outcome = self.admit(arrivals, suspect, &mut tell).and_then(|()| self.hear(event, suspect, &mut tell));
            if outcome.is_err() || until.is_some_and(|until| Instant::now() >= until) {
                Break(())
            } else {
                Continue(())
            }
        })?;
        outcome?;
        let (mut arrivals, end) = (Vec::from_iter(self.arrivals.try_iter()), Instant::now() + LAST_LINES);
        let has_time = until.is_none_or(|until| Instant::now() < until);
        let next = || self.arrivals.recv_timeout(end.checked_duration_since(Instant::now())?).ok();
        arrivals.extend(std::iter::from_fn(next).take_while(|arrival| has_time && !matches!(arrival, Arrival::Quiet)));
        self.admit(arrivals, suspect, &mut tell)
    }

    fn admit(
        &mut self,
        arrivals: Vec<Arrival>,
        suspect: &Suspect,
        tell: &mut impl FnMut(News) -> Result<()>,
    ) -> Result<()> {
        let mut viewers = Vec::new();
        for arrival in arrivals {
            match arrival {
                Arrival::Viewer(viewer) => viewers.push(*viewer),
                Arrival::Warning(warning) => tell(News::Warning(warning))?,
                Arrival::Failed(error) => return Err(error),
                Arrival::Quiet => {}
            }
        }
        if viewers.is_empty() {
            return Ok(());
        }
        let (named, returned) = self.suspects.admit(viewers);
        if !returned.is_empty() {
            tell(News::Returned(returned))?;
        }
        self.announce(named, suspect, tell)
    }

    fn hear(&mut self, event: Event, suspect: &Suspect, tell: &mut impl FnMut(News) -> Result<()>) -> Result<()> {
        let Event::Read(mut reading) = event else {
            if let Event::Placed(Some(placement)) = &event {
                self.placement = Some(placement.clone());
            }
            return tell(News::Stream(event));
        };
        let (Some(variant), test) = (reading.variant, &mut self.suspects.test) else { return Ok(()) };
        self.exhibits.offer_latest(&mut reading);
        let (before, named) = (test.positions(), test.observe(reading.position, variant));
        if test.positions() > before {
            tell(News::Counted { positions: test.positions(), candidates: test.candidates() })?;
        }
        self.announce(named, suspect, tell)
    }

    fn announce(
        &mut self,
        named: Vec<Named>,
        suspect: &Suspect,
        tell: &mut impl FnMut(News) -> Result<()>,
    ) -> Result<()> {
        for named in named {
            let Some((mut report, targets)) = self.suspects.report(self.title, named) else { continue };
            let exhibits = std::mem::take(&mut self.exhibits);
            report.footage = Some(Footage { seconds: None, placement: self.placement.clone(), exhibits });
            let captures = suspect.captures().into_iter().map(|capture| {
                let file = capture.file.map(|file| format!(", in {}", file.display())).unwrap_or_default();
                let name =
                    format!("the first {} bytes received from {}{file}", capture.bytes, time::show(capture.opened));
                Input { name, sha256: capture.sha256 }
            });
            report.inputs = captures.collect();
            tell(News::Named(Box::new(report), targets))?;
        }
        Ok(())
    }
}

/// A list does not say how anyone was marked, so each is a candidate under every key.
fn listed(title: &Title, candidates: &Candidates) -> Vec<Viewer> {
    let kind =
        [("sub", Kind::Session), ("acct", Kind::Account)].into_iter().find(|it| it.0 == title.watermark.identity);
    let (biases, identities) = (title.biases(), candidates.identities());
    let markings = title.markings(|_, bias| biases.contains(&bias));
    let pairs = identities.iter().flat_map(|identity| markings.iter().map(move |marking| (*identity, marking)));
    let viewers = pairs.map(|(identity, marking)| Viewer {
        identity: identity.into(),
        kid: marking.kid.clone(),
        bias: marking.bias,
        account: candidates.account(identity).map(Into::into),
        target: kind.map(|(_, kind)| Target::new(kind, identity)),
    });
    viewers.collect()
}
