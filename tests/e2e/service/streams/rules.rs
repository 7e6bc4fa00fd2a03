//! Each rule about streams, on a clock that the test moves.

use catgate_control::revocation::Revocations;
use catgate_control::time::{DAY, HOUR};
use catgate_service::{AtLimit, Limits, MintRequest};
use serde_json::json;

use super::super::{Rig, exported, going_on, refusal, request};
use super::{each, ending, limited, on, refused};

#[test]
fn a_refusal_lists_the_rivals_and_the_one_that_is_ended_learns_why() {
    let rig = Rig::limited("", limited(2, AtLimit::Refuse));
    let [television, phone] = ["tv", "phone"].map(|device| rig.mint(on(device)).unwrap());
    let bob = rig.mint(request("bob")).unwrap();
    let refusal = refused(rig.mint(on("laptop")));
    assert_eq!(json!([refusal["error"], refusal["limit"]]), json!(["too_many_streams", 2]));
    assert_eq!(each(&refusal["streams"], "device_name"), json!(["TV", "PHONE"]));
    // With either of these, the viewer could pass for the rival.
    assert!(!refusal.to_string().contains("sess_") && !refusal.to_string().contains("phone"), "{refusal}");

    let code = &refusal["streams"][1]["code"];
    rig.mint(ending(code, request("bob"))).unwrap();
    assert_eq!(rig.at_edge(&phone), "ok", "a code ends only its own account's stream");
    let laptop = rig.mint(ending(code, on("laptop"))).unwrap();
    assert_eq!([&television, &phone, &laptop, &bob].map(|it| rig.at_edge(it)), ["ok", "revoked", "ok", "ok"]);
    assert_eq!(refused(rig.mint(ending(code, on("tablet"))))["error"], "too_many_streams", "a code works once");

    // Also once the token has expired, and the revocation has lapsed.
    for _ in 0..2 {
        for told in [refused(rig.refresh(&phone)), refused(rig.mint(going_on("alice", &phone)))] {
            assert_eq!(
                json!([told["error"], told["why"], told["by"]]),
                json!(["stream_ended", "taken_over", "LAPTOP"])
            );
        }
        rig.wait(DAY);
    }
    assert!(Revocations::open(&rig.service.policy().feed).unwrap().in_force(super::super::START + 400).is_empty());
    let record = &exported(&rig.project, &["--kind", "stream_ended"])[0];
    assert_eq!(
        json!([record["session"], record["by"], record["why"]]),
        json!([phone.session, laptop.session, "taken_over"])
    );
}

#[test]
fn a_refused_mint_ends_nothing() {
    let rig = Rig::limited("", limited(3, AtLimit::Refuse));
    let streams = ["a", "b", "c"].map(|device| rig.mint(on(device)).unwrap());
    let strict = || MintRequest { max_streams: Some(1), ..on("a") };
    let code = &refused(rig.mint(strict()))["streams"][0]["code"];
    assert_eq!(refusal(rig.mint(ending(code, strict()))), "409 too_many_streams");
    assert_eq!(streams.map(|stream| rig.at_edge(&stream)), ["ok"; 3]);
}

#[test]
fn changing_channel_takes_no_slot_and_two_who_name_one_device_cut_each_other_off() {
    let rig = Rig::limited("", limited(1, AtLimit::Refuse));
    let mut last = rig.mint(on("tv")).unwrap();
    // More often than `--sessions-per-title` would allow.
    for channel in ["/vod/one/", "/vod/two/"].into_iter().cycle().take(30) {
        let next = rig.mint(MintRequest { paths: vec![channel.into()], ..on("tv") }).unwrap();
        assert_eq!(refused(rig.refresh(&last))["why"], "replaced");
        last = next;
    }
    let [sharer, other] = [(); 2].map(|()| rig.mint(on("tv")).unwrap());
    assert_eq!([rig.at_edge(&sharer), rig.at_edge(&other)], ["revoked", "ok"]);
}

