//! Rotation's hard moments, one at a time. `weeks.rs` has the long run.

use catgate_control::keys::Status::{Current, Previous, Standby};
use catgate_control::receipt;
use catgate_control::time::{DAY, HOUR};
use catgate_service::{MintRequest, RevokeRequest};

use super::{Rig, exported, going_on, refusal, request};

fn signing(rig: &Rig) -> String {
    rig.mint(request("probe")).unwrap().kid
}

#[test]
fn the_standby_takes_over_after_a_week_and_the_old_key_lasts_a_day_more() {
    let rig = Rig::new("");
    let (first, second) = (rig.kids(Current), rig.kids(Standby));
    assert_eq!(rig.project.policy().key_rings[0].signer(None, rig.clock.now()).unwrap().kid, first[0]);
    rig.wait(7 * DAY - 1);
    assert_eq!(signing(&rig), first[0]);
    rig.wait(1);
    assert_eq!(signing(&rig), second[0]);
    rig.wait(DAY - 1);
    assert_eq!(rig.kids(Previous), first);
    rig.wait(1);
    assert!(!rig.project.policy().key_rings[0].kids().unwrap().contains(&first[0]));
    assert!(!rig.service.jwks().to_string().contains(&first[0]));

    let records = exported(&rig.project, &["--kind", "rotation"]);
    let life = |kid: &str| -> Vec<_> {
        records.iter().filter(|record| record["kid"] == kid).map(|record| record["status"].clone()).collect()
    };
    assert_eq!(life(&first[0]), ["current", "previous", "retired"]);
    assert_eq!(life(&second[0]), ["standby", "current"]);
}

#[test]
fn a_key_outlasts_its_longest_token_across_a_restart() {
    let rig = Rig::new("");
    rig.wait(7 * DAY - 10);
    let long = rig.mint(MintRequest { runtime: Some(46 * 3600), ..request("alice") }).unwrap();
    let rig = rig.restart_after(10);
    assert_ne!(signing(&rig), long.kid);
    rig.wait(2 * DAY - 11);
    assert_eq!(rig.reason(&long), "ok");
    rig.wait(1);
    assert_eq!(rig.reason(&long), "unknown_key");
}

#[test]
fn after_an_outage_or_a_broken_policy_the_standby_waits_to_be_published() {
    let rig = Rig::new("").restart_after(30 * DAY);
    let (first, second) = (rig.kids(Current), rig.kids(Standby));
    rig.wait(HOUR - 1);
    assert_eq!(signing(&rig), first[0]);
    assert_eq!(refusal(rig.service.rotate()), "409 too_soon");
    rig.wait(1);
    assert_eq!(signing(&rig), second[0]);

    let (good, third) = (rig.project.read("policy.toml"), rig.kids(Standby));
    rig.project.extend_policy("nonsense");
    rig.wait(8 * DAY);
    rig.project.write("policy.toml", good);
    rig.wait(HOUR - 1);
    assert_eq!(signing(&rig), second[0]);
    rig.wait(1);
    assert_eq!(signing(&rig), third[0]);
}

#[test]
fn rotation_waits_for_a_store_that_lacks_the_standby() {
    let rig = Rig::new("");
    let store = rig.project.path("private/published/fastly-1");
    receipt::confirm(&store, &rig.project.policy().bundle).unwrap();
    let second = rig.kids(Standby);

    // The publisher stops here.
    rig.wait(7 * DAY);
    let third = rig.kids(Standby);
    rig.wait(30 * DAY);
    assert_eq!(signing(&rig), second[0]);
    let rig = rig.restart_after(DAY);
    rig.wait(DAY);
    assert_eq!(signing(&rig), second[0]);
    assert!(rig.notices.all().concat().contains("so rotation waits"));

    receipt::confirm(&store, &rig.project.policy().bundle).unwrap();
    rig.wait(HOUR - 1);
    assert_eq!(signing(&rig), second[0]);
    rig.wait(1);
    assert_eq!(signing(&rig), third[0]);
}

#[test]
fn when_the_key_is_withdrawn_viewers_go_on_under_one_that_edges_already_have() {
    let rig = Rig::new("");
    rig.wait(DAY);
    let (before, unpublished_since) = (rig.mint(request("alice")).unwrap(), rig.project.core());
    rig.run(&["revoke", "--key", &before.kid]);
    assert_eq!(refusal(rig.refresh(&before)), "403 revoked");
    let after = rig.mint(going_on("alice", &before)).unwrap();
    assert!(unpublished_since.bundle().issuers[0].keys.iter().any(|key| key.kid == after.kid));
    assert_eq!([rig.reason(&before), rig.reason(&after)], ["unknown_key", "ok"]);
    assert!(!rig.service.jwks().to_string().contains(&before.kid));

    // The whole private folder has leaked.
    let leaked = [rig.kids(Standby), rig.kids(Current)].concat();
    rig.run(&["revoke", "--key", &leaked[0], "--key", &leaked[1]]);
    rig.wait(60);
    let fresh = rig.mint(going_on("alice", &before)).unwrap();
    assert!(!leaked.contains(&fresh.kid));
    assert_eq!([rig.reason(&after), rig.reason(&fresh)], ["unknown_key", "ok"]);

    rig.service.revoke(&RevokeRequest { key: Some(fresh.kid.clone()), ..RevokeRequest::default() }).unwrap();
    assert_eq!(rig.reason(&fresh), "unknown_key");
    let records = exported(&rig.project, &["--kind", "rotation"]);
    assert_eq!(records.iter().filter(|record| record["status"] == "withdrawn").count(), 4);
}

#[test]
fn a_key_from_a_rotation_by_hand_waits_to_be_published_too() {
    let rig = Rig::new("");
    let first = signing(&rig);
    rig.wait(DAY);
    rig.run(&["keys", "rotate", "--kid", "by-hand", "--overlap", "3h"]);
    rig.wait(0);
    let long = rig.mint(MintRequest { runtime: Some(7200), ..request("alice") }).unwrap();
    assert_eq!((long.kid, long.expires_in), (first, 3 * HOUR));
    rig.wait(HOUR);
    assert_eq!(signing(&rig), "by-hand");
    rig.wait(2 * HOUR);
    assert_eq!([Current, Previous, Standby].map(|status| rig.kids(status).len()), [1, 0, 1]);
}
