//! What is found, and that the way in which the log arrived makes no difference.

use std::io::Write;
use std::process::Stdio;

use catgate_forensics::review::review_lines;
use catgate_tests::logs::*;
use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::{Value, json};

fn outline(finding: &Value) -> String {
    let signals: Vec<_> = finding["evidence"]["signals"].as_object().unwrap().keys().map(String::as_str).collect();
    let mark = if finding["revocable"] == true { "!" } else { "" };
    format!("{} {}{mark}", finding["kind"].as_str().unwrap(), signals.join(" "))
}

#[test]
fn each_example_has_its_findings() {
    let mut wrong = Vec::new();
    for Example { name, records, findings } in examples().into_iter().chain(account_examples()) {
        let report = review_lines(lines(&records).lines()).unwrap();
        assert!(report.findings.iter().all(|finding| finding.subject().1.ends_with(name)), "{name}");
        let found: Vec<_> = report.findings.iter().map(|finding| outline(&json!(finding))).collect();
        wrong.extend((found.join(", ") != findings).then(|| format!("{name}: {found:?}")));
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn two_issuers_can_give_out_the_same_sub() {
    let theirs = with(watching("s", AWAY, 3..300, 0), json!({"iss": "another"}));
    let report = review_lines(lines(&[watching("s", HOME, 0..300, 0), theirs].concat()).lines()).unwrap();
    assert_eq!((report.summary.sessions, report.findings), (2, Vec::new()));
}

#[test]
fn order_repeats_prefixes_gzip_and_pipes_change_nothing() {
    let (project, log) = (Project::empty(), example_log());
    project.write("whole", &log);
    let mut expected = review(&project, &["whole"]);

    let mut lines: Vec<_> = log.lines().chain(log.lines().step_by(3)).collect();
    fastrand::Rng::with_seed(7).shuffle(&mut lines);
    expected["repeated_lines"] = (lines.len() - log.lines().count()).into();
    let part = |which, prefix| {
        lines.iter().skip(which).step_by(3).map(|line| format!("{prefix}{line}\r\n")).collect::<String>()
    };
    project.write("syslog", part(0, "<134>2026-02-01T12:00:00Z cache-ams1 catgate_log[1]: "));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(part(1, "catgate_log :: ").as_bytes()).unwrap();
    project.write("fastly.gz", gzip.finish().unwrap());
    project.write("piped", part(2, ""));

    let mut command = project.command(&["logs", "review", "--json", "fastly.gz", "-", "syslog"]);
    let output = command.stdin(Stdio::from(std::fs::File::open(project.path("piped")).unwrap())).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap(), expected);
}

#[test]
fn broken_lines_are_counted_and_located() {
    let (project, log) = (Project::empty(), lines(&shared("s")));
    project.write("log", [b"starting\n\xff\xfe\n", log.as_bytes(), &log.as_bytes()[..90]].concat());
    let run = project.run(&["logs", "review", "log", "--json"]);
    assert_eq!((run.code, &run.json()["broken_lines"], &run.json()["findings"][0]["sub"]), (0, &json!(3), &json!("s")));
    assert_eq!(
        run.stderr,
        "warning: `log`: 2 lines skipped as not a log record (lines 1, 2)\n\
         warning: `log`: 1 line skipped as cut short (line 23)\n"
    );
}

#[test]
fn an_empty_log_and_a_missing_one_are_errors() {
    let project = Project::empty();
    project.write("empty", "");
    assert!(project.run(&["logs", "review", "empty"]).error().contains("`empty` has no log record"));
    assert!(project.run(&["logs", "review", "empty", "absent"]).error().contains("cannot read `absent`"));
    assert!(project.run(&["logs", "review", "."]).error().contains("it is a folder"));
}

#[test]
fn the_request_limit_is_a_setting() {
    let project = Project::empty();
    project.write("log", lines(&watching("s", HOME, 0..60, 0)));
    let kinds =
        ["9", "10"].map(|limit| review(&project, &["log", "--max-requests", limit])["findings"][0]["kind"].clone());
    assert_eq!(kinds, [json!("request_rate"), Value::Null]);
}

#[test]
fn a_stored_log_keeps_its_report() {
    let folder = tools::workspace().join("tests/formats/review-v1");
    let stored: Value = serde_json::from_slice(&std::fs::read(folder.join("report.json")).unwrap()).unwrap();
    let report = review(&Project::empty(), &[folder.join("edge.jsonl").to_str().unwrap()]);
    assert!(holds(&report, &stored), "{report:#}");
}

/// Later releases may add fields.
fn holds(value: &Value, stored: &Value) -> bool {
    match (value, stored) {
        (_, Value::Object(fields)) => {
            fields.iter().all(|(key, field)| value.get(key).is_some_and(|ours| holds(ours, field)))
        }
        (Value::Array(ours), Value::Array(items)) => {
            ours.len() == items.len() && ours.iter().zip(items).all(|(ours, item)| holds(ours, item))
        }
        _ => value == stored,
    }
}
