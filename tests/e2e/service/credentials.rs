//! Replacing a credential while the service runs.

use catgate_tests::project::Project;
use catgate_tests::service::{Service, eventually};
use serde_json::Value;

fn accepts(service: &Service, secret: &str) -> bool {
    service.try_call(secret, "GET", "/v1/sign-outs", &Value::Null).unwrap().0 == 200
}

/// The new secret, from wherever this engine puts it.
fn rotate(project: &Project, flags: &[&str]) -> String {
    let printed = project.run(&[&["service", "credentials", "rotate", "backend"], flags].concat()).ok();
    assert_eq!(printed.is_empty(), project.database().is_none());
    if printed.is_empty() { project.read("private/backend.secret").trim().into() } else { printed }
}

#[test]
fn both_work_during_the_overlap_and_a_leak_ends_every_earlier_one() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let (first, second) = (service.backend.clone(), rotate(&project, &[]));
    eventually("both work", || accepts(&service, &first) && accepts(&service, &second));
    assert_eq!(service.try_call(&second, "GET", "/v1/audit", &Value::Null).unwrap().0, 401);
    let listed = project.run(&["service", "credentials", "list"]).ok();
    let of_backend: Vec<_> = listed.lines().filter(|line| line.starts_with("backend")).collect();
    assert_eq!(of_backend.len(), 2, "{listed}");
    assert_eq!(of_backend.iter().filter(|line| line.ends_with("current")).count(), 1, "{listed}");

    drop(service);
    let service = Service::start(&project, &[]);
    assert!(accepts(&service, &first) && accepts(&service, &second), "an overlap outlasts a restart");
    let third = rotate(&project, &["--overlap", "0s"]);
    eventually("only the newest works", || {
        [&first, &second, &third].map(|one| accepts(&service, one)) == [false, false, true]
    });

    eventually("both rotations are on record", || service.audit("kind=credential_rotated").len() == 2);
    let told = [listed, project.run(&["audit", "export"]).ok(), service.notices.all().concat()].concat();
    assert!([first, second, third].iter().all(|secret| !told.contains(secret)));
}

#[test]
fn a_file_is_followed_and_a_bad_one_changes_nothing() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    for bad in ["short", &service.admin] {
        project.write("private/backend.secret", bad);
        eventually("the fault shows", || service.has_fault("credentials"));
        assert!(accepts(&service, &service.backend) && !accepts(&service, bad));
        project.write("private/backend.secret", &service.backend);
        eventually("the fault clears", || service.faults().is_empty());
    }
    let own = "0123456789abcdef0123456789abcdef";
    project.write("private/backend.secret", format!("\u{feff}{own}\r\n"));
    eventually("the new one has replaced the old", || accepts(&service, own) && !accepts(&service, &service.backend));
    let reused = project.run(&["service", "credentials", "rotate", "admin", "--from", "private/backend.secret"]);
    assert!(reused.error().contains("already in use, as the backend credential"));
}
