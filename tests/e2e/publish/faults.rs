//! An API that fails, and files that break.

use catgate_publish::Clock;

use super::mock::Fault;
use super::rig::{ORIGIN, Rig, add_route, names, project, revoke, write_rights};

const REFUSED_ITEM: &str =
    r#"{"title":"partial","errors":[{"key":"a","index":0,"code":"429","reason":"too many writes"}]}"#;

/// The mock checks that an edge could start after every step.
#[test]
fn a_failure_or_a_crash_at_any_call_is_made_good() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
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

#[test]
fn an_entry_that_changes_back_after_a_crash_is_sent_again() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
    rig.publish(&project);
    write_rights(&project, "FR");
    add_route(&project, "new");
    rig.mock.before_writing("items", || Some(Fault::Answer(403, Vec::new(), "")));
    rig.refusal(&project);
    write_rights(&project, "GB");
    rig.publish(&project);
    rig.assert_has(&project);
}

#[test]
fn a_batch_whose_items_fail_is_not_followed_by_its_head() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
    revoke(&project, 0..200);
    rig.mock.before_writing("batch", || Some(Fault::Answer(207, Vec::new(), REFUSED_ITEM)));
    assert_eq!(names(&rig.publish(&project))[..5], ["published", "batch", "published", "batch", "revocations"]);
    rig.assert_said("did not store 1 of 16 entries: `too many writes`");
    rig.assert_has(&project);
}

#[test]
fn a_429_is_waited_out_by_every_job() {
    for header in ["retry-after", "fastly-ratelimit-reset"] {
        let (rig, project) = (Rig::new(), project(ORIGIN));
        let until = rig.clock.now() / 1000 + 90;
        let value = if header == "retry-after" { 90 } else { until };
        rig.mock.before_writing("published", move || Some(Fault::Answer(429, vec![(header, value.to_string())], "")));
        rig.watch(&mut rig.publisher(&project), 120);
        let next = rig.mock.writes()[1].at / 1000;
        assert!((until..until + 5).contains(&next), "{header}: {} s late", next - until);
        rig.assert_has(&project);
    }
}

#[test]
fn a_single_run_backs_off_and_then_gives_up() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
    rig.mock.intercept(|_| Some(Fault::Answer(502, Vec::new(), "")));
    assert!(rig.refusal(&project).contains("Fastly answered 502"));
    let seconds: Vec<_> = rig.mock.stores().calls.windows(2).map(|pair| (pair[1].at - pair[0].at) / 1000).collect();
    assert!(matches!(seconds[..], [1, 2, 4, 8 | 9]), "{seconds:?}");

    rig.mock.intercept(|_| Some(Fault::Answer(429, vec![("retry-after", "1800".into())], "")));
    assert!(rig.refusal(&project).contains("try again after"));
}

#[test]
fn neither_a_broken_edit_nor_a_failing_store_stops_revocations() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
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
    assert!(rig.mock.stores().config["bundle"] == good.policy().bundle_json());
    rig.mock.intercept(|_| None);
    rig.watch(&mut watcher, 60);
    rig.assert_has(&project);
}

#[test]
fn a_journal_that_cannot_be_read_is_not_stamped_as_fresh() {
    let (rig, project) = (Rig::new(), project(ORIGIN));
    revoke(&project, 0..1);
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 10);
    let before = rig.head();
    std::fs::remove_file(project.path("revocations.jsonl")).unwrap();
    rig.watch(&mut watcher, 400);
    assert_eq!(rig.head(), before);
    rig.assert_said("revocations.jsonl");
}
