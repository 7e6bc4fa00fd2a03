//! Hours of publishing. The mock fails a test that passes one of Fastly's limits.

use std::io::Write;

use catgate_publish::Clock;

use super::rig::{ORIGIN, Rig, names, project, revoke, write_rights};

/// A revocation each second for 70 minutes. Returns the longest that one waited, in seconds, and the first hour's writes.
fn storm(rig: &Rig, edits_policy: bool) -> (i64, usize) {
    let project = project(ORIGIN);
    revoke(&project, 0..200);
    let mut journal = std::fs::File::options().append(true).open(project.path("revocations.jsonl")).unwrap();
    let (mut watcher, start) = (rig.publisher(&project), rig.clock.now());
    let (mut made, mut edits) = (0, 0);
    while rig.clock.now() < start + 4_200_000 {
        let second = (rig.clock.now() - start) / 1000;
        while made < second {
            made += 1;
            writeln!(journal, r#"{{"sequence":{},"at":0,"kind":"session","id":"s{made}"}}"#, 200 + made).unwrap();
        }
        if edits_policy && edits < second / 20 {
            edits += 1;
            std::fs::write(project.path("secret"), format!("the secret of edit {edits}")).unwrap();
            write_rights(&project, ["FR", "DE", "IT", "ES", "NO"][usize::try_from(edits).unwrap() % 5]);
        }
        watcher.tick();
    }
    let writes = rig.mock.writes();
    let (mut published, mut longest) = (0, 0);
    for head in writes.iter().filter(|call| call.name() == "revocations") {
        // The oldest that this head brings was made in the second after those that the last one brought.
        longest = longest.max((head.at - start) / 1000 - published);
        published = head.body.split(' ').nth(2).unwrap().parse::<i64>().unwrap() - 200;
    }
    let releases = names(&writes).into_iter().filter(|&name| name == "items").count();
    assert_eq!(releases > 60, edits_policy, "{releases} releases");
    (longest.max(made - published), writes.iter().filter(|call| call.at < start + 3_600_000).count())
}

#[test]
fn a_revocation_every_second_stays_inside_the_limits_and_inside_the_minute() {
    for (edits_policy, most_seconds) in [(false, 20), (true, 45)] {
        let (longest, writes) = storm(&Rig::fastly(), edits_policy);
        println!("edits: {edits_policy}; longest wait: {longest} s; writes in the first hour: {writes}");
        assert!(longest <= most_seconds && writes <= 860, "{longest} s, {writes} writes");
    }
}

#[test]
fn calls_that_other_programs_have_left_are_spread_over_the_hour() {
    let rig = Rig::fastly();
    rig.mock.stores().other_writes = 500;
    let (longest, writes) = storm(&rig, false);
    assert!(writes <= 500 && longest < 600, "{longest} s, {writes} writes");
}

#[test]
fn the_head_is_stamped_before_it_goes_stale_and_no_more_often_than_it_needs() {
    for (max_age, most_stamps) in [(60, 31), (300, 7), (0, 1)] {
        let (rig, project) = (Rig::fastly(), project(ORIGIN));
        project.extend_policy(&format!("[revocation]\nmax_age = {max_age}"));
        let mut watcher = rig.publisher(&project);
        for _ in 0..600 {
            rig.watch(&mut watcher, 1);
            match rig.head().1.map(|fresh_until| fresh_until - rig.clock.now() / 1000) {
                Some(left) => assert!(left > max_age / 3 && left <= max_age, "{left} s left of {max_age}"),
                None => assert_eq!(max_age, 0),
            }
        }
        let stamps = names(&rig.mock.writes()).into_iter().filter(|&name| name == "revocations").count();
        assert!(stamps <= most_stamps, "{stamps} stamps for {max_age}");
    }
}
