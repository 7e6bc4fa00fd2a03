//! Running each job: once, or whenever it is due, and again after a failure.

use catgate_control::{Error, Result, time};

use crate::clock::SECOND;
use crate::failure::{Attempt, Failure, Retry};
use crate::schedule::{Job, Schedule};
use crate::{Event, Publisher};

/// How often the files are looked at.
const TICK: i64 = 250;
/// A fault that lasts is reported again this often.
const REMINDER: i64 = 300 * SECOND;
/// For a single run.
const MOST_FAILURES: u32 = 5;

impl Publisher {
    /// Brings the store up to date, with a few retries.
    pub fn once(&mut self) -> Result<()> {
        Job::ALL.into_iter().try_for_each(|job| {
            self.finish(job).map_err(|error| error.context(format!("cannot publish the {}", job.name())))
        })
    }

    fn finish(&mut self, job: Job) -> Result<()> {
        self.schedule = Schedule::default();
        let (mut waited, mut last) = (0, Error::new("the store's rate limit is spent"));
        loop {
            let start = self.store.pace().next_round.max(self.schedule.jobs[job as usize].not_before);
            waited += (start - self.clock.now()).max(0);
            if waited > self.store.pace().patience {
                return Err(last.help(format!("try again after {}, or use --watch", time::show(start / SECOND))));
            }
            self.clock.sleep_until(start);
            let attempt = self.look().and_then(|view| match job {
                Job::Revocations => self.publish_revocations(view, true).map(drop),
                Job::Policy => self.publish_policy(&view),
            });
            let Err(failure) = attempt else { return Ok(()) };
            if failure.retry == Retry::Useless || self.schedule.jobs[job as usize].failures + 1 >= MOST_FAILURES {
                return Err(failure.error);
            }
            self.complain(job, &failure);
            last = failure.error;
        }
    }

    /// Keeps the store up to date until the process ends. Every write is safe to interrupt.
    pub fn watch(&mut self) -> ! {
        loop {
            self.tick();
        }
    }

    /// Does whatever is due, and then sleeps for a moment.
    pub fn tick(&mut self) {
        let (now, pace) = (self.clock.now(), self.store.pace());
        // The second case is a clock that was put back.
        let is_time_to_look = !(now + 1..=now + pace.between_looks).contains(&self.schedule.next_look);
        if is_time_to_look {
            self.schedule.next_look = now + pace.between_looks;
        }
        let is_all_due = self.source.refresh(&self.report) || is_time_to_look;
        self.health.set("files", self.source.is_broken);
        let has_news = self.journal.refresh(&self.source.feed);
        let [revocations, policy] = &mut self.schedule.jobs;
        revocations.is_due |= is_all_due || has_news;
        policy.is_due |= is_all_due;
        if now >= pace.next_round {
            self.run_due_jobs(now);
        }
        self.clock.sleep_until(self.clock.now() + TICK);
    }

    fn run_due_jobs(&mut self, now: i64) {
        let [revocations, policy] = self.schedule.jobs.each_ref().map(|job| job.is_due && job.not_before <= now);
        let mut view = None;
        if revocations {
            let attempt = self.look().and_then(|view| self.publish_revocations(view, false));
            view = self.conclude(Job::Revocations, attempt).flatten();
        }
        if policy && self.clock.now() >= self.store.pace().paused_until {
            let attempt = view.map_or_else(|| self.look(), Ok).and_then(|view| self.publish_policy(&view));
            self.conclude(Job::Policy, attempt);
        }
    }

    fn conclude<T>(&mut self, job: Job, attempt: Attempt<T>) -> Option<T> {
        match &attempt {
            Ok(_) => {
                self.health.succeed(job);
                let progress = std::mem::take(&mut self.schedule.jobs[job as usize]);
                if progress.failures > 0 {
                    (self.report)(Event::Done(format!("{}: publishing works again", job.name())));
                }
            }
            Err(failure) => self.complain(job, failure),
        }
        attempt.ok()
    }

    fn complain(&mut self, job: Job, failure: &Failure) {
        if !failure.is_wait() {
            self.health.fail(job);
        }
        let (progress, now) = (&mut self.schedule.jobs[job as usize], self.clock.now());
        progress.back_off(failure.retry, now);
        let message = format!("{}: {}", job.name(), failure.error.to_line());
        if progress.said.as_ref().is_none_or(|(said, at)| *said != message || now - at >= REMINDER) {
            progress.said = Some((message.clone(), now));
            (self.report)(match failure.retry {
                Retry::Wait(_) => Event::Done(message),
                Retry::Useless => Event::Warning(message),
                Retry::Soon => Event::Warning(format!("{message}; trying again")),
            });
        }
    }
}
