//! Mints and licences on both engines: against pgbench, with many clients, and with many accounts stored.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};

use super::group::Group;
use crate::base::Result;
use crate::load::{Tally, post};
use crate::postgres::{self, Postgres};
use crate::row::{Row, show};
use crate::service::{Folder, Running};
use crate::timing::percentile;

pub const GROUP: Group = Group {
    name: "service",
    title: "The token service on SQLite and PostgreSQL",
    method: "One `catgate service`, the load and PostgreSQL, with its default settings, share the cores and a disk, in \
        `/var/tmp`. Each side of a comparison takes 3 turns of 6,000 requests, and every client sends its next request \
        as soon as it has an answer. A mint opens a playback session for a new account. A licence is a ClearKey request \
        with a token not seen before. Both wait for a durable commit.\n\n\
        Against pgbench, both have 32 clients, and the service has no `--content-keys`. Each pgbench transaction \
        inserts a row like a playback session's, with the same indexes, and one the size of an audit record. The other \
        rows have 200 clients and `--content-keys`. A stored account has a subscription, a playback session and two \
        pseudonyms, and no audit record. The licence rate is compared with that of the program that `CATGATE_BENCH_BEFORE` \
        names, on SQLite and in the same run, if that is set. `CATGATE_BENCH_SHRINK=100` divides the counts, for a trial.",
    run,
};

/// Not `/tmp`, which may be in memory, nor the target folder, which PostgreSQL's user may be unable to reach.
const DISK: &str = "/var/tmp";
const TURNS: usize = 3;
const REQUESTS_A_TURN: usize = 6000;
const STORED: usize = 1_000_000;
const MANY_CLIENTS: usize = 200;
const PGBENCH_CLIENTS: usize = 32;

const LIKE_TABLES: &str = "CREATE TABLE like_sessions (LIKE sessions INCLUDING ALL);
    CREATE TABLE like_audit (seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, record TEXT NOT NULL)";
const LIKE_ROWS: &str = "\\set n random(1, 1000000000000000000)
    BEGIN;
    INSERT INTO like_sessions (id, account, title, opened, terms, last_ms)
        VALUES ('sess_' || :n, 'viewer-' || :n, 'film', 1800000000, repeat('t', 140), 1800000000000);
    INSERT INTO like_audit (record) VALUES (repeat('r', 300));
    COMMIT;";

fn shrunk(count: usize) -> usize {
    count.div_ceil(std::env::var("CATGATE_BENCH_SHRINK").ok().and_then(|by| by.parse().ok()).unwrap_or(1).max(1))
}

fn run() -> Result<Vec<Row>> {
    let server = Postgres::start(Path::new(DISK))?;
    let mut rows = against_pgbench(&server)?;
    for engine in ["SQLite", "PostgreSQL"] {
        let database = |name| (engine == "PostgreSQL").then(|| server.new_database(name)).transpose();
        let before = std::env::var_os("CATGATE_BENCH_BEFORE").map(PathBuf::from);
        let mut before = before.map(|program| Shop::open(None, Some(program), 0)).transpose()?;
        let (mut empty, mut full) =
            (Shop::open(database("empty")?, None, 0)?, Shop::open(database("stocked")?, None, shrunk(STORED))?);
        for turn in 0..TURNS {
            [&mut empty, &mut full].into_iter().chain(&mut before).try_for_each(|shop| shop.take_turn(turn))?;
        }
        let [median, p99] = [50, 99].map(|percent| percentile(&mut empty.licences.times, percent));
        let latency = Row::new(format!("{engine}: licence p99, 200 clients"), p99.as_secs_f64() * 1e3, " ms");
        rows.push(latency.at_most(100.0).detail(format!("median {}", show(median))));
        let rate = Row::new(format!("{engine}: licences a second"), empty.licences.rate(), "");
        rows.push(match before {
            Some(before) => rate.at_least(before.licences.rate().round()).detail("the target is the earlier program's"),
            None => rate,
        });
        rows.push(Row::new(format!("{engine}: mints a second, with entitlements"), empty.mints.rate(), ""));
        for (what, full, empty) in [("mint", &full.mints, &empty.mints), ("licence", &full.licences, &empty.licences)] {
            let each = |tally: &Tally| Duration::from_secs_f64(tally.rate().recip());
            let name = format!("{engine}: a {what} with {} accounts stored, over none", shrunk(STORED));
            rows.push(Row::cost(name, each(full), each(empty)).at_most(1.3));
        }
    }
    Ok(rows)
}

