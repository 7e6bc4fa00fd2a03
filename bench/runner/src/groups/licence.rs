//! The service's ClearKey route beside its health route, under the same bounded load on loopback.

use std::io::{Seek, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use ureq::Agent;

use super::group::Group;
use crate::base::{Result, target};
use crate::row::{Row, show};
use crate::service::Folder;
use crate::timing::{percentile, timed};

pub const GROUP: Group = Group {
    name: "licence",
    title: "Licences",
    method: "`catgate service --content-keys` answers 8 loopback connections, on the same cores as the load, with its \
        database in the target folder. A licence is a ClearKey request for one key, with a token not seen before: it \
        verifies ES256, looks up revocation, the key and the entitlement, and waits for its audit record's fsync. The \
        health route reads one row, and writes nothing. The two take 4 turns of 600 requests each, first at 300 a second \
        and then flat out. A time runs from sending a request to the end of its answer, and every request counts.",
    run,
};

const CONNECTIONS: u32 = 8;
const TURNS: usize = 4;
const REQUESTS_A_TURN: u32 = 600;
const PACE: u32 = 300;

fn run() -> Result<Vec<Row>> {
    // Not the system's temporary folder, which may be in memory, where an fsync is free.
    let folder = Folder::for_a_film(&target()?, None, None)?;
    folder.run("content subscriptions set alice films")?;
    let service = folder.serve("--content-keys --sessions-per-account 100000 --sessions-per-title 100000")?;
    let (url, ask) = (format!("http://{}", service.address), &folder.ask);

    let post = |agent: &Agent, route: &str, credential: &str, body: &str| -> Result<String> {
        let request = agent.post(format!("{url}{route}")).header("authorization", format!("Bearer {credential}"));
        Ok(request.send(body)?.body_mut().read_to_string()?)
    };
    let backend = folder.backend()?;
    let (viewer, tokens) = (json!({ "account": "alice", "paths": ["/vod/film/"] }).to_string(), Mutex::new(Vec::new()));
    let mint = |agent: &Agent| {
        let issued: Value = serde_json::from_str(&post(agent, "/v1/tokens", &backend, &viewer)?)?;
        tokens.lock().map_err(|_| "a connection panicked")?.extend(issued["token"].as_str().map(String::from));
        Ok(())
    };
    // Any status but a success is an error.
    let licence = |agent: &Agent| {
        let token = tokens.lock().ok().and_then(|mut tokens| tokens.pop()).ok_or("too few tokens were minted")?;
        post(agent, "/license/clearkey", &token, ask)
    };
    let health = |agent: &Agent| Ok(agent.get(format!("{url}/health")).call()?.body_mut().read_to_string()?);

    let mut rows = Vec::new();
    for (load, gap) in
        [(format!("{PACE} a second"), Duration::from_secs(1) / PACE), ("flat out".into(), Duration::ZERO)]
    {
        let (mut licences, mut healths, mut elapsed) = (Vec::new(), Vec::new(), Duration::ZERO);
        for _ in 0..TURNS {
            turn(Duration::ZERO, &mint)?;
            healths.extend(turn(gap, &health)?);
            let start = Instant::now();
            licences.extend(turn(gap, &licence)?);
            elapsed += start.elapsed();
        }
        let rate = licences.len() as f64 / elapsed.as_secs_f64();
        let (median, p99) = (percentile(&mut licences, 50), percentile(&mut licences, 99));
        let latency = Row::new(format!("Licence p99, {load}"), p99.as_secs_f64() * 1e3, " ms");
        let ratio =
            Row::cost(format!("Licence p99 over the health route's, {load}"), p99, percentile(&mut healths, 99));
        rows.push(latency.at_most(100.0).detail(format!("median {}, at {rate:.0} a second", show(median))));
        rows.push(ratio.at_most(3.0));
    }
    rows.push(bare_fsync(&folder.path().join("probe"))?);
    Ok(rows)
}

/// The least that a durable record costs on this disk.
fn bare_fsync(path: &Path) -> Result<Row> {
    let mut file = std::fs::File::create(path)?;
    let mut rewrite = || Ok(file.rewind().and_then(|()| file.write_all(&[1; 4096])).and_then(|()| file.sync_all())?);
    let times = (0..REQUESTS_A_TURN).map(|_| timed(&mut rewrite).map(|((), time)| time));
    let mut times: Vec<_> = times.collect::<Result<_>>()?;
    let row =
        Row::new("For comparison, p99 of one page's fsync", percentile(&mut times, 99).as_secs_f64() * 1e3, " ms");
    Ok(row.detail(format!("median {}", show(percentile(&mut times, 50)))))
}

/// The time of each request, with `gap` from the start of one to the start of the next.
fn turn<T>(gap: Duration, request: &(impl Fn(&Agent) -> Result<T> + Sync)) -> Result<Vec<Duration>> {
    let start = Instant::now();
    let connection = |first: u32| -> Result<Vec<_>> {
        let agent = agent();
        let send = |number: u32| {
            std::thread::sleep((gap * number).saturating_sub(start.elapsed()));
            timed(|| request(&agent)).map(|(_, time)| time)
        };
        (first..REQUESTS_A_TURN).step_by(CONNECTIONS as usize).map(send).collect()
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..CONNECTIONS).map(|first| scope.spawn(move || connection(first))).collect();
        let times = threads.into_iter().map(|thread| thread.join().map_err(|_| "a connection panicked")?);
        Ok(times.collect::<Result<Vec<_>>>()?.concat())
    })
}

fn agent() -> Agent {
    Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(30))).build().into()
}
