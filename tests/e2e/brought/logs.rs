use std::ops::ControlFlow;

use catgate_control::progress::Progress;
use catgate_forensics::candidates::Candidates;
use catgate_forensics::logs;
use catgate_tests::logs::{HOME, lines, review, served, shared, with};
use catgate_tests::project::Project;
use fastrand::Rng;
use serde_json::{Value, json};

use super::saved;

const WRAPPERS: usize = 12;

/// One line that carries some others, as a shipper would write it.
fn wrap(kind: usize, inner: &[String]) -> String {
    let each = |wrap: &dyn Fn(&String) -> String| inner.iter().map(wrap).collect::<Vec<_>>();
    let parsed = |line: &String| serde_json::from_str(line).unwrap_or_else(|_| json!(line));
    let forged = served("framed", HOME, 0, 0).to_string();
    match kind {
        0 => each(&|line| json!({"log": format!("{line}\n"), "stream": "stdout"}).to_string()).concat(),
        1 => json!({
            "Event": {"Request": {"URL": forged, "Headers": {"User-Agent": [forged]}}},
            "Logs": inner.iter().map(|line| json!({"Level": "log", "Message": [line]})).collect::<Value>(),
        })
        .to_string(),
        2 => json!({"logEvents": inner.iter().map(|line| json!({"message": line})).collect::<Value>()}).to_string(),
        3 => json!({"streams": [{"values": inner.iter().map(|line| json!(["17", line])).collect::<Value>()}]})
            .to_string(),
        4 => each(&|line| json!({"message": line, "event": {"original": line}, "log": {"offset": 1}}).to_string())
            .join(" "),
        5 => each(&|line| json!({"jsonPayload": parsed(line), "httpRequest": {"userAgent": forged}}).to_string())
            .join(","),
        6 => inner.iter().map(parsed).collect::<Value>().to_string(),
        7 => json!({"any_key": inner.join("\n"), "http_user_agent": forged}).to_string(),
        8 => json!(inner).to_string(),
        9 => format!("level=info msg={} host=a", json!(json!(inner).to_string())),
        10 => format!("<134>2026-02-01T12:00:00Z cache-ams1 log[1]: {}", json!({"batch": inner})),
        _ => format!(
            "2026-02-01T12:00:00.1Z stdout F {}",
            json!({"records": inner.iter().map(parsed).collect::<Value>()})
        ),
    }
}

fn read(project: &Project, log: impl AsRef<[u8]>) -> (Vec<Value>, Vec<String>) {
    std::fs::write(project.path("log"), log).unwrap();
    let mut records = Vec::new();
    let damage = logs::read(&[project.path("log")], Progress::Hidden, |_, json| {
        records.push(serde_json::from_str(json).unwrap());
        ControlFlow::Continue(())
    });
    (records, damage.unwrap().warnings)
}

fn marked(count: i64) -> Vec<Value> {
    let one = |number| {
        let mark = json!({"v": 1, "title": "t", "position": number, "kid": "k", "bias": "three-level", "identity": format!("-{number}")});
        with(
            vec![served(&format!("=s{number} \"{{,"), HOME, number, number)],
            json!({"watermark": mark, "asn": 7, "flags": ["a", "b"]}),
        )
    };
    (0..count).flat_map(one).collect()
}

#[test]
fn records_come_out_of_any_wrapping_whole_and_once() {
    let (mut random, project, records) = (Rng::with_seed(9), Project::empty(), marked(6));
    for _ in 0..300 {
        let mut layer: Vec<_> = records.iter().map(Value::to_string).collect();
        for _ in 0..random.usize(..4) {
            let kind = random.usize(..WRAPPERS);
            layer = layer.chunks(random.usize(1..4)).map(|batch| wrap(kind, batch)).collect();
        }
        let values: Result<Vec<Value>, _> = layer.iter().map(|line| serde_json::from_str(line)).collect();
        let log = match (random.u8(..5), values) {
            (0, Ok(values)) => format!("{:#}", json!(values)),
            (1, Ok(values)) => values.iter().map(|value| format!("{value:#}\n")).collect(),
            (2, _) => layer.iter().fold("@timestamp,@message\n".into(), |csv, line| {
                format!("{csv}2026-02-01,\"{}\"\n", line.replace('"', "\"\""))
            }),
            _ => layer.join("\n"),
        };
        assert_eq!(read(&project, saved(&mut random, &log)), (records.clone(), Vec::new()), "{log}");
        let candidates = Candidates::from_logs(&[project.path("log")], "t", &["k"], Progress::Hidden).unwrap();
        assert_eq!((candidates.identities().len(), &candidates.warnings), (records.len(), &Vec::new()), "{log}");
    }
}

