//! Nothing older ever replaces something newer, whoever else writes to the store.

use std::sync::Arc;

use catgate_publish::{Clock, Force};

use super::mock::Fault;
use super::rig::{ORIGIN, Rig, add_route, copy, names, project, revoke, write_rights};

on!(an_older_or_another_journal_is_refused_until_it_is_forced: fastly, workers, sqlite);
fn an_older_or_another_journal_is_refused_until_it_is_forced(rig: Rig) {
    let newer = rig.project();
    revoke(&newer, 0..200);
    let older = copy(&newer);
    revoke(&newer, 200..201);
    rig.publish(&newer);
    rig.settle();

    let refusal = rig.refusal(&older);
    assert!(refusal.contains("ends at sequence 200, and the store already has 201"), "{refusal}");
    assert!(refusal.contains("--force revocations"), "{refusal}");
    revoke(&older, 300..305);
    assert!(rig.refusal(&older).contains("its change 201 is not the store's"));
    assert_eq!(rig.mock.writes().len(), 0);

    rig.forcing(&older, Force { revocations: true, policy: false }).once().unwrap();
    rig.assert_has(&older);
}

#[test]
fn a_publisher_that_is_overtaken_after_it_looked_writes_nothing() {
    let (rig, older) = (Rig::fastly(), project(ORIGIN));
    revoke(&older, 0..200);
    rig.publish(&older);
    revoke(&older, 200..210);
    let newer = Arc::new(copy(&older));
    revoke(&newer, 210..300);

    let (rival, theirs) = (rig.clone(), Arc::clone(&newer));
    rig.mock.before_writing("published", move || {
        rival.publish(&theirs);
        None
    });
    assert!(rig.refusal(&older).contains("the store already has 300"));
    assert_eq!(names(&rig.mock.writes()), ["published"], "one compare-and-swap, which failed");
    rig.assert_has(&newer);
}

#[test]
fn a_second_publisher_keeps_out_while_the_first_writes() {
    let (rig, first) = (Rig::fastly(), project(ORIGIN));
    revoke(&first, 0..200);
    let second = copy(&first);
    revoke(&second, 200..300);
    let (rival, mut watcher) = (rig.clone(), rig.publisher(&second));
    rig.mock.before_writing("batch", move || {
        rival.watch(&mut watcher, 8);
        None
    });
    assert_eq!(rig.publish(&first).len(), 9, "the first one's alone");
    rig.assert_said("waiting: another publisher is writing");
    rig.publish(&second);
    rig.assert_has(&second);
}

on!(shards_from_a_write_that_never_reached_its_head_count_as_newer: fastly, workers);
fn shards_from_a_write_that_never_reached_its_head_count_as_newer(rig: Rig) {
    let newer = rig.project();
    revoke(&newer, 0..200);
    rig.publish(&newer);
    let older = copy(&newer);
    revoke(&newer, 200..201);
    rig.mock.before_writing("revocations", || Some(Fault::Answer(403, Vec::new(), "")));
    rig.refusal(&newer);
    rig.settle();
    assert_eq!(rig.head().0, 200);
    assert!(rig.refusal(&older).contains("the store already has 201"));
}

on!(two_watchers_of_one_journal_share_the_work: fastly, workers, sqlite);
fn two_watchers_of_one_journal_share_the_work(rig: Rig) {
    let project = rig.project();
    let mut watchers = [rig.publisher(&project), rig.publisher(&project)];
    for round in 0..6 {
        revoke(&project, round * 200..round * 200 + 200);
        watchers.iter_mut().for_each(|watcher| rig.watch(watcher, 20));
        let batches = names(&rig.mock.writes()).into_iter().filter(|&name| name == "batch").count();
        assert!(rig.target == "spin" || batches == if round == 0 { 2 } else { 1 }, "{batches}");
        rig.assert_has(&project);
    }
}

on!(a_folder_replaces_only_the_policy_that_it_last_agreed_with: fastly, workers, sqlite);
fn a_folder_replaces_only_the_policy_that_it_last_agreed_with(rig: Rig) {
    let ours = rig.project();
    rig.publish(&ours);
    rig.settle();
    let (theirs, first) = (copy(&ours), ours.read("policy.toml"));
    let mut watcher = rig.publisher(&theirs);
    rig.watch(&mut watcher, 20);

    for edit in [|project| add_route(project, "new"), |project| write_rights(project, "FR")] {
        edit(&ours);
        rig.publish(&ours);
        rig.watch_long(&mut watcher, 60);
        let refusal = rig.refusal(&theirs);
        assert!(refusal.contains("published from another folder") && refusal.contains("--force policy"), "{refusal}");
        rig.assert_has(&ours);
        edit(&theirs);
        rig.watch_long(&mut watcher, 60);
    }
    // Once it has caught up it may lead, even back to an earlier policy.
    theirs.write("policy.toml", first);
    rig.watch_long(&mut watcher, 60);
    rig.assert_has(&theirs);
    assert!(rig.refusal(&ours).contains("published from another folder"));
}

on!(an_old_build_that_is_loaded_over_the_store_is_undone: fastly, workers, sqlite);
fn an_old_build_that_is_loaded_over_the_store_is_undone(rig: Rig) {
    let project = rig.project();
    revoke(&project, 0..200);
    project.build(rig.target).ok();
    rig.load_build(&project);
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 10);
    let older = copy(&project);
    revoke(&project, 200..300);
    write_rights(&project, "FR");
    add_route(&project, "new");
    rig.watch_long(&mut watcher, 60);

    rig.load_build(&project);
    assert!(rig.refusal(&older).contains("the store already has 300"), "though its head says 200");
    rig.watch(&mut watcher, 25);
    rig.assert_has(&project);
    rig.assert_said("something other than `catgate publish` wrote to the store");
    if rig.target == "spin" {
        return;
    }

    // The last of that load may arrive after the repair, and changes neither head nor bundle.
    rig.mock.stores().put("revoked_session_16_3", "revoked 1\nend", rig.clock.now());
    rig.watch(&mut watcher, 90);
    rig.assert_has(&project);
    rig.mock.writes();
    rig.watch(&mut watcher, 300);
    assert!(!names(&rig.mock.writes()).contains(&"batch"), "and then it is settled");
}

on!(a_build_that_this_folder_has_not_seen_is_left_alone_and_revocations_still_go: fastly, workers, sqlite);
fn a_build_that_this_folder_has_not_seen_is_left_alone_and_revocations_still_go(rig: Rig) {
    let ours = rig.project();
    let mut watcher = rig.publisher(&ours);
    rig.watch(&mut watcher, 10);
    let theirs = copy(&ours);
    add_route(&theirs, "urgent");
    theirs.build(rig.target).ok();
    rig.load_build(&theirs);

    revoke(&ours, 0..1);
    rig.watch(&mut watcher, 120);
    rig.assert_said("published by other means");
    assert_eq!(rig.head().0, 1);
    assert_eq!(rig.held().config["bundle"], theirs.policy().bundle_json());
}

on!(an_old_build_that_differs_only_in_its_rights_is_undone_each_time: fastly, workers, sqlite);
fn an_old_build_that_differs_only_in_its_rights_is_undone_each_time(rig: Rig) {
    let project = rig.project();
    project.build(rig.target).ok();
    rig.publish(&project);
    write_rights(&project, "FR");
    for _ in 0..2 {
        rig.publish(&project);
        rig.load_build(&project);
        rig.publish(&project);
        rig.assert_has(&project);
    }
}
