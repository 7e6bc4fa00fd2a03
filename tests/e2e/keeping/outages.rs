//! Each promise about a failing store, on the native core.

use catgate_core::revocation::{HEAD_ENTRY, Kind};
use catgate_core::text::to_base64;
use catgate_core::{BUNDLE_ENTRY, part_name};
use catgate_traffic::audience::{Location, Platform, SECRET, START_MS, Served, Service, Store, Viewer};
use serde_json::json;
use sha2::{Digest, Sha256};

const HOUR: i64 = 3600;
const GOOD: usize = 0;
const REVOKED: usize = 1;

/// A location on Workers. Times are seconds from the start.
struct Rig(Location);

impl Rig {
    fn new(service: &Service) -> Self {
        let mut rig = Self(Location::new(Platform::Workers, Store::new(0), 0));
        rig.store().write(START_MS, service.entries());
        rig.revoke(0, 5, 200);
        rig
    }

    fn store(&mut self) -> &mut Store {
        self.0.store.get_mut()
    }

    /// Publishes the revoked viewer among this many others.
    fn revoke(&mut self, time: i64, sequence: u64, others: usize) {
        let others = (0..others).map(|number| format!("other{number}"));
        let ids: Vec<_> = others.chain([format!("s{REVOKED}")]).map(|id| (Kind::Session, id)).collect();
        self.store().write(ms(time), Service::revocations(Service::snapshot(sequence, &ids), ms(time)));
    }

    fn ask(&mut self, viewer: usize, time: i64) -> Served {
        self.0.ask(&Viewer::new(viewer), ms(time))
    }

    fn statuses(&mut self, time: i64) -> [u16; 2] {
        [GOOD, REVOKED].map(|viewer| self.ask(viewer, time).status)
    }

    /// Both viewers ask, and then the store goes down.
    fn in_outage(service: &Service) -> Self {
        let mut rig = Self::new(service);
        assert_eq!(rig.statuses(0), [200, 403]);
        rig.store().failures = 1.0;
        rig
    }
}

fn ms(time: i64) -> i64 {
    START_MS + time * 1000
}

fn usual() -> Service {
    Service::new(100, None)
}

#[test]
fn the_last_good_copy_lasts_three_hours_and_is_flagged() {
    let mut rig = Rig::in_outage(&usual());
    assert!(!rig.ask(GOOD, 5).has_flag("last_good_copy"));
    for time in [10, HOUR, 3 * HOUR - 1] {
        rig.0.restart_instances();
        assert_eq!(rig.statuses(time), [200, 403]);
        let served = rig.ask(GOOD, time);
        assert!(served.has_flag("last_good_copy") && served.has_flag("revocations_unreadable"), "{served:?}");
    }
    assert_eq!(rig.statuses(3 * HOUR), [503, 503]);
    rig.store().failures = 0.0;
    let served = rig.ask(GOOD, 3 * HOUR + 3);
    assert!(served.status == 200 && !served.line.contains("flags"), "{served:?}");
}

#[test]
fn one_request_in_three_seconds_waits_on_a_dead_store() {
    let (mut rig, viewers) = (Rig::in_outage(&usual()), [GOOD, REVOKED].map(Viewer::new));
    let served = (0..3000).map(|turn| rig.0.ask(&viewers[turn % 2], ms(100) + turn as i64 * 10));
    assert_eq!(served.filter(|served| served.round_trips > 0).count(), 10, "in thirty seconds");
}

#[test]
fn a_strict_policy_still_refuses() {
    let mut service = usual();
    service.bundle["revocation"] = json!({ "on_stale": "deny" });
    let mut rig = Rig::in_outage(&service);
    assert_eq!([rig.statuses(8), rig.statuses(10)], [[200, 403], [503, 403]]);
}