#[test]
fn casting_and_a_change_of_network_keep_the_slot() {
    let rig = Rig::limited("", limited(1, AtLimit::Refuse));
    let phone = rig.mint(on("phone")).unwrap();
    let ip = vec!["203.0.113.9".parse().unwrap()];
    let moved = rig.mint(MintRequest { ip, fixed_line: Some(true), ..going_on("alice", &phone) }).unwrap();
    rig.wait(60);
    let cast = rig.mint(MintRequest { session: Some(phone.session.clone()), ..on("tv") }).unwrap();
    assert_eq!([&phone, &moved, &cast].map(|issued| rig.at_edge(issued)), ["ok"; 3]);
    // The stream is now the television's, so the phone cannot replace it.
    assert_eq!(each(&refused(rig.mint(on("phone")))["streams"], "device_name"), json!(["TV"]));
}

#[test]
fn a_slot_is_free_when_its_last_token_expires_and_a_paused_viewer_asks_for_it_again() {
    let rig = Rig::limited("", limited(1, AtLimit::Refuse));
    let film = rig.mint(MintRequest { lifetime: Some(1000), ..on("tv") }).unwrap();
    rig.mint(MintRequest { lifetime: Some(60), ..going_on("alice", &film) }).unwrap();
    rig.wait(999);
    assert_eq!(refusal(rig.mint(on("phone"))), "409 too_many_streams");
    rig.wait(6);
    let phone = rig.mint(on("phone")).unwrap();
    assert_eq!(refusal(rig.mint(going_on("alice", &film))), "409 too_many_streams");
    rig.service.stop_stream("alice", &phone.session).unwrap();
    assert_eq!(rig.at_edge(&rig.mint(going_on("alice", &film)).unwrap()), "ok");
}

#[test]
fn a_token_that_the_edge_renews_holds_its_slot_to_the_ceiling() {
    let rig = Rig::limited("[renewal]\nby = [\"header\"]\nceiling = 3600", limited(1, AtLimit::Refuse));
    rig.mint(on("tv")).unwrap();
    rig.wait(HOUR - 1);
    assert_eq!(refusal(rig.mint(on("phone"))), "409 too_many_streams");
    rig.wait(6);
    rig.mint(MintRequest { edge_renewal: Some(false), ..on("phone") }).unwrap();
    rig.wait(305);
    rig.mint(on("tv")).unwrap();
}

#[test]
fn the_oldest_is_evicted_and_then_no_other_until_the_cool_down_is_over() {
    let rig = Rig::limited("", Limits { cool_down: 120, ..limited(2, AtLimit::EndOldest) });
    let [first, second, third] = ["a", "b", "c"].map(|device| rig.mint(on(device)).unwrap());
    assert_eq!([&first, &second, &third].map(|issued| rig.at_edge(issued)), ["revoked", "ok", "ok"]);
    assert_eq!(refused(rig.refresh(&first))["why"], "evicted");
    rig.wait(119);
    let retry = refused(rig.mint(on("a")));
    assert_eq!(json!([retry["retry_after"], each(&retry["streams"], "device_name")]), json!([1, ["B", "C"]]));
    rig.wait(1);
    rig.mint(on("a")).unwrap();
    assert_eq!([&second, &third].map(|issued| rig.at_edge(issued)), ["revoked", "ok"]);
}

#[test]
fn reporting_stops_nobody_and_enforcing_later_stops_only_the_newest() {
    let rig = Rig::limited("", limited(2, AtLimit::Report));
    let streams = ["tv", "tv", "tv", "phone", "laptop"].map(|device| rig.mint(on(device)).unwrap());
    assert_eq!(streams.each_ref().map(|issued| issued.would_refuse.concat()), ["", "", "", "", "too_many_streams"]);
    assert_eq!(streams.each_ref().map(|issued| rig.at_edge(issued)), ["ok"; 5]);
    rig.refresh(&streams[4]).unwrap();
    let reports = exported(&rig.project, &["--kind", "over_limit"]);
    assert_eq!(each(&reports.into(), "session"), json!([streams[4].session]));

    let rig = rig.restart_with(limited(2, AtLimit::Refuse));
    rig.wait(60);
    assert_eq!(refusal(rig.refresh(&streams[4])), "409 too_many_streams");
    assert!(rig.refresh(&streams[3]).is_ok() && rig.refresh(&streams[2]).is_ok());
}

