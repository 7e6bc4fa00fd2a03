//! Logs for review to read, written line by line.

use catgate_core::text::timestamp;
use serde_json::{Value, json};

use crate::project::Project;

/// 2026-02-01T12:00:00Z.
pub const NOON: i64 = 1_769_947_200;
pub const ISSUER: &str = "token.platform.example.com";
/// Three unrelated networks.
pub const HOME: &str = "203.0.113.7";
pub const AWAY: &str = "198.51.100.20";
pub const THIRD: &str = "192.0.2.33";
pub const HOME_V6: &str = "2001:db8:1::7";

/// A segment that was served, some seconds after noon.
pub fn served(sub: &str, address: &str, second: i64, segment: i64) -> Value {
    json!({
        "v": 1, "ts": timestamp((NOON + second) * 1000), "request_id": format!("{sub}-{address}-{second}-{segment}"),
        "decision": "allow", "reason": "ok", "status": 200, "method": "GET",
        "path": format!("/vod/title_1/seg_{segment}.m4s"), "client_ip": address,
        "sub": sub, "iss": ISSUER, "kid": "k", "token_id": format!("token-{sub}"),
    })
}

/// A player that fetches a segment every six seconds.
pub fn watching(sub: &str, address: &str, seconds: std::ops::Range<i64>, first_segment: i64) -> Vec<Value> {
    seconds.step_by(6).zip(first_segment..).map(|(second, segment)| served(sub, address, second, segment)).collect()
}

/// Two players on two networks.
pub fn shared(sub: &str) -> Vec<Value> {
    [watching(sub, HOME, 0..60, 0), watching(sub, AWAY, 3..60, 0)].concat()
}

/// A field that is set to null is taken out.
pub fn with(mut records: Vec<Value>, fields: Value) -> Vec<Value> {
    for record in records.iter_mut().filter_map(Value::as_object_mut) {
        record.extend(fields.as_object().unwrap().clone());
        record.retain(|_, value| !value.is_null());
    }
    records
}

pub fn refused(records: Vec<Value>, reason: &str) -> Vec<Value> {
    with(records, json!({"decision": "deny", "reason": reason, "status": 403}))
}

pub fn lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

/// The report of `catgate logs review --json` with these arguments.
#[track_caller]
pub fn review(project: &Project, arguments: &[&str]) -> Value {
    serde_json::from_str(&project.run(&[&["logs", "review", "--json"], arguments].concat()).ok()).unwrap()
}

/// A subject's records, and what must be found: each kind with its signals, and `!` if it is revocable.
pub struct Example {
    pub name: &'static str,
    pub records: Vec<Value>,
    pub findings: &'static str,
}

