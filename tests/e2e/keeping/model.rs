//! Seeded runs of many instances at one location, over a store that is late, out of order and sometimes down.

use catgate_core::revocation::Kind;
use catgate_traffic::audience::{Location, Platform, START_MS, Service, Store, Viewer};

const VIEWERS: usize = 24;
const LAG_MS: i64 = 60_000;
const MISS_MS: i64 = 30_000;
/// What keeping may add.
const KEPT_MS: i64 = 10_000;

struct Run {
    location: Location,
    random: fastrand::Rng,
    now_ms: i64,
    ids: Vec<(Kind, String)>,
    sequence: u64,
    /// When the number of shards last changed.
    reshaped_ms: i64,
    shard_count: usize,
    revoked_ms: [Option<i64>; VIEWERS],
    viewers: Vec<Viewer>,
}

impl Run {
    fn new(seed: u64) -> Self {
        let platform = [Platform::Fastly, Platform::Workers][seed as usize % 2];
        let mut store = Store::new(seed);
        store.write(START_MS, Service::new(200, None).entries());
        let mut run = Self {
            location: Location::new(platform, store, seed),
            random: fastrand::Rng::with_seed(seed),
            now_ms: START_MS,
            ids: Vec::new(),
            sequence: 0,
            reshaped_ms: 0,
            shard_count: 0,
            revoked_ms: [None; VIEWERS],
            viewers: (0..VIEWERS).map(Viewer::new).collect(),
        };
        // Just short of where the head, or sixteen shards, are outgrown, or else well clear of both.
        let others = [124, 4092, 300][seed as usize % 3];
        run.ids.extend((0..others).map(|number| (Kind::Session, format!("other{number}"))));
        run.ids.extend((0..200).map(|number| (Kind::Account, format!("other{number}"))));
        run.publish();
        let store = run.location.store.get_mut();
        (store.lag_ms, store.miss_ms) = (LAG_MS, MISS_MS);
        run
    }

    fn publish(&mut self) {
        self.sequence += 1;
        let snapshot = Service::snapshot(self.sequence, &self.ids);
        if std::mem::replace(&mut self.shard_count, snapshot.shards.len()) != self.shard_count {
            self.reshaped_ms = self.now_ms;
        }
        self.location.store.get_mut().write(self.now_ms, Service::revocations(snapshot, self.now_ms));
    }

    /// Time passes. Now and then a viewer is revoked, with lulls in which the copies settle.
    fn step(&mut self) {
        self.now_ms += self.random.i64(200..3000);
        let viewer = self.random.usize(..VIEWERS);
        if self.random.u8(..70) == 0 && self.revoked_ms[viewer].is_none() {
            let kinds = [(Kind::Session, 's'), (Kind::Session, 's'), (Kind::Account, 'a')];
            let (kind, letter) = self.random.choice(kinds).unwrap();
            self.ids.push((kind, format!("{letter}{viewer}")));
            self.revoked_ms[viewer] = Some(self.now_ms);
            self.publish();
        }
        if self.random.u8(..100) == 0 {
            self.location.restart_instances();
        }
    }

    fn status(&mut self, viewer: usize) -> u16 {
        self.location.ask(&self.viewers[viewer], self.now_ms).status
    }
}

#[test]
fn keeping_adds_at_most_ten_seconds_to_a_revocation() {
    let mut checked = 0;
    for seed in 0..12 {
        let mut run = Run::new(seed);
        if seed >= 9 {
            run.location.cache = None;
        }
        for _ in 0..900 {
            run.step();
            if let Some(cache) = &mut run.location.cache
                && run.random.u8(..200) == 0
            {
                cache.get_mut().clear();
            }
            for viewer in 0..VIEWERS {
                // With nothing kept, a revocation shows once its entry has arrived, and any cached miss of it has gone.
                let shown_ms = |at: i64| (at + LAG_MS).max(run.reshaped_ms + LAG_MS + MISS_MS);
                let is_due = run.revoked_ms[viewer].map(|at| run.now_ms >= shown_ms(at) + KEPT_MS);
                let status = run.status(viewer);
                if is_due != Some(false) {
                    let expected = if is_due.is_some() { 403 } else { 200 };
                    assert_eq!(status, expected, "seed {seed}, viewer {viewer}, at {}", run.now_ms);
                    checked += usize::from(expected == 403);
                }
            }
        }
    }
    assert!(checked > 10_000, "{checked}");
}

#[test]
fn outages_refuse_nobody_who_is_playing_and_lift_no_revocation() {
    let (mut refusals, mut held) = (0, 0);
    for seed in 0..12 {
        let (mut run, mut refused_ms) = (Run::new(seed), [None; VIEWERS]);
        for step in 0..900 {
            run.step();
            if step > 0 && run.random.u8(..60) == 0 {
                run.location.store.get_mut().failures = run.random.choice([0.0, 0.0, 0.3, 0.9, 1.0, 1.0]).unwrap();
            }
            for (viewer, refused_ms) in refused_ms.iter_mut().enumerate() {
                let served = run.location.ask(&run.viewers[viewer], run.now_ms);
                let context = format!("seed {seed}, viewer {viewer}: {}", served.line);
                held += usize::from(served.has_flag("last_good_copy"));
                match served.status {
                    403 => {
                        assert!(run.revoked_ms[viewer].is_some(), "{context}");
                        refused_ms.get_or_insert(run.now_ms);
                        refusals += 1;
                    }
                    // Another instance may have a copy from just before.
                    200 => assert!(refused_ms.is_none_or(|at| run.now_ms < at + KEPT_MS), "{context}"),
                    _ => panic!("{context}"),
                }
            }
        }
    }
    assert!(refusals > 10_000 && held > 10_000, "{refusals} and {held}");
}