fn against_pgbench(server: &Postgres) -> Result<Vec<Row>> {
    let url = server.new_database("mints")?;
    let folder = Folder::for_a_film(Path::new(DISK), Some(url.clone()), None)?;
    let (service, mut mints, mut rates) = (folder.serve("")?, Tally::default(), [0.0; 2]);
    postgres::sql(&url, LIKE_TABLES)?;
    let each = shrunk(REQUESTS_A_TURN).div_ceil(PGBENCH_CLIENTS);
    for turn in 0..TURNS {
        for (protocol, rate) in ["simple", "prepared"].iter().zip(&mut rates) {
            let flags =
                format!("--no-vacuum --client {PGBENCH_CLIENTS} --jobs 2 --transactions {each} --protocol {protocol}");
            *rate += server.pgbench(&url, LIKE_ROWS, &flags)? / TURNS as f64;
        }
        mints.run(service.address, PGBENCH_CLIENTS, &mint_requests(&folder, turn)?)?;
    }
    let over = |name: &str, theirs: f64| {
        Row::new(name, mints.rate() / theirs, "×").detail(format!("{:.0} against {theirs:.0} a second", mints.rate()))
    };
    Ok(vec![
        over("PostgreSQL: mints over pgbench's transactions", rates[0]).at_least(0.5),
        over("The same, when pgbench prepares its statements", rates[1]),
    ])
}

/// The accounts of all turns, as SQL's `n` counts them, are spread among the stored ones.
fn mint_requests(folder: &Folder, turn: usize) -> Result<Vec<String>> {
    let (backend, count) = (folder.backend()?, shrunk(REQUESTS_A_TURN));
    let body = |n: usize| json!({ "account": format!("viewer-{}-new", n * 7919 % 1_000_003), "paths": ["/vod/film/"] });
    Ok((turn * count..(turn + 1) * count).map(|n| post("/v1/tokens", &backend, &body(n + 1).to_string())).collect())
}

/// A service with content keys, and what has been measured of it.
struct Shop {
    service: Running,
    folder: Folder,
    mints: Tally,
    licences: Tally,
}

impl Shop {
    fn open(database: Option<String>, program: Option<PathBuf>, stored: usize) -> Result<Self> {
        let folder = Folder::for_a_film(Path::new(DISK), database, program)?;
        stock(&folder, stored)?;
        Ok(Self {
            service: folder.serve("--content-keys")?,
            folder,
            mints: Tally::default(),
            licences: Tally::default(),
        })
    }

    fn take_turn(&mut self, turn: usize) -> Result<()> {
        let ask = |issued: &Vec<u8>| -> Result<String> {
            let issued: Value = serde_json::from_slice(issued)?;
            Ok(post("/license/clearkey", issued["token"].as_str().ok_or("no token")?, &self.folder.ask))
        };
        let issued = self.mints.run(self.service.address, shrunk(MANY_CLIENTS), &mint_requests(&self.folder, turn)?)?;
        let requests = issued.iter().map(ask).collect::<Result<Vec<_>>>()?;
        self.licences.run(self.service.address, shrunk(MANY_CLIENTS), &requests).map(drop)
    }
}

/// Entitles the load's accounts, and stores `stored` others. Rows go in by their keys' order, which is much quicker.
fn stock(folder: &Folder, stored: usize) -> Result<()> {
    let random = if folder.database.is_some() { "left(md5(random()::text), 24)" } else { "lower(hex(randomblob(12)))" };
    let insert = |count: usize, into: &str, values: &str| {
        let numbers = format!("WITH RECURSIVE ns(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM ns WHERE n < {count})");
        format!("{numbers} INSERT INTO {into} SELECT {values} FROM ns WHERE n <= {count} ORDER BY 1;")
    };
    let terms = r#"{"paths":["/vod/film/"],"lifetime":300,"cdn":[],"user_agents":[],"networks":[],"is_jws":false}"#;
    let (subscriptions, now) = ("subscriptions (account, product, valid_from)", catgate_control::time::now());
    let sql = [
        insert(
            TURNS * shrunk(REQUESTS_A_TURN),
            subscriptions,
            "'viewer-' || (n * 7919 % 1000003) || '-new', 'films', 0",
        ),
        insert(stored, subscriptions, "'viewer-' || n, 'films', 0"),
        insert(stored, "pseudonyms (id, account)", &format!("'acct_' || {random}, 'viewer-' || n")),
        insert(stored, "pseudonyms (id, account, title)", &format!("'mark_' || {random}, 'viewer-' || n, 'film'")),
        insert(
            stored,
            "sessions (id, account, title, opened, terms, last_ms)",
            &format!("'sess_' || {random}, 'viewer-' || n, 'film', {now}, '{terms}', {now}000"),
        ),
    ];
    match &folder.database {
        Some(url) => [&sql.concat(), "VACUUM ANALYZE", "CHECKPOINT"].iter().try_for_each(|sql| postgres::sql(url, sql)),
        None => {
            let script = format!("PRAGMA cache_size = -500000; BEGIN; {} COMMIT", sql.concat());
            Ok(rusqlite::Connection::open(folder.path().join("private/service.db"))?.execute_batch(&script)?)
        }
    }
}