#[test]
fn a_mints_limit_stays_with_its_playback_session_and_with_none_nothing_is_kept() {
    let rig = Rig::new("");
    let free = rig.mint(on("tv")).unwrap();
    assert!(rig.service.streams("alice").unwrap().streams.is_empty());
    let one = |device| MintRequest { max_streams: Some(1), ..on(device) };
    let first = rig.mint(one("tv")).unwrap();
    assert_eq!(rig.at_edge(&free), "ok");
    rig.wait(400);
    rig.mint(one("phone")).unwrap();
    assert_eq!(refusal(rig.mint(going_on("alice", &first))), "409 too_many_streams");

    let lasting = rig.mint(MintRequest { runtime: Some(3600), ..request("bob") }).unwrap();
    assert_eq!(refusal(rig.service.stop_stream("alice", &lasting.session)), "404 unknown_session");
    rig.service.stop_stream("bob", &lasting.session).unwrap();
    rig.wait(2 * HOUR);
    assert_eq!(
        (rig.at_edge(&lasting).as_str(), &refused(rig.refresh(&lasting))["why"]),
        ("revoked", &json!("stopped"))
    );
}

#[test]
fn old_streams_are_forgotten() {
    let rig = Rig::limited("", limited(1, AtLimit::Refuse));
    let stopped = rig.mint(on("tv")).unwrap();
    rig.service.stop_stream("alice", &stopped.session).unwrap();
    rig.wait(2 * DAY);
    assert_eq!(refusal(rig.refresh(&stopped)), "403 stream_ended");
    rig.wait(HOUR);
    assert_eq!(refusal(rig.refresh(&stopped)), "401 expired");
    assert_eq!(refusal(rig.mint(going_on("alice", &stopped))), "404 unknown_session");
}

#[test]
fn a_revoked_stream_gives_up_its_slot_and_an_undo_does_not_bring_it_back() {
    for by_account in [false, true] {
        let rig = Rig::limited("", limited(1, AtLimit::Refuse));
        let thief = rig.mint(on("thief")).unwrap();
        let target = if by_account { ["--account", "alice"] } else { ["--session", thief.session.as_str()] };
        let now = rig.clock.now().to_string();
        rig.project.run(&[&["revoke", "--now", &now], &target[..]].concat()).ok();
        rig.wait(2);
        let owner = rig.mint(on("owner")).unwrap();
        assert_eq!([&thief, &owner].map(|it| rig.at_edge(it)), ["revoked", "ok"]);
        assert_eq!(refused(rig.mint(on("third")))["error"], "too_many_streams");
        if by_account {
            rig.project.run(&["revoke", "--undo", "--now", &rig.clock.now().to_string(), "--account", "alice"]).ok();
            assert_eq!([&thief, &owner].map(|it| rig.at_edge(it)), ["revoked", "ok"]);
        }
    }
}

#[test]
fn a_long_token_from_before_the_limit_holds_its_slot_past_shorter_ones() {
    let rig = Rig::limited("", Limits::default());
    let long = rig.mint(MintRequest { lifetime: Some(7200), ..request("alice") }).unwrap();
    for max_streams in [None, Some(1)] {
        rig.wait(60);
        rig.mint(MintRequest { max_streams, ..going_on("alice", &long) }).unwrap();
    }
    rig.wait(HOUR);
    assert_eq!(rig.at_edge(&long), "ok");
    assert_eq!(refused(rig.mint(MintRequest { max_streams: Some(1), ..on("tv") }))["error"], "too_many_streams");
}

#[test]
fn stopping_and_starting_locks_nobody_out_where_no_limit_is_set() {
    let rig = Rig::limited("", Limits::default());
    for _ in 0..15 {
        rig.service.stop_stream("alice", &rig.mint(request("alice")).unwrap().session).unwrap();
    }
}
