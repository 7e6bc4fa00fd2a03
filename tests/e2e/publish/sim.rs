//! The real commands, side by side: a simulator that takes only what is published.

use std::time::Duration;

use catgate_tests::client;
use catgate_tests::hosts::{Server, wait_for};
use catgate_tests::origin::closed_port;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::tools::Process;

use super::rig::{copy, project, revoke, write_rights};

const PATIENCE: Duration = Duration::from_secs(60);

/// The simulator, and its admin listener's address.
pub fn start(project: &Project) -> (Server, String) {
    let mut command = project.command(&["sim", "--listen", "0", "--admin", "0", "--country", "FR"]);
    let server = Server::start(&mut command, "", |line| {
        line.strip_prefix("listening on http://127.0.0.1:")?.split(' ').next()?.parse().ok()
    });
    let announced =
        || server.output.all().iter().find_map(|line| Some(line.split_once("--admin ")?.1.replace('`', "")));
    let admin = wait_for(PATIENCE, announced).unwrap();
    (server, admin)
}

pub fn reason(server: &Server, token: &str, path: &str) -> String {
    server.record(&server.get(token, path))["reason"].as_str().unwrap().into()
}

#[test]
fn keys_rights_and_revocations_arrive_when_published_and_not_before() {
    let project = project("media");
    project.write("media/films/film_0/a.m4s", "film");
    let (server, admin) = start(&project);
    let viewer =
        |sub: &str| project.token_with(|token| (token.sub, token.paths) = (Some(sub.into()), vec!["/".into()]));
    let (pirate, innocent) = (viewer("viewer-0"), viewer("viewer-200"));
    revoke(&project, 0..200);
    write_rights(&project, "FR");
    project.run(&["keys", "rotate", "--alg", "hs256"]).ok();
    let requests = [(pirate, SEGMENT), (innocent, "/films/film_0/a.m4s"), (viewer("viewer-201"), SEGMENT)];
    let reasons = || requests.each_ref().map(|(token, path)| reason(&server, token, path));

    assert_eq!(reasons(), ["ok", "geo", "unknown_key"]);
    let run = project.run(&["publish", "--target", "sim", "--admin", &admin]);
    assert!(run.stderr.contains("the revocations go stale at"), "{run:?}");
    assert_eq!(run.ok(), "revocations: at sequence 200, 16 shards sent\npolicy: new bundle, 16 rights shards sent");
    assert_eq!(reasons(), ["revoked", "ok", "ok"]);
    let again = project.run(&["publish", "--target", "sim", "--admin", &admin]).ok();
    assert_eq!(again, "revocations: at sequence 200\npolicy: same bundle");
}

#[test]
fn a_watcher_carries_a_revocation_while_the_other_viewers_play_on() {
    let project = Project::sample();
    let (server, admin) = start(&project);
    let [pirate, innocent] = ["pirate", "innocent"].map(|sub| project.token_with(|token| token.sub = Some(sub.into())));
    let _watcher = Process::piped(&mut project.command(&["publish", "--target", "sim", "--admin", &admin, "--watch"]));
    for (arguments, expected) in
        [(&["revoke", "--session", "pirate"][..], "revoked"), (&["revoke", "--session", "pirate", "--undo"], "ok")]
    {
        project.run(arguments).ok();
        let arrived = wait_for(PATIENCE, || {
            assert_eq!(server.get(&innocent, SEGMENT).status, 200);
            (reason(&server, &pirate, SEGMENT) == expected).then_some(())
        });
        assert!(arrived.is_some(), "never {expected}");
    }
}

#[test]
fn the_admin_listener_needs_its_token_and_serves_no_secret() {
    let project = Project::with_origin(".");
    let (server, admin) = start(&project);
    for headers in [&[][..], &[("authorization", "Bearer ")], &[("authorization", "Bearer 0123456789abcdef")]] {
        assert_eq!(client::send(admin.parse().unwrap(), "POST", "/write", headers).status, 401);
    }
    let other = copy(&project);
    let publish = ["publish", "--target", "sim", "--admin", &admin];
    assert!(other.run(&publish).error().contains("makes the token"));
    other.write("private/admin.token", "some-other-token-1234");
    let refusal = other.run(&publish).error();
    assert!(refusal.contains("refused the token") && !refusal.contains("some-other"), "{refusal}");

    let token = project.token_with(|token| token.paths = vec!["/".into()]);
    assert_eq!(server.get(&token, "/private/admin.token").status, 404);
}

#[test]
fn a_missing_or_unreadable_credential_is_named_and_never_shown() {
    let (project, api) = (Project::sample(), format!("http://{}", closed_port()));
    let error = |arguments: &[&str], redis_url: &str| {
        let mut command = project.command(&[&["publish", "--api", &api, "--target"], arguments].concat());
        let output = command.env_remove("FASTLY_API_TOKEN").env("CATGATE_REDIS_URL", redis_url).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && !said.contains("hunter2"), "{said}");
        said
    };
    assert!(error(&["fastly"], "").contains("FASTLY_API_TOKEN is not set"));
    project.write("token", "Fastly-Key: hunter2\n");
    assert!(error(&["fastly", "--credential-file", "token"], "").contains("`token`: expected the credential alone"));
    assert!(error(&["spin"], "hunter2").contains("the Redis URL cannot be read"));
}
