//! An API that fails, and files that break.

use catgate_publish::Clock;

use super::mock::Fault;
use super::rig::{ORIGIN, Rig, add_route, names, project, revoke, write_rights};

const REFUSED_KEY: &str = r#"{"success":true,"result":{"successful_key_count":15,"unsuccessful_keys":["a"]}}"#;
const REFUSED_ITEM: &str =
    r#"{"title":"partial","errors":[{"key":"a","index":0,"code":"429","reason":"too many writes"}]}"#;

on!(a_failure_or_a_crash_at_any_call_is_made_good: fastly, workers);
/// The mock checks that an edge could start after every step.
fn a_failure_or_a_crash_at_any_call_is_made_good(rig: Rig) {
    let project = rig.project();
    revoke(&project, 0..200);
    rig.publish(&project);
    let faults = [Fault::Dropped, Fault::Unanswered, Fault::Answer(503, Vec::new(), "")];
    let mut round = 0;
    for (fault, crashes) in faults.iter().flat_map(|fault| [(fault, false), (fault, true)]) {
        for failing in 0..9 {
            round += 1;
            rig.pass(600);
            revoke(&project, 200 + round..201 + round);
            write_rights(&project, ["FR", "DE"][round % 2]);
            project.write("secret", format!("the secret of round {round}"));
            let (fault, mut writes) = (fault.clone(), 0);
            rig.mock.intercept(move |call| {
                writes += usize::from(call.is_write());
                match writes.checked_sub(failing + 1)? {
                    0 if call.is_write() => Some(fault.clone()),
                    // As far as the store can tell, a process that gives up has crashed.
                    _ => crashes.then(|| Fault::Answer(403, Vec::new(), "")),
                }
            });
            assert_eq!(rig.publisher(&project).once().is_err(), crashes, "{round}: {:#?}", rig.said.all());
            assert!(rig.mock.writes().len() > failing);
            if crashes {
                rig.mock.intercept(|_| None);
                rig.publish(&project);
            }
            rig.assert_has(&project);
        }
    }
}

on!(an_entry_that_changes_back_after_a_crash_is_sent_again: fastly, workers);
fn an_entry_that_changes_back_after_a_crash_is_sent_again(rig: Rig) {
    let project = rig.project();
    rig.publish(&project);
    write_rights(&project, "FR");
    add_route(&project, "new");
    rig.mock.before_writing("items", || Some(Fault::Answer(403, Vec::new(), "")));
    rig.refusal(&project);
    write_rights(&project, "GB");
    rig.publish(&project);
    rig.assert_has(&project);
}

on!(a_batch_whose_items_fail_is_not_followed_by_its_head: fastly, workers);
fn a_batch_whose_items_fail_is_not_followed_by_its_head(rig: Rig) {
    let project = rig.project();
    revoke(&project, 0..200);
    let (status, body, words) = match rig.target {
        "fastly" => (207, REFUSED_ITEM, "did not store 1 of 16 entries: `too many writes`"),
        _ => (200, REFUSED_KEY, "did not store 1 of 16 entries"),
    };
    rig.mock.before_writing("batch", move || Some(Fault::Answer(status, Vec::new(), body)));
    let writes = rig.publish(&project);
    let sent: Vec<_> = names(&writes).into_iter().filter(|&name| name != "publisher").collect();
    assert_eq!(sent[..5], ["published", "batch", "published", "batch", "revocations"]);
    rig.assert_said(words);
    rig.assert_has(&project);
}

#[test]
fn a_429_is_waited_out_by_every_job() {
    let rigs =
        [(Rig::fastly(), "retry-after"), (Rig::fastly(), "fastly-ratelimit-reset"), (Rig::workers(), "retry-after")];
    for (rig, header) in rigs {
        let project = project(ORIGIN);
        let until = rig.clock.now() / 1000 + 90;
        let value = if header == "retry-after" { 90 } else { until };
        rig.mock.before_writing("published", move || Some(Fault::Answer(429, vec![(header, value.to_string())], "")));
        rig.watch(&mut rig.publisher(&project), 120);
        let next = rig.mock.writes().iter().filter(|call| call.name() != "publisher").nth(1).unwrap().at / 1000;
        assert!((until..until + 5).contains(&next), "{header}: {} s late", next - until);
        rig.assert_has(&project);
    }
}

on!(a_single_run_backs_off_and_then_gives_up: fastly, workers);
fn a_single_run_backs_off_and_then_gives_up(rig: Rig) {
    let project = rig.project();
    rig.mock.intercept(|_| Some(Fault::Answer(502, Vec::new(), "")));
    assert!(rig.refusal(&project).contains("answered 502"));
    let seconds: Vec<_> = rig.mock.stores().calls.windows(2).map(|pair| (pair[1].at - pair[0].at) / 1000).collect();
    assert!(matches!(seconds[..], [1, 2, 4, 8 | 9]), "{seconds:?}");

    rig.mock.intercept(|_| Some(Fault::Answer(429, vec![("retry-after", "1800".into())], "")));
    assert!(rig.refusal(&project).contains("try again after"));
}

on!(neither_a_broken_edit_nor_a_failing_store_stops_revocations: fastly, workers);
fn neither_a_broken_edit_nor_a_failing_store_stops_revocations(rig: Rig) {
    let project = rig.project();
    let (mut watcher, good) = (rig.publisher(&project), super::rig::copy(&project));
    rig.watch(&mut watcher, 10);
    project.write("policy.toml", "version = 1\ncdn");
    revoke(&good, 0..1);
    project.write("revocations.jsonl", good.read("revocations.jsonl"));
    rig.watch(&mut watcher, 5);
    rig.assert_said("keeping the last good policy");
    rig.assert_has(&good);

    rig.mock.intercept(|call| (call.name() == "secrets").then(|| Fault::Answer(500, Vec::new(), "")));
    project.write("policy.toml", good.read("policy.toml"));
    project.write("secret", "a secret that cannot be stored");
    rig.watch(&mut watcher, 600);
    revoke(&project, 1..2);
    rig.watch(&mut watcher, 45);
    assert_eq!(rig.head().0, 2);
    assert!(rig.held().config["bundle"] == good.policy().bundle_json());
    rig.mock.intercept(|_| None);
    rig.watch(&mut watcher, 60);
    rig.assert_has(&project);
}

on!(a_journal_that_cannot_be_read_is_not_stamped_as_fresh: fastly, workers, sqlite);
fn a_journal_that_cannot_be_read_is_not_stamped_as_fresh(rig: Rig) {
    let project = rig.project();
    revoke(&project, 0..1);
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 10);
    let before = rig.head();
    std::fs::remove_file(project.path("revocations.jsonl")).unwrap();
    rig.watch(&mut watcher, 400);
    assert_eq!(rig.head(), before);
    rig.assert_said("revocations.jsonl");
}
