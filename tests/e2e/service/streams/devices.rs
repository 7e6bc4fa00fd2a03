//! The limit on devices.

use catgate_control::time::DAY;
use catgate_service::{AtLimit, Limits, MintRequest};
use serde_json::json;

use super::super::{Rig, exported, refusal, request};
use super::{each, ending, on, refused};

fn rig(max_devices: u32, at_limit: AtLimit) -> Rig {
    Rig::limited("", Limits { max_devices: Some(max_devices), at_limit, ..Limits::default() })
}

/// Starts on `device`, after removing the oldest of the others.
fn swap_in(rig: &Rig, device: &str) -> serde_json::Value {
    let code = &refused(rig.mint(on(device)))["devices"][0]["code"];
    rig.mint(ending(code, on(device))).err().map(|error| super::body(&error)).unwrap_or_default()
}

#[test]
fn a_further_device_takes_anothers_place_and_they_cannot_all_take_turns() {
    let rig = rig(2, AtLimit::Refuse);
    assert_eq!(refusal(rig.mint(request("alice"))), "403 device_required");
    let [a, b] = ["a", "b"].map(|device| rig.mint(on(device)).unwrap());
    let refusal = refused(rig.mint(on("c")));
    assert_eq!(
        json!([refusal["error"], each(&refusal["devices"], "device_name")]),
        json!(["too_many_devices", ["A", "B"]])
    );

    assert_eq!(swap_in(&rig, "c"), json!(null));
    assert_eq!([rig.at_edge(&a), rig.at_edge(&b)], ["revoked", "ok"]);
    assert_eq!(refused(rig.refresh(&a))["why"], "device_removed");
    rig.wait(DAY);
    assert_eq!(swap_in(&rig, "a"), json!(null));
    assert_eq!(swap_in(&rig, "b")["retry_after"], 6 * DAY);

    // The operator can always make room.
    rig.service.remove_device("alice", "c").unwrap();
    rig.mint(on("b")).unwrap();
    rig.wait(6 * DAY);
    assert_eq!(swap_in(&rig, "c"), json!(null));
    assert_eq!(exported(&rig.project, &["--kind", "device_removed"]).len(), 4);
}

#[test]
fn a_device_that_is_not_used_gives_up_its_place() {
    let rig = rig(2, AtLimit::Refuse);
    assert!(rig.mint(on("a")).is_ok() && rig.mint(on("b")).is_ok());
    rig.wait(29 * DAY);
    rig.mint(on("a")).unwrap();
    assert_eq!(refusal(rig.mint(on("c"))), "409 too_many_devices");
    rig.wait(2 * DAY);
    rig.mint(on("c")).unwrap();
    assert_eq!(each(&json!(rig.service.devices("alice").unwrap().devices), "device"), json!(["a", "c"]));
}

#[test]
fn a_lowered_limit_keeps_the_oldest_and_coming_down_to_it_is_no_swap() {
    let rig = rig(4, AtLimit::Refuse);
    assert!(["a", "b", "c", "d"].into_iter().all(|device| rig.mint(on(device)).is_ok()));
    let lowered = |device| MintRequest { max_devices: Some(1), ..on(device) };
    rig.mint(lowered("a")).unwrap();
    let end = serde_json::from_value(each(&refused(rig.mint(lowered("d")))["devices"], "code")).unwrap();
    rig.mint(MintRequest { end, ..lowered("d") }).unwrap();
    assert_eq!(rig.service.devices("alice").unwrap().devices.len(), 1);
}

#[test]
fn reporting_lets_any_device_play() {
    let rig = rig(1, AtLimit::Report);
    let reported = [on("a"), on("b"), request("alice")].map(|request| rig.mint(request).unwrap().would_refuse.concat());
    assert_eq!(reported, ["", "too_many_devices", "device_required"]);
}

#[test]
fn a_removed_device_does_not_come_back_with_its_playback_session() {
    let rig = Rig::limited("", Limits { max_devices: Some(2), ..Limits::default() });
    let lapsed = rig.mint(on("tv")).unwrap();
    rig.wait(3600);
    rig.service.remove_device("alice", "tv").unwrap();
    assert_eq!(refused(rig.mint(super::super::going_on("alice", &lapsed)))["error"], "device_required");
}
