//! `catgate logs query`.

use catgate_tests::logs::*;
use catgate_tests::project::Project;
use serde_json::{Value, json};

fn project() -> Project {
    let one = |sub, address, second, fields| with(vec![served(sub, address, second, 1)], fields);
    let records = [
        one("a", HOME, 0, json!({"acct": "ann", "later_field": [1]})),
        one("b", AWAY, 60, json!({"path": "/vod/title_12/seg_1.m4s", "watermark": {"title": "Film", "position": 1}})),
        refused(one("c", HOME_V6, 120, json!({"cmcd_sid": "6e2f", "flags": ["buffer_starved"]})), "expired"),
        one("=1+1", "203.0.113.200", 180, json!({"path": "/a,\"b\"\n;=c", "flags": ["renewed", "handover"]})),
    ];
    let project = Project::empty();
    project.write("log", lines(&records.concat()).replace("{\"client", "prefix: {\"client") + "broken\n");
    project
}

#[test]
fn each_condition_picks_its_records() {
    let project = project();
    for (flags, expected) in [
        ("", "a b c =1+1"),
        ("--session a --session \"c\",", "a c"),
        ("--token-id token-b", "b"),
        ("--account ann", "a"),
        ("--address 203.0.113.7", "a"),
        ("--address ::ffff:203.0.113.7", "a"),
        ("--address 203.0.113.0/24 --address 2001:db8::/32", "a c =1+1"),
        ("--title title_1", "a c"),
        ("--title film", "b"),
        ("--reason expired,revoked", "c"),
        ("--since 2026-02-01T12:01:00Z --until 1769947380", "b c"),
        ("--cmcd-sid 6e2f", "c"),
        ("--cmcd-sid 6e2 --cmcd-sid ann", ""),
        ("--flag buffer_starved,handover", "c =1+1"),
        ("--since 15m", ""),
        ("--title title_1 --reason ok", "a"),
    ] {
        let arguments: Vec<_> =
            ["logs", "query", "log", "--json"].into_iter().chain(flags.split_whitespace()).collect();
        let run = project.run(&arguments);
        assert_eq!(run.stderr, "warning: `log`: 1 line skipped as not a log record (line 5)\n");
        let records = run.json();
        let subs: Vec<_> = records.as_array().unwrap().iter().map(|record| record["sub"].as_str().unwrap()).collect();
        assert_eq!(subs.join(" "), expected, "{flags}");
    }
}

#[test]
fn lines_of_json_keep_every_field_and_lose_their_prefix() {
    let output = project().run(&["logs", "query", "log"]).ok();
    let records: Vec<Value> = output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!((records.len(), &records[0]["later_field"]), (4, &json!([1])));
}

#[test]
fn csv_keeps_text_as_text() {
    let output = project().run(&["logs", "query", "log", "--csv"]).ok();
    let mut reader = csv::Reader::from_reader(output.as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
    let cells = [&rows[1]["watermark.title"], &rows[3]["sub"], &rows[3]["path"], &rows[3]["flags"], &rows[3]["asn"]];
    assert_eq!(cells, ["Film", "'=1+1", "/a,\"b\"\\n;'=c", "renewed handover", ""]);
}

#[test]
fn mistakes_are_named() {
    let project = project();
    let run = |flags: &[&str]| project.run(&[&["logs", "query", "log"], flags].concat());
    assert!(run(&["--address", "203.0.113"]).error().contains("neither an address nor a prefix"));
    assert!(run(&["--since", "1769947200000"]).error().contains("looks like milliseconds"));
    assert!(run(&["--since", "1h", "--until", "2h"]).error().contains("must be earlier"));
    assert!(run(&["--session", "--csv"]).error().contains("got a flag"));
    assert!(run(&["--reason", "expried"]).stderr.contains("`expried` is not a reason"));
}
