//! Health and credentials, for replicas on a real PostgreSQL.

use catgate_tests::client;
use catgate_tests::postgres::{Postgres, sql};
use catgate_tests::project::Project;
use catgate_tests::service::{Service, eventually};
use serde_json::Value;

fn moved_to(url: &str) -> Project {
    let project = Project::sample();
    project.run(&["service", "move", "--database", url]).ok();
    project
}

fn replica(project: &Project, url: &str) -> Service {
    Service::launch(project, project.command(&["service", "--listen", "0"]).env("CATGATE_DATABASE_URL", url))
}

#[test]
fn a_database_that_is_away_or_takes_no_write_ends_readiness_until_it_is_back() {
    let server = Postgres::start();
    let url = server.new_database();
    let project = moved_to(&url);
    let service = replica(&project, &url);
    let status = |target| client::get(service.address, target).status;

    sql(&url, "ALTER TABLE service_state ADD CONSTRAINT nothing_fits CHECK (false) NOT VALID");
    eventually("the failed write shows", || service.has_fault("database") && !service.is_ready());
    assert_eq!(status("/health"), 200);
    sql(&url, "ALTER TABLE service_state DROP CONSTRAINT nothing_fits");
    eventually("it is ready again", || service.is_ready());

    server.crash();
    eventually("the outage shows", || status("/health") == 503 && service.has_fault("database") && !service.is_ready());
    assert_eq!((service.metric("catgate_ready"), status("/.well-known/jwks.json")), (Some(0.0), 200));
    server.resume();
    eventually("it is well again", || service.is_ready() && service.faults().is_empty());
    service.mint_for("alice");
}

#[test]
fn one_rotation_reaches_replicas_that_share_no_folder() {
    let server = Postgres::start();
    let url = server.new_database();
    let (first, second) = (moved_to(&url), Project::empty());
    let one = replica(&first, &url);
    std::fs::create_dir(second.path("private")).unwrap();
    for name in
        ["policy.toml", "edge.jwks.json", "private/master-keys.json", "private/backend.secret", "private/admin.secret"]
    {
        std::fs::copy(first.path(name), second.path(name)).unwrap();
    }
    std::fs::create_dir(second.path("media")).unwrap();
    let other = replica(&second, &url);
    let accepts = |secret: &str| {
        [&one, &other].map(|replica| replica.try_call(secret, "GET", "/v1/sign-outs", &Value::Null).unwrap().0 == 200)
    };
    let rotate = |overlap| {
        let mut command = first.command(&["service", "credentials", "rotate", "backend", "--overlap", overlap]);
        let output = command.env("CATGATE_DATABASE_URL", &url).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    };

    let new = rotate("1h");
    eventually("both take both", || [accepts(&one.backend), accepts(&new)] == [[true; 2]; 2]);
    let newest = rotate("0s");
    eventually("both take only the newest", || {
        [accepts(&one.backend), accepts(&new), accepts(&newest)] == [[false; 2], [false; 2], [true; 2]]
    });
    let stored = sql(&url, "SELECT encode(value, 'escape') FROM service_state WHERE name = 'credentials'");
    assert!(stored.contains("sha256") && !stored.contains(&newest));
}
