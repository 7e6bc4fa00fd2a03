//! Log review, beside only parsing the same lines.

use std::fs::File;
use std::io::BufWriter;
use std::ops::ControlFlow;
use std::path::PathBuf;

use catgate_control::progress::Progress;
use catgate_forensics::logs;
use catgate_forensics::review::{Settings, review_files};
use catgate_traffic::Day;

use super::group::Group;
use crate::base::Result;
use crate::row::{Row, show};
use crate::timing::{interleaved, subject, timed};

pub const GROUP: Group = Group {
    name: "review",
    title: "Log review",
    method: "Native code on one core, over a file of the [synthetic day](log-review.md#how-well-it-works) with 20,000 \
             playback sessions. Parsing reads each line into the typed record that review starts from, and drops it. \
             Review includes its temporary file. The smaller log has a tenth of the playback sessions.",
    run,
};

const SESSIONS: usize = 20_000;

fn run() -> Result<Vec<Row>> {
    let folder = tempfile::tempdir()?;
    let log = |sessions: usize| -> Result<([PathBuf; 1], u64)> {
        let paths = [folder.path().join(format!("{sessions}.jsonl"))];
        Day { seed: 1, sessions }.write(BufWriter::new(File::create(&paths[0])?))?;
        let lines = parse(&paths)?;
        Ok((paths, lines))
    };
    let ((small, small_lines), (large, lines)) = (log(SESSIONS / 10)?, log(SESSIONS)?);
    let [parsing, reviewing, reviewing_small] = interleaved(
        3,
        1,
        [
            subject(|| Ok(timed(|| parse(&large))?.1)),
            subject(|| Ok(timed(|| review(&large, lines))?.1)),
            subject(|| Ok(timed(|| review(&small, small_lines))?.1)),
        ],
    )?;
    // The two days differ a little in lines to a playback session.
    let growth = reviewing.div_duration_f64(reviewing_small) * 10.0 * small_lines as f64 / lines as f64;
    Ok(vec![
        Row::cost("Log review, against only parsing the lines", reviewing, parsing).at_most(2.0),
        Row::new("Log review of ten times the lines", growth, "×")
            .detail(format!("{lines} lines in {}, {small_lines} in {}", show(reviewing), show(reviewing_small)))
            .at_most(12.0),
    ])
}

fn parse(paths: &[PathBuf]) -> Result<u64> {
    let mut lines = 0;
    logs::read(paths, Progress::Hidden, |record, _| {
        std::hint::black_box(record);
        lines += 1;
        ControlFlow::Continue(())
    })?;
    Ok(lines)
}

fn review(paths: &[PathBuf], lines: u64) -> Result<()> {
    let report = review_files(paths, Settings::default(), Progress::Hidden)?;
    if report.summary.requests != lines || report.findings.is_empty() {
        return Err("review missed lines, or found nothing".into());
    }
    Ok(())
}
