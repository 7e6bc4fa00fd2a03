//! The simulator under wrk, with the shipped components and with ones that check nothing.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use catgate_control::files::{self, Access};
use catgate_control::policy::{FOLDER_ORIGIN, Policy};
use catgate_media::prepare::POLICY_LINES;
use catgate_modules::{SPIN, SPIN_WASI3};
use catgate_sim::{Deployment, Options, Simulator};

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, TITLE};
use crate::row::Row;
use crate::spin::pass_throughs;

pub const GROUP: Group = Group {
    name: "throughput",
    title: "The simulator under wrk",
    method: "\
wrk asks for one segment of 1,000,000 bytes over 8 loopback connections, on the same cores as the simulator. The origin is
a folder. The edge picks a watermark variant for each request. The WASI 0.2 component verifies ES256 each time, and the
WASI 0.3 one once in each instance, which ends after 128 requests, as it does on Spin by default. Each pass-through
component sends the same file, and checks and logs nothing. All four take 5 turns of 2 seconds, and each one's best counts.",
    run,
};

const SEGMENT_BYTES: usize = 1_000_000;
const TURNS: usize = 5;

fn run() -> Result<Vec<Row>> {
    let fixture = Fixture::with(POLICY_LINES, &[])?;
    for variant in ["a", "b"] {
        let file = fixture.path(&format!("media{TITLE}{variant}/seg_7.m4s"));
        files::create(&file, variant.repeat(SEGMENT_BYTES), Access::Public)?;
    }
    let origin_folders = [(FOLDER_ORIGIN.into(), fixture.path("media"))].into();
    let mut policy = Policy { origin_folders, ..fixture.policy.clone() };
    policy.bundle.origin = FOLDER_ORIGIN.into();

    let marked = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&marked);
    let log = Arc::new(move |line: &str| {
        counter.fetch_add(line.contains(r#""watermark":"#).into(), Ordering::Relaxed);
    });
    let ([bare2, bare3], token) = (pass_throughs()?, fixture.token(&fixture.es256)?);
    let (guarded, unguarded) = (format!("/cat/{token}{TITLE}seg_7.m4s"), format!("{TITLE}a/seg_7.m4s"));
    let mut subjects = Vec::new();
    for (component, path) in [(SPIN, &guarded), (bare2, &unguarded), (SPIN_WASI3, &guarded), (bare3, &unguarded)] {
        let options = Options { component, log: log.clone(), ..Options::default() };
        let simulator = Simulator::new(Deployment::of(&policy)?, options)?;
        let url = format!("http://{}{path}", simulator.listen(([127, 0, 0, 1], 0).into())?);
        subjects.push((simulator, url, path == &guarded));
    }

    let mut best = [0.0_f64; 4];
    for _ in 0..TURNS {
        for ((_, url, is_edge), best) in subjects.iter().zip(&mut best) {
            let rate = requests_a_second(url)?;
            if *is_edge && (marked.swap(0, Ordering::Relaxed) as f64) < rate {
                return Err("the edge did not mark the segments".into());
            }
            *best = best.max(rate);
        }
    }
    let share = |kind: &str, guarded: f64, bare: f64| {
        Row::new(format!("{kind}: throughput, as a share of pass-through"), 100.0 * guarded / bare, "%")
            .detail(format!("{guarded:.0} against {bare:.0} requests a second"))
    };
    let [fresh, bare_fresh, reused, bare_reused] = best;
    Ok(vec![
        share("WASI 0.2, fresh", fresh, bare_fresh).at_least(70.0),
        share("WASI 0.3, reused", reused, bare_reused).at_least(90.0),
    ])
}

fn requests_a_second(url: &str) -> Result<f64> {
    let output = Command::new("wrk").args(["--threads", "1", "--connections", "8", "--duration", "2s", url]).output();
    let output = output.map_err(|cause| format!("cannot run wrk: {cause}"))?;
    // Its first line has the URL, and so the token.
    let report: Vec<_> = str::from_utf8(&output.stdout)?.lines().skip(1).map(str::trim).collect();
    let has_faults = report.iter().any(|line| line.starts_with("Non-2xx") || line.starts_with("Socket errors"));
    let rate = report.iter().find_map(|line| line.strip_prefix("Requests/sec:")?.trim().parse().ok());
    Ok(rate.filter(|_| !has_faults).ok_or_else(|| format!("wrk did not run cleanly:\n{}", report.join("\n")))?)
}
