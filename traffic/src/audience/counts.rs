//! 1,000 viewers of 1,000 different titles, among 100,000 titles and 1,000,000 revocations.

use catgate_core::revocation::{HEAD_ENTRY, Kind, Snapshot};

use super::START_MS;
use super::location::{Location, Platform};
use super::service::{Service, Viewer};
use super::store::Store;

const VIEWERS: usize = 1000;
/// Between two requests of one viewer.
const PACE_MS: i64 = 2000;
/// By then the location has had the same head for over two minutes.
const WARM_MS: i64 = START_MS + 130_000;

pub struct Crowd {
    store: Store,
    viewers: Vec<Viewer>,
    /// Without its shards.
    snapshot: Snapshot,
}

impl Default for Crowd {
    fn default() -> Self {
        let kinds = [Kind::Token, Kind::Session, Kind::Account].into_iter().cycle();
        let ids: Vec<_> = kinds.zip(0..1_000_000).map(|(kind, number)| (kind, format!("gone_{number:016x}"))).collect();
        let (mut store, mut snapshot) = (Store::new(0), Service::snapshot(1, &ids));
        store.write(START_MS, Service::new(100_000, None).entries());
        store.write(START_MS, std::mem::take(&mut snapshot.shards));
        store.write(START_MS, [(HEAD_ENTRY.into(), snapshot.head(None))]);
        Self { store, viewers: (0..VIEWERS).map(Viewer::new).collect(), snapshot }
    }
}

impl Crowd {
    /// Store reads for each request, over five minutes in which nothing is revoked. Every copy expires in that time.
    pub fn reads_when_quiet(&self, platform: Platform) -> Result<f64, String> {
        self.reads(platform, 150, false)
    }

    /// The same over a minute in which a new head arrives every ten seconds.
    pub fn reads_while_revoking(&self, platform: Platform) -> Result<f64, String> {
        self.reads(platform, 30, true)
    }

    /// The most that any of fifty viewers waits for, where neither the instance nor the location has kept anything.
    pub fn round_trips_when_fresh(&self, platform: Platform) -> Result<usize, String> {
        let mut location = Location::new(platform, self.store.clone(), 0);
        self.viewers.iter().take(50).try_fold(0, |most, viewer| {
            location.restart_instances();
            location.cache = Some(Default::default());
            let served = location.ask(viewer, START_MS);
            if served.status == 200 { Ok(served.round_trips.max(most)) } else { Err(served.line) }
        })
    }

    /// Requests refused while the store is down for ten minutes. Each viewer asks a new instance twice a minute.
    pub fn refused_in_outage(&self, platform: Platform) -> Result<usize, String> {
        let mut location = self.warm(platform)?;
        location.store.get_mut().failures = 1.0;
        let refused = (1..=20).map(|turn| {
            location.restart_instances();
            self.play(&mut location, WARM_MS + turn * 30_000).len()
        });
        Ok(refused.sum())
    }

    fn reads(&self, platform: Platform, turns: i64, is_revoking: bool) -> Result<f64, String> {
        let (mut location, mut snapshot) = (self.warm(platform)?, self.snapshot.clone());
        location.store.get_mut().reads = 0;
        for turn in 1..=turns {
            let now_ms = WARM_MS + turn * PACE_MS;
            if is_revoking && turn % 5 == 1 {
                snapshot.sequence += 1;
                location.store.get_mut().write(now_ms, [(HEAD_ENTRY.into(), snapshot.head(None))]);
            }
            self.play(&mut location, now_ms).pop().map_or(Ok(()), Err)?;
        }
        Ok(location.store.get_mut().reads as f64 / (turns as f64 * VIEWERS as f64))
    }

    fn warm(&self, platform: Platform) -> Result<Location, String> {
        let mut location = Location::new(platform, self.store.clone(), 0);
        for now_ms in [START_MS, WARM_MS] {
            self.play(&mut location, now_ms).pop().map_or(Ok(()), Err)?;
        }
        Ok(location)
    }

    /// Each viewer asks once. Returns the log lines of refusals.
    fn play(&self, location: &mut Location, from_ms: i64) -> Vec<String> {
        let times = (0..).map(|index| from_ms + index * PACE_MS / VIEWERS as i64);
        let served = self.viewers.iter().zip(times).map(|(viewer, now_ms)| location.ask(viewer, now_ms));
        served.filter(|served| served.status != 200).map(|served| served.line).collect()
    }
}