#[test]
fn keys_and_rights_still_end_on_time() {
    let mut ending_key = usual();
    ending_key.bundle["issuers"][0]["keys"][0]["exp"] = json!(ms(HOUR) / 1000);
    for (service, reason) in [(ending_key, "unknown_key"), (Service::new(100, Some(ms(HOUR) / 1000 - 1)), "geo")] {
        let mut rig = Rig::in_outage(&service);
        assert_eq!(rig.ask(GOOD, HOUR - 1).status, 200);
        assert!(rig.ask(GOOD, HOUR).line.contains(&format!(r#""reason":"{reason}""#)));
    }
}

#[test]
fn a_revocation_holds_when_only_the_head_of_new_shards_came_before_the_outage() {
    for (before, after) in [(10, 200), (200, 5000), (5000, 200), (10, 5000)] {
        let mut rig = Rig(Location::new(Platform::Workers, Store::new(0), 0));
        rig.store().write(START_MS, usual().entries());
        rig.revoke(0, 1, before);
        assert_eq!(rig.statuses(0), [200, 403]);
        rig.revoke(10, 2, after);
        // A bad token brings the head along with the bundle, and no shard.
        let reads = rig.store().reads;
        rig.0.ask(&Viewer { token: "forged".into(), ..Viewer::new(GOOD) }, ms(10));
        assert_eq!(rig.store().reads - reads, 2);
        rig.store().failures = 1.0;
        rig.0.restart_instances();
        assert_eq!([rig.statuses(11), rig.statuses(HOUR)], [[200, 403]; 2], "from {before} to {after}");
    }
}

#[test]
fn an_older_lost_or_damaged_head_replaces_nothing_but_a_forced_one_does() {
    let mut rig = Rig::new(&usual());
    assert_eq!(rig.statuses(0), [200, 403]);
    let empty = |sequence, stamped| Service::revocations(Service::snapshot(sequence, &[]), ms(stamped));
    rig.store().write(ms(10), empty(4, -60));
    assert_eq!([rig.statuses(10), rig.statuses(1000)], [[200, 403]; 2]);
    rig.store().remove(HEAD_ENTRY);
    assert_eq!(rig.statuses(1010), [200, 403]);
    rig.store().write(ms(1020), [(HEAD_ENTRY.into(), "revocations 1 6 - 0 0".into())]);
    assert_eq!(rig.statuses(1020), [200, 403]);
    assert!(rig.ask(GOOD, 1020).has_flag("revocations_unreadable"));
    rig.store().write(ms(1030), empty(1, 1030));
    assert_eq!(rig.statuses(1030), [200, 200]);
}

#[test]
fn changed_rights_show_within_a_minute_and_a_removed_bundle_in_ten_seconds() {
    let mut rig = Rig::new(&usual());
    assert_eq!(rig.statuses(0), [200, 403]);
    rig.store().write(ms(1), Service::new(100, Some(0)).entries());
    assert_eq!([rig.statuses(59), rig.statuses(60)], [[200, 403], [403, 403]]);
    rig.store().remove(BUNDLE_ENTRY);
    assert_eq!(rig.statuses(70), [503, 503]);
    rig.store().failures = 1.0;
    assert_eq!(rig.statuses(80), [503, 503], "an outage does not bring it back");
}

#[test]
fn a_bundle_in_parts_outlives_the_store_and_no_secret_is_in_the_cache() {
    let (service, mut rig) = (usual(), Rig::new(&usual()));
    let bundle = service.bundle.to_string();
    let (digest, halves) = (hex::encode(Sha256::digest(&bundle)), bundle.split_at(100));
    let parts =
        [halves.0, halves.1].into_iter().enumerate().map(|(index, half)| (part_name(&digest, index), half.into()));
    rig.store().write(START_MS, parts.chain([(BUNDLE_ENTRY.into(), format!("parts {digest} 2"))]));
    assert_eq!(rig.statuses(0), [200, 403]);
    rig.store().failures = 1.0;
    rig.0.restart_instances();
    assert_eq!(rig.statuses(HOUR), [200, 403]);

    let cache = rig.0.cache.unwrap().into_inner();
    let all: String = cache.values().map(|(value, _)| String::from_utf8_lossy(value)).collect();
    assert!(
        all.contains(halves.0) && !all.contains(&to_base64(SECRET)) && !all.contains(str::from_utf8(SECRET).unwrap())
    );
}

#[test]
fn with_nothing_kept_the_deployed_bundle_serves_only_if_it_says_so() {
    let mut service = usual();
    service.bundle["routes"] = json!([]);
    for allowed in [false, true] {
        service.bundle["outlives_store"] = json!(allowed);
        let mut rig = Rig::new(&service);
        (rig.store().failures, rig.0.deployed) = (1.0, Some(service.bundle.to_string()));
        let served = rig.ask(GOOD, 0);
        assert_eq!((served.status, served.has_flag("deployed_bundle")), (if allowed { 200 } else { 503 }, allowed));
        rig.store().failures = 0.0;
        assert!(!rig.ask(GOOD, 3).has_flag("deployed_bundle"));
    }
}

#[test]
fn geo_answers_go_to_the_store_only_where_there_is_no_cache() {
    let mut service = usual();
    service.bundle["geo"] = json!({ "url": "https://geo.invalid", "timeout_ms": 1000, "cache_seconds": 300, "cache_entries": 512, "always": true });
    let mut rig = Rig::new(&service);
    let costs = [0, 299, 300].map(|time| {
        rig.0.restart_instances();
        let served = rig.ask(GOOD, time);
        (served.status, served.geo_requests, served.store_writes)
    });
    assert_eq!(costs, [(200, 1, 0), (200, 0, 0), (200, 1, 0)]);
    assert!(rig.0.cache.take().unwrap().into_inner().keys().all(|key| !key.contains("203.0.113.7")));
    assert_eq!(rig.ask(GOOD, 600).store_writes, 1);
}