/// Each rule on either side of its threshold. An example's name is its `sub`.
pub fn examples() -> Vec<Example> {
    let example =
        |name, findings, records: &dyn Fn(&str) -> Vec<Value>| Example { name, records: records(name), findings };
    // One player, whose requests go round the addresses.
    let spread = |sub: &str, addresses: &[&str], count: i64| -> Vec<Value> {
        (0..count).zip(addresses.iter().cycle()).map(|(n, address)| served(sub, address, 6 * n, n)).collect()
    };
    let two = |sub: &str, other, seconds: i64, ahead| {
        [watching(sub, HOME, 0..seconds, 0), watching(sub, other, 3..seconds, ahead)].concat()
    };
    let place = |records: Vec<Value>, address: &str, fields: Value| {
        let (there, elsewhere): (Vec<_>, _) = records.into_iter().partition(|record| record["client_ip"] == address);
        [with(there, fields), elsewhere].concat()
    };
    let in_countries =
        |records, other| place(place(records, HOME, json!({"country": "GB"})), other, json!({"country": "BR"}));
    let burst =
        |sub: &str, address, count| (0..count).map(|n| served(sub, address, 200 + n / 5, n)).collect::<Vec<_>>();
    let forged = |address, count| {
        refused(with(burst("", address, count), json!({"sub": null, "iss": null, "token_id": null})), "bad_signature")
    };
    vec![
        example("two players", "shared_token two_players!", &shared),
        example("across a window's edge", "shared_token two_players!", &|sub| {
            [watching(sub, HOME, 0..600, 0), watching(sub, AWAY, 279..321, 200)].concat()
        }),
        example("no sub", "shared_token two_players!", &|sub| with(shared(sub), json!({"sub": null}))),
        example("one sub, two tokens", "shared_token two_players", &|sub| {
            place(shared(sub), AWAY, json!({"token_id": "own"}))
        }),
        example("two on IPv6", "shared_token two_players!", &|sub| {
            [watching(sub, HOME_V6, 0..60, 0), watching(sub, "2001:db8:2::9", 3..60, 0)].concat()
        }),
        example("the origin failed", "", &|sub| place(shared(sub), HOME, json!({"status": 404}))),
        example("either family, far apart", "shared_token two_positions!", &|sub| two(sub, HOME_V6, 200, 100)),
        example("either family, in step", "shared_token two_copies!", &|sub| two(sub, HOME_V6, 900, 0)),
        example("either family, casting", "", &|sub| two(sub, HOME_V6, 60, 0)),
        example("either family, two providers", "shared_token two_players!", &|sub| {
            place(with(two(sub, HOME_V6, 60, 0), json!({"asn": 64500})), HOME_V6, json!({"asn": 64501}))
        }),
        example("either family, byte ranges", "shared_token second_start", &|sub| {
            let player = |address, start| {
                let top = with(vec![served(sub, address, start, 0)], json!({"path": "/vod/title_1/master.m3u8"}));
                [top, with(watching(sub, address, start + 1..150, 0), json!({"path": "/vod/title_1/v.mp4"}))].concat()
            };
            [player(HOME, 0), player(HOME_V6, 33)].concat()
        }),
        example("failing IPv6", "", &|sub| {
            [watching(sub, HOME_V6, 0..1500, 0), watching(sub, HOME, 2..1500, 0).into_iter().step_by(2).collect()]
                .concat()
        }),
        example("three networks", "shared_token three_networks!", &|sub| spread(sub, &[HOME, AWAY, THIRD], 12)),
        example("three networks, briefly", "", &|sub| spread(sub, &[HOME, AWAY, THIRD], 11)),
        example("two lines", "shared_token two_networks", &|sub| spread(sub, &[HOME, AWAY], 50)),
        example("two lines, one start", "", &|sub| {
            [with(vec![served(sub, HOME, -1, 0)], json!({"path": "/a.mpd"})), spread(sub, &[HOME, AWAY], 50)].concat()
        }),
        example("three networks, one start", "shared_token three_networks", &|sub| {
            let top = with(vec![served(sub, HOME, -1, 0)], json!({"path": "/a.mpd"}));
            [top, spread(sub, &[HOME, AWAY, THIRD], 50)].concat()
        }),
        example("two countries", "shared_token two_countries two_networks!, country_change country_changes", &|sub| {
            in_countries(spread(sub, &[HOME, AWAY], 50), AWAY)
        }),
        example("refused elsewhere", "shared_token refused_elsewhere", &|sub| {
            [watching(sub, HOME, 0..120, 0), refused(watching(sub, AWAY, 3..120, 0), "ip")].concat()
        }),
        example("dual stack", "", &|sub| in_countries(spread(sub, &[HOME, HOME_V6], 200), HOME_V6)),
        example("privacy addresses", "", &|sub| spread(sub, &[HOME_V6, "2001:db8:1::8", "2001:db8:1:0:5::"], 200)),
        example("a NAT pool", "", &|sub| spread(sub, &["100.64.0.1", "100.65.0.1", "100.99.0.1"], 200)),
        example("one carrier", "", &|sub| with(spread(sub, &[HOME, AWAY, THIRD], 200), json!({"asn": 64500}))),
        example("a relay", "", &|sub| {
            in_countries(with(spread(sub, &[HOME, AWAY, THIRD], 200), json!({"network": "relay"})), AWAY)
        }),
        example("a phone, there and back", "", &|sub| {
            [watching(sub, HOME, 0..66, 0), watching(sub, AWAY, 57..126, 9), watching(sub, HOME, 118..300, 19)].concat()
        }),
        example("a jump", "country_change country_changes", &|sub| {
            in_countries([watching(sub, HOME, 0..60, 0), watching(sub, AWAY, 300..400, 10)].concat(), AWAY)
        }),
        example("a journey", "", &|sub| {
            in_countries([watching(sub, HOME, 0..60, 0), watching(sub, AWAY, 360..400, 10)].concat(), AWAY)
        }),
        example("expired", "expired_reuse expired", &|sub| refused(burst(sub, HOME, 15), "expired")),
        example("paused", "", &|sub| refused(burst(sub, HOME, 14), "expired")),
        example("a download", "request_rate requests", &|sub| burst(sub, HOME, 1001)),
        example("one segment, on and on", "request_rate requests", &|sub| {
            with(burst(sub, HOME, 1008), json!({"path": "/seg_1.m4s"}))
        }),
        example("skipping back", "", &|sub| (0..1400).map(|n| served(sub, HOME, n / 5, n % 300)).collect()),
        example("a deep buffer", "", &|sub| {
            [burst(sub, HOME, 1000), with(watching(sub, HOME, 200..400, 0), json!({"path": "/a.m3u8"}))].concat()
        }),
        example("a VPN", "vpn_use anonymised", &|sub| with(burst(sub, HOME, 1), json!({"network": "vpn"}))),
        example(THIRD, "forged_tokens forged", &|_| forged(THIRD, 20)),
        example(AWAY, "", &|_| forged(AWAY, 19)),
        example("2001:db8:9::/64", "forged_tokens forged", &|_| {
            [forged("2001:db8:9::1", 10), forged("2001:db8:9::2", 10)].concat()
        }),
    ]
}

