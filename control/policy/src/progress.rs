//! Progress on standard error: a bar on a terminal, and a line now and then anywhere else.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};

const LINE_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Hidden,
    Shown,
}

/// One step of a long run. Its bar is cleared when it is dropped.
pub struct Task {
    bar: ProgressBar,
    /// Where lines stand in for the bar, when the last was written.
    last_line: Option<Mutex<Instant>>,
}

impl Progress {
    pub fn task(self, label: &str, total: Option<u64>) -> Task {
        let has_bar = self == Self::Shown && std::io::stderr().is_terminal();
        let target = if has_bar { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
        let template = if total.is_some() { "{msg} {bar:30} {percent}%, {eta} left" } else { "{msg} {human_pos}" };
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Task {
            bar: ProgressBar::with_draw_target(total, target).with_style(style).with_message(label.to_owned()),
            last_line: (self == Self::Shown && !has_bar).then(|| Mutex::new(Instant::now())),
        }
    }
}

/// For a step that cannot be counted, and is usually instant: after a second, tells a terminal what it is waiting for.
pub fn explain_if_slow<T>(message: &'static str, step: impl FnOnce() -> T) -> T {
    let (_until_done, done) = mpsc::channel::<()>();
    if std::io::stderr().is_terminal() {
        std::thread::spawn(move || {
            if done.recv_timeout(Duration::from_secs(1)) == Err(mpsc::RecvTimeoutError::Timeout) {
                let _ = writeln!(std::io::stderr(), "{message}");
            }
        });
    }
    step()
}

impl Task {
    pub fn advance(&self, steps: u64) {
        self.bar.inc(steps);
        let Some(Ok(mut last_line)) = self.last_line.as_ref().map(Mutex::try_lock) else { return };
        if last_line.elapsed() >= LINE_EVERY {
            *last_line = Instant::now();
            let done = match self.bar.length() {
                Some(total) => format!("{}%", (100 * self.bar.position() / total.max(1)).min(100)),
                None => HumanCount(self.bar.position()).to_string(),
            };
            // A closed pipe must not end the run.
            let _ = writeln!(std::io::stderr(), "{} {done}", self.bar.message());
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