#[test]
fn a_wrapped_log_that_is_cut_short_loses_nothing_in_silence_and_gains_nothing() {
    let (mut random, project, records) = (Rng::with_seed(10), Project::empty(), marked(3));
    let inner: Vec<_> = records.iter().map(Value::to_string).collect();
    for _ in 0..300 {
        let mut last = wrap(random.usize(..WRAPPERS), &inner[1..2]);
        if let (true, Ok(value @ Value::Object(_))) = (random.bool(), serde_json::from_str(&last)) {
            last = format!("{value:#}");
        }
        let log = format!("{}\n{}\n{}\n", inner[0], &last[..random.usize(2..last.len())], inner[2]);
        let (found, warnings) = read(&project, &log);
        assert!(found == records || found == [records[0].clone(), records[2].clone()] && !warnings.is_empty(), "{log}");
    }
}

#[test]
fn catgates_own_exports_read_back() {
    let (project, records) = (Project::empty(), marked(3));
    project.write("edge", lines(&records));
    let [csv, json] = ["--csv", "--json"].map(|format| project.run(&["logs", "query", "edge", format]).ok());
    assert_eq!(read(&project, json), (records.clone(), Vec::new()));
    assert_eq!(
        read(&project, format!("{csv}\n{csv}")),
        (with([&records[..], &records].concat(), json!({"v": null})), Vec::new())
    );
    let candidates = Candidates::from_logs(&[project.path("log")], "t", &["k"], Progress::Hidden).unwrap();
    assert_eq!(candidates.identities(), ["-0", "-1", "-2"]);

    project.write("log", csv.replace("watermark.kid", "other"));
    let error = Candidates::from_logs(&[project.path("log")], "t", &["k"], Progress::Hidden).unwrap_err();
    assert!(error.to_string().contains("no `watermark.kid`"), "{error}");
}

#[test]
fn a_decision_is_read_in_any_case_or_counted_as_broken() {
    let project = Project::empty();
    let log = lines(&shared("s"));
    project.write("plain", &log);
    project.write("upper", log.replace("allow", "ALLOW").replace("\"ok\"", "\"OK\""));
    project.write("other", log.replacen("allow", "permit", 2));
    assert_eq!(review(&project, &["upper"]), review(&project, &["plain"]));
    assert_eq!(review(&project, &["upper"])["findings"][0]["sub"], "s");
    assert_eq!(review(&project, &["other"])["broken_lines"], 2);
}

#[test]
fn every_command_fails_on_a_log_with_nothing_readable() {
    let project = Project::sample();
    project.extend_policy(
        "[[route]]\npath = '/vod/*/'\nwatermark = { segments = '{number}.ts', a = '{path}', b = '/b{path}' }",
    );
    project.write("log", "starting\n{\"log\": \"listening\"}\n");
    for command in [
        "logs review log",
        "logs review - --follow",
        "logs query log --json",
        "logs query - --follow --csv",
        "trace --title t --pattern ABAB --logs log",
    ] {
        let mut process = project.command(&command.split(' ').collect::<Vec<_>>());
        let output = process.stdin(std::fs::File::open(project.path("log")).unwrap()).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{command}");
        assert!(error.contains("no log record") && error.contains("2 lines skipped"), "{command}: {error}");
    }
}

#[test]
fn a_query_takes_dates() {
    let project = Project::empty();
    project.write("log", lines(&[-43_201, -43_200, 43_199, 43_200].map(|second| served("s", HOME, second, 1))));
    let found =
        project.run(&["logs", "query", "log", "--json", "--since", "2026-02-01", "--until", "2026-02-02"]).json();
    assert_eq!(found, json!([served("s", HOME, -43_200, 1), served("s", HOME, 43_199, 1)]));
}