/// The same for the rules about accounts. An example's name is its `acct`.
pub fn account_examples() -> Vec<Example> {
    // A playback session for each address, with the facts beside it. Eleven minutes have ten ends that it plays through.
    let lasting = |name: &'static str, findings, minutes: i64, viewers: &[(&str, Value)]| {
        let viewer = |(index, (address, facts)): (usize, &(&str, Value))| {
            let records = watching(&format!("{name} {index}"), address, 0..60 * minutes, 0);
            with(with(records.into_iter().step_by(5).collect(), json!({ "acct": name })), facts.clone())
        };
        Example { name, findings, records: viewers.iter().enumerate().flat_map(viewer).collect() }
    };
    let example = |name, findings, viewers: &[(&str, Value)]| lasting(name, findings, 11, viewers);
    let plain = |addresses: &[&'static str]| Vec::from_iter(addresses.iter().map(|address| (*address, json!({}))));
    let (three, fourth) = (plain(&[HOME, AWAY, THIRD]), "100.64.0.1");
    let and = |address, facts| [three.clone(), vec![(address, facts)]].concat();
    let [gb, fr, br] = ["GB", "FR", "BR"].map(|country| json!({ "country": country }));
    let abroad = |facts: Value| [(HOME, gb.clone()), (AWAY, fr.clone()), (THIRD, facts)];
    let provided = |v6_asn: u32| {
        let asns = [(HOME, 64500), (AWAY, 64501), (THIRD, 64502), (HOME_V6, v6_asn)];
        asns.map(|(address, asn)| (address, json!({ "asn": asn })))
    };
    let zapping = (0..400).flat_map(|n| watching(&format!("channel {n}"), HOME, 3 * n..3 * n + 7, 0)).collect();
    vec![
        example("seven screens", "shared_account many_streams", &plain(&[HOME; 7])),
        example("six screens", "", &plain(&[HOME; 6])),
        example("four homes", "shared_account many_places", &and(fourth, json!({}))),
        lasting("four homes, briefly", "", 10, &and(fourth, json!({}))),
        example("three homes, one on both families", "", &and(HOME_V6, json!({}))),
        example("three homes, one with a provider's two families", "", &provided(64500)),
        example("four providers", "shared_account many_places", &provided(64503)),
        example("three homes and a relay", "", &and(fourth, json!({"network": "relay"}))),
        example("a fourth home, refused", "", &and(fourth, json!({"decision": "deny", "reason": "geo"}))),
        example("a fourth home, of another issuer", "", &and(fourth, json!({"iss": "another"}))),
        example("three countries", "shared_account many_countries", &abroad(br)),
        example("two travellers together", "", &abroad(fr.clone())),
        example("a traveller and a relay", "", &abroad(json!({"country": "BR", "network": "relay"}))),
        Example { name: "changing channel", findings: "", records: with(zapping, json!({"acct": "changing channel"})) },
    ]
}

pub fn example_log() -> String {
    examples().iter().chain(&account_examples()).map(|example| lines(&example.records)).collect()
}
