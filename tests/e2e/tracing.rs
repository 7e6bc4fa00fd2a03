//! `catgate trace --pattern`, on what the compiled module really served and logged.

use std::ops::Range;

use catgate_control::time;
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, Run};
use serde_json::json;

const FOLDER: &str = "/vod/film/";
const SEGMENTS: u64 = 100;

/// A title whose segments each hold the letter of their variant.
fn marked(extra: &str) -> Project {
    let project = Project::sample();
    project.extend_policy(&format!(
        "[[route]]\npath = '/vod/*/'\n[route.watermark]\nsegments = 'seg_{{number}}.m4s'\n\
         a = '{{dir}}/A/{{file}}'\nb = '{{dir}}/B/{{file}}'\n{extra}"
    ));
    for variant in ["A", "B"] {
        let folder = project.path(&format!("media{FOLDER}{variant}"));
        std::fs::create_dir_all(&folder).unwrap();
        (0..SEGMENTS).for_each(|number| std::fs::write(folder.join(format!("seg_{number}.m4s")), variant).unwrap());
    }
    project
}

fn watch(project: &Project, edge: &Edge, session: &str, numbers: Range<u64>) -> String {
    let token = project.token_with(|token| (token.sub, token.paths) = (Some(session.into()), vec![FOLDER.into()]));
    numbers.map(|number| edge.get(&token, &format!("{FOLDER}seg_{number}.m4s")).text()).collect()
}

fn trace(project: &Project, pattern: &str, options: &[&str]) -> Run {
    project.run(&[&["trace", "--title", "film", "--pattern", pattern], options].concat())
}

#[test]
fn a_noisy_pattern_is_traced_through_the_logs_from_an_unknown_start() {
    let project = marked("first_number = 1");
    let edge = Edge::watching(&project);
    let served = watch(&project, &edge, "leaker", 21..91);
    (0..20).for_each(|number| drop(watch(&project, &edge, &format!("viewer-{number}"), 1..3)));
    project.write("edge.log", edge.log.all().join("\r\n") + "\r\n{\"v\":1,\"ts\":\"cut sh");
    let noisy = served.chars().enumerate().map(|(index, variant)| match index % 25 {
        3 => '?',
        9 => (b'A' + b'B' - variant as u8).into(),
        _ => variant,
    });
    let noisy: String = noisy.collect();

    let run = trace(&project, &noisy, &["--logs", "edge.log", "edge.log", "--json"]);
    let report = run.json();
    assert_eq!((run.code, report["accused"].as_array().unwrap().len()), (0, 1));
    let accused = &report["accused"][0];
    assert_eq!(
        [&accused["session"], &accused["position"], &accused["agreed"]],
        [&json!("leaker"), &json!(20), &json!(64)]
    );
    assert_eq!(report["search"], json!({"candidates": 21, "starts": [0, 89], "kids": accused["kids"], "tests": 180}));
    // At most 3 heads in 67 tosses, for 21 candidates at 90 starts with 2 decoders.
    let bound = (1.0 + 67.0 + 2211.0 + 47_905.0) / 2f64.powi(67) * 21.0 * 180.0;
    assert!((accused["bound"].as_f64().unwrap() / bound - 1.0).abs() < 1e-9);
    assert!(run.stderr.contains("1 line skipped as not a log record (line 111)"), "{run:?}");

    // `--start` is the number in the name, which here is one more than the position.
    assert_eq!(trace(&project, &noisy, &["--logs", "edge.log", "--start", "21"]).code, 0);
    let elsewhere = trace(&project, &noisy, &["--logs", "edge.log", "--start", "20", "--json"]);
    assert_eq!((elsewhere.code, &elsewhere.json()["accused"]), (1, &json!([])));
}

