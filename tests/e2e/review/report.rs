//! What people read: the terminal's report, and the page.

use catgate_tests::logs::*;
use catgate_tests::project::Project;
use serde_json::json;

const MARKUP: &str = "<script>\u{1b}[2J\u{9b}</script>";

fn project() -> Project {
    let warned = with(watching("w", HOME, 0..18, 0), json!({"would_deny": ["geo", MARKUP]}));
    let refusals = [refused(watching("r", HOME, 290..310, 0), "geo"), refused(watching("r", HOME, 0..1, 0), MARKUP)];
    let project = Project::empty();
    project.write("log", lines(&[with(shared(MARKUP), json!({"acct": MARKUP})), warned, refusals.concat()].concat()));
    project
}

#[test]
fn the_terminal_gets_the_evidence_and_no_escapes() {
    let project = project();
    let text = project.run(&["logs", "review", "log"]).ok();
    assert!(text.starts_with("shared_token  playback session `<script>\\u{1b}[2J\\u{9b}</script>`"), "{text}");
    assert!(
        text.contains("198.51.100.0/24: ") && text.contains("1 finding in 28 requests from 3 playback sessions"),
        "{text}"
    );
    let json = project.run(&["logs", "review", "log", "--json"]);
    assert!(json.json()["findings"][0]["sub"] == MARKUP && !json.stdout.contains(['\u{1b}', '\u{9b}']));
}

#[test]
fn the_page_has_refusals_findings_and_report_only_rules_and_loads_nothing() {
    let project = project();
    let report = review(&project, &["log", "--html", "report.html"]);
    assert_eq!(report["refused"]["geo"], json!({"requests": 4, "sessions": 1}));
    assert_eq!(report["would_deny"]["geo"], json!({"requests": 3, "sessions": 1}));

    let page = project.read("report.html");
    let (refusals, rest) = page.split_once("What report-only rules would have refused").unwrap();
    assert!(refusals.contains("12:00:00 geo: 2") && refusals.contains("12:05:00 geo: 2"));
    assert!(rest.contains("<code>geo</code></td><td>3</td>") && rest.contains("<bdi>&lt;script&gt;"));
    for outside in ["<script", "src=", "href=", "url(", "@import"] {
        assert!(!page.contains(outside), "{outside}");
    }
}

#[test]
fn a_stray_date_does_not_blow_up_the_chart() {
    let project = Project::empty();
    let at = |ts: &str| refused(with(watching("s", HOME, 0..1, 0), json!({"ts": ts})), "geo");
    project.write("log", lines(&[at("1970-01-01T00:00:00Z"), at("9999-01-01T00:00:00Z")].concat()));
    review(&project, &["log", "--html", "report.html"]);
    assert_eq!(project.read("report.html").matches("<rect").count(), 2);
}

#[test]
fn the_page_never_replaces_a_log() {
    let project = project();
    let log = project.read("log");
    assert!(project.run(&["logs", "review", "--html", "log", "log"]).error().contains("not an HTML file"));
    assert_eq!(project.read("log"), log);
}
