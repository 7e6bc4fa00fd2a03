//! "Safe to enforce?"

use catgate_tests::logs::{lines, review};
use catgate_tests::project::Project;
use serde_json::{Value, json};

const SAFARI: &str = "Mozilla/5.0 (Macintosh) AppleWebKit/605.1.15 Version/17.4 Safari/605.1.15";
const TV: &str = "Mozilla/5.0 (SMART-TV; Linux; Tizen 6.0) AppleWebKit/537.36 Chrome/76.0 Safari/537.36";

/// An observed request from 192.0.2.`host`, with a token unless `sub` is empty.
fn line(second: u8, host: u8, sub: &str, agent: &str, would_deny: Option<&str>, status: u16) -> Value {
    let mut line = json!({
        "v": 1, "ts": format!("2026-02-01T12:00:{second:02}.000Z"), "request_id": format!("{second}-{host}"),
        "decision": "allow", "reason": "ok", "status": status, "path": "/vod/t/a.ts", "client_ip": format!("192.0.2.{host}"),
        "flags": ["observed"], "route": "/vod/*/", "user_agent": agent,
    });
    if !sub.is_empty() {
        (line["sub"], line["iss"], line["token_id"]) = (sub.into(), "us".into(), sub.into());
    }
    if let Some(reason) = would_deny {
        (line["would_deny"], line["flags"]) = (json!([reason]), json!(["observed", "would_refuse"]));
    }
    line
}

fn logged(log: &[Value]) -> Project {
    let project = Project::empty();
    project.write("log", lines(log));
    project
}

#[test]
fn the_verdict_follows_who_would_be_stopped() {
    let good = line(0, 1, "a", SAFARI, None, 200);
    let stranger = |status| line(1, 9, "", "curl/8.0", Some("no_token"), status);
    let flagged = |mut line: Value, flags: &[&str]| {
        line["flags"] = json!([&["observed"], flags].concat());
        line
    };
    let (redirected, capped) = (flagged(good.clone(), &["would_redirect"]), line(1, 1, "a", TV, Some("quality"), 403));
    for (log, verdict) in [
        (vec![flagged(good.clone(), &["preflight"])], "null"),
        (vec![flagged(good.clone(), &["would_block_cors"])], "unsafe"),
        (vec![good.clone(), flagged(capped, &["would_refuse", "credential_withheld"])], "unsafe"),
        (vec![flagged(line(1, 1, "a", TV, Some("quality"), 200), &["report_only"])], "safe"),
        (vec![good.clone()], "safe"),
        (vec![good.clone(), stranger(403)], "safe"),
        (vec![stranger(403), line(0, 1, "a", SAFARI, None, 502)], "unknown"),
        (vec![good.clone(), stranger(200)], "check"),
        (vec![stranger(200)], "unsafe"),
        (vec![good.clone(), line(2, 2, "b", TV, Some("expired"), 206)], "unsafe"),
        // A player that has a token, and drops it for its segments.
        (vec![line(1, 1, "", SAFARI, Some("no_token"), 200), good.clone()], "unsafe"),
        // Enforcing would have put the token in that player's path, and in no other's.
        (vec![line(1, 1, "", SAFARI, Some("no_token"), 200), redirected.clone()], "safe"),
        (vec![line(1, 1, "", TV, Some("no_token"), 200), redirected.clone()], "unsafe"),
        (vec![line(1, 1, "a", SAFARI, Some("geo"), 200), redirected.clone()], "unsafe"),
    ] {
        assert_eq!(
            review(&logged(&log), &["log"])["observed"]["verdict"].as_str().unwrap_or("null"),
            verdict,
            "{log:?}"
        );
    }
}

#[test]
fn it_is_summed_up_by_reason_player_and_route_whatever_the_order_repeats_or_form() {
    let mut log = vec![line(0, 1, "a", SAFARI, None, 200), line(0, 2, "b", TV, None, 200)];
    log.extend((1..4).map(|second| line(second, 2, "", TV, Some("no_token"), 200)));
    log.push(line(5, 9, "", "<b>\u{1b}[2J/1", Some("bad_signature"), 200));
    let project = logged(&log);
    let observed = review(&project, &["log", "--html", "page.html"])["observed"].clone();
    let counts = |all, stop, held| json!({"requests": all, "would_stop": stop, "of_token_holders": held});
    assert_eq!(observed["reasons"], json!({"no_token": counts(3, 3, 3), "bad_signature": counts(1, 1, 0)}));
    assert_eq!(
        (&observed["players"]["Samsung TV"], &observed["players"]["Safari"]),
        (&counts(4, 3, 3), &counts(1, 0, 0))
    );
    assert_eq!(observed["routes"], json!({"/vod/*/": counts(6, 4, 3)}));

    let (text, page) = (project.run(&["logs", "review", "log"]).ok(), project.read("page.html"));
    assert!(text.contains("Safe to enforce? No.\n  Enforcing would stop 4 of 6") && !text.contains('\u{1b}'), "{text}");
    assert!(page.contains("Safe to enforce? No.") && page.contains("&lt;b&gt;") && !page.contains("<b>"));

    project.write("log.csv", project.run(&["logs", "query", "log", "--csv"]).ok());
    log.reverse();
    project.write("again", lines(&log));
    assert_eq!(review(&project, &["again", "log.csv"])["observed"], observed);
}

#[test]
fn an_enforcing_edges_log_has_no_verdict_and_a_shippers_own_fields_break_nothing() {
    let mut enforced = line(0, 1, "a", SAFARI, None, 200);
    (enforced["flags"], enforced["user_agent"], enforced["route"]) = (7.into(), json!({"name": "x"}), json!([1]));
    let report = review(&logged(&[enforced]), &["log"]);
    assert!(report.get("observed").is_none() && report["requests"] == 1, "{report}");
}