#[test]
fn a_short_pattern_is_only_a_lead_until_the_advised_footage_is_added() {
    let project = marked("");
    let served = watch(&project, &Edge::watching(&project), "s-7", 0..SEGMENTS);
    let rows: String = (0..100).map(|number| format!("account \u{1b}[2J{number};s-{number}\r\n")).collect();
    let list = format!("\u{feff}Account;Session ID\r\n{rows}");
    project.write("sessions.csv", list.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let options = ["--sessions", "sessions.csv", "--start", "0", "--json"];

    let short = trace(&project, &served[..24], &options);
    let report = short.json();
    assert_eq!((short.code, &report["accused"], &report["leads"][0]["session"]), (1, &json!([]), &json!("s-7")));
    let more = report["more_footage"]["positions"].as_u64().unwrap() as usize;
    let text = trace(&project, &served[..24 + more], &options[..4]).ok();
    assert!(text.starts_with(r"MATCH  playback session `s-7`, account `account \u{1b}[2J7`"), "{text}");
}

#[test]
fn a_leak_traces_across_a_rotation_and_after_its_keys_retire() {
    let project = marked("");
    let edge = Edge::watching(&project);
    let before = watch(&project, &edge, "leaker", 0..30);
    let rotate = |kid, now: i64| {
        project.run(&["keys", "rotate", "--use", "watermark", "--kid", kid, "--now", &now.to_string()]).ok()
    };
    rotate("second", time::now());
    let leak = before + &watch(&project, &edge, "leaker", 30..70);
    rotate("third", time::now() + 400 * time::DAY);
    project.write("edge.log", edge.log.all().join("\n"));
    project.write("ids", "leaker\nother\n");

    for (candidates, keys) in [(["--logs", "edge.log"], 2), (["--sessions", "ids"], 3)] {
        let report = trace(&project, &leak, &[&candidates[..], &["--json"]].concat()).json();
        let accused = &report["accused"][0];
        assert_eq!(
            [&accused["session"], &accused["agreed"], &accused["kids"][1]],
            [&json!("leaker"), &json!(70), &json!("second")]
        );
        assert_eq!(report["search"]["kids"].as_array().unwrap().len(), keys);
    }
}

#[test]
fn the_bias_and_identity_that_were_logged_outlive_the_policy() {
    let project = marked("bias = 'three-level'\nidentity = 'iss'");
    let edge = Edge::watching(&project);
    let served = watch(&project, &edge, "ignored", 0..SEGMENTS);
    project.write("edge.log", edge.log.all().join("\n"));
    project.write("policy.toml", project.read("policy.toml").replace("bias = 'three-level'\nidentity = 'iss'", ""));
    let issuer = project.policy().bundle.issuers[0].name.clone();
    project.write("ids", &issuer);

    for options in [&["--logs", "edge.log"][..], &["--sessions", "ids", "--bias", "three-level"]] {
        let report = trace(&project, &served, &[options, &["--start", "0", "--json"]].concat()).json();
        let accused = &report["accused"][0];
        assert_eq!([&accused["session"], &accused["agreed"]], [&json!(issuer), &json!(SEGMENTS)]);
    }
}

#[test]
fn mistakes_are_named() {
    let project = marked("first_number = 10");
    project.write("ids", "s1\n");
    for (pattern, options, cause) in [
        ("ABXA", &["--sessions", "ids"][..], "symbol 3 of the pattern is `X`"),
        ("ABBA", &["--sessions", "absent"], "cannot read `absent`"),
        ("ABBA", &["--logs", "ids"], "for a list of ids, use --sessions"),
        ("ABBA", &["--sessions", "ids", "--start", "2"], "segment 2 comes before the first marked one"),
        ("ABBA", &["--sessions", "ids", "--start", "10..99999999"], "too many to try"),
        ("ABBA", &["--sessions", "ids", "--route", "/live/*/"], "no marked route at `/live/*/`"),
    ] {
        let error = trace(&project, pattern, options).error();
        assert!(error.contains(cause), "{error}");
    }
    assert!(trace(&Project::sample(), "AB", &["--sessions", "ids"]).error().contains("no route of the policy has"));
}
