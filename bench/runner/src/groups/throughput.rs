//! The simulator under wrk, with the shipped component and with one that checks nothing.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use catgate_control::files::{self, Access};
use catgate_control::policy::{FOLDER_ORIGIN, Policy};
use catgate_media::prepare::POLICY_LINES;
use catgate_sim::{Deployment, Options, Simulator};

use super::group::Group;
use crate::base::{Result, target, workspace};
use crate::fixture::{Fixture, TITLE};
use crate::guest::toolchain;
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "throughput",
    title: "The simulator under wrk",
    method: "wrk asks for one segment of 1,000,000 bytes over 8 loopback connections, on the same cores as the simulator. \
        The origin is a folder. Each request gets a fresh instance, so each verifies ES256 and picks a watermark variant. \
        The pass-through component splices the same file, and checks and logs nothing. They take 5 turns of 2 seconds, \
        and each one's best turn counts.",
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
    let edge = Simulator::new(Deployment::of(&policy)?, Options { log, ..Options::default() })?;
    let built = toolchain::build(&workspace(), &target()?.join("wasm"), "catgate-pass-through", "wasm32-wasip2")?;
    let component = std::fs::read(built)?.leak();
    let bare = Simulator::new(Deployment::of(&policy)?, Options { component, ..Options::default() })?;

    let any_port = ([127, 0, 0, 1], 0).into();
    let edge_url = format!("http://{}/cat/{}{TITLE}seg_7.m4s", edge.listen(any_port)?, fixture.token(&fixture.es256)?);
    let bare_url = format!("http://{}{TITLE}a/seg_7.m4s", bare.listen(any_port)?);
    let (mut guarded, mut unguarded) = (0.0_f64, 0.0_f64);
    for _ in 0..TURNS {
        guarded = guarded.max(requests_a_second(&edge_url)?);
        unguarded = unguarded.max(requests_a_second(&bare_url)?);
    }
    if (marked.load(Ordering::Relaxed) as f64) < guarded {
        return Err("the edge did not mark the segments".into());
    }
    let row = Row::new("Throughput, as a share of a pass-through component's", 100.0 * guarded / unguarded, "%");
    Ok(vec![row.at_least(70.0).detail(format!("{guarded:.0} against {unguarded:.0} requests a second"))])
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
