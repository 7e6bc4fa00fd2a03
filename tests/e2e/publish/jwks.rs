//! Following an outside token service's keys.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use catgate_publish::{Clock, Event, Jwks, Report, SystemClock};
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{Project, SEGMENT};
use serde_json::{Value, json};

use super::sim::{reason, start};

/// A site that gives whatever answer was last put in the cell.
fn site() -> (Origin, impl Fn(Vec<u8>)) {
    let answer = Arc::new(Mutex::new(Vec::new()));
    let held = Arc::clone(&answer);
    (Origin::new(move |_| held.lock().unwrap().clone()), move |new| *answer.lock().unwrap() = new)
}

/// A project with the service's first key, and no private key.
fn following(service: &Project) -> Project {
    let project = Project::sample();
    project.write("keys.jwks.json", service.read("keys.jwks.json"));
    std::fs::remove_dir_all(project.path("private")).unwrap();
    project
}

#[test]
fn a_rotation_at_the_service_reaches_the_edge_and_an_outage_there_stops_no_revocation() {
    let (service, (site, answer)) = (Project::sample(), site());
    let project = following(&service);
    let (server, admin) = start(&project);
    let url = format!("{}/jwks?key=hunter2", site.url());
    let publish = ["publish", "--target", "sim", "--admin", &admin, "--jwks", &url];
    service.run(&["keys", "rotate"]).ok();
    let token = service.token_with(|token| token.sub = Some("viewer".into()));
    assert_eq!(reason(&server, &token, SEGMENT), "unknown_key");

    answer(response(200, &[], service.read("keys.jwks.json")));
    assert!(project.run(&publish).ok().contains("keys.jwks.json now has the keys from http://127.0.0.1:"));
    assert_eq!(reason(&server, &token, SEGMENT), "ok");

    answer(response(500, &[], ""));
    project.run(&["revoke", "--session", "viewer"]).ok();
    let said = project.run(&publish).error();
    assert!(said.contains("answered 500") && said.contains("last good keys") && !said.contains("hunter2"), "{said}");
    assert_eq!(reason(&server, &token, SEGMENT), "revoked");
}

#[test]
fn a_bad_answer_keeps_the_last_good_keys() {
    let (service, other, (site, answer)) = (Project::sample(), Project::sample(), site());
    let project = following(&service);
    other.run(&["keys", "new", "--kid", "taken"]).ok();
    let key = |project: &Project, index: usize| {
        serde_json::from_str::<Value>(&project.read("keys.jwks.json")).unwrap()["keys"][index].clone()
    };
    project.write("other.json", key(&other, 1).to_string());
    project.extend_policy("[[issuer]]\nname = \"other\"\nkeys = \"other.json\"");
    let jwks = Jwks::new(&site.url(), &project.path("policy.toml"), Some("token.platform.example.com")).unwrap();
    let (good, held, report): (_, _, Report) = (key(&service, 0), project.read("keys.jwks.json"), Arc::new(|_| {}));
    let set = |keys: &[&Value]| response(200, &[], json!({ "keys": keys }).to_string());
    let with = |members: Value| {
        Value::Object(
            good.as_object().unwrap().clone().into_iter().chain(members.as_object().unwrap().clone()).collect(),
        )
    };
    let secret = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3JldA";

    for (reply, words) in [
        (Vec::new(), "no answer"),
        (set(&[&good])[..150].into(), "no answer"),
        (response(404, &[], ""), "answered 404"),
        (response(302, &[("location", &site.url())], ""), "answered 302"),
        (response(200, &[], ""), "did not send a JWKS"),
        (response(200, &[], "<html>Sign in</html>"), "did not send a JWKS"),
        (response(200, &[], " ".repeat(300_000)), "too long"),
        (set(&[]), "no ES256 key"),
        (set(&[&json!({ "kty": "RSA", "kid": "r", "n": "AQAB", "e": "AQAB" })]), "its `kty` is RSA"),
        (set(&[&with(json!({ "nbf": 1, "exp": 2 }))]), "no ES256 key that is in force"),
        (set(&[&with(json!({ "x": "AQAB" }))]), "not a point on P-256"),
        (set(&[&good, &good]), "two keys called"),
        (set(&[&good, &json!({ "kty": "oct", "kid": "s", "k": secret })]), "a secret or a private key"),
        (set(&[&with(json!({ "d": secret }))]), "a secret or a private key"),
        (set(&[&with(json!({ "kid": "taken" }))]), "another issuer already has a key `taken`"),
    ] {
        answer(reply);
        let error = jwks.fetch(&SystemClock, &report).unwrap_err().to_line();
        assert!(error.contains(words) && !error.contains(secret), "{words}: {error}");
        assert_eq!((project.read("keys.jwks.json"), site.take().len()), (held.clone(), 1));
    }

    let second = with(json!({ "kid": "second" }));
    let written = [[&good, &second], [&second, &good]].map(|keys| {
        answer(set(&keys));
        jwks.fetch(&SystemClock, &report).unwrap();
        project.policy().bundle_json()
    });
    assert!(written[0].contains("second") && written[0] == written[1], "their order makes no release");
}

#[test]
fn a_key_set_with_our_own_signing_key_is_never_replaced() {
    let (project, (site, _)) = (Project::sample(), site());
    let error = Jwks::new(&site.url(), &project.path("policy.toml"), None).err().unwrap().to_line();
    assert!(error.contains("your own signing key"), "{error}");

    project.write("keys.jwks.json", "[]");
    project.run(&["keys", "new", "--use", "decrypt"]).ok();
    let error = Jwks::new(&site.url(), &project.path("policy.toml"), None).err().unwrap().to_line();
    assert!(error.contains("your own decryption key"), "{error}");
}

/// Each sleep lasts until the test sends a message. With no test left, it never ends.
struct Stepped(Mutex<mpsc::Receiver<()>>);

impl Clock for Stepped {
    fn now(&self) -> i64 {
        SystemClock.now()
    }

    fn sleep_until(&self, _: i64) {
        while self.0.lock().unwrap().recv().is_err() {
            std::thread::park();
        }
    }
}

#[test]
fn following_goes_on_after_a_failure() {
    let (service, (site, answer)) = (Project::sample(), site());
    let project = following(&service);
    let ((wake, woken), (tell, told)) = (mpsc::channel(), mpsc::channel());
    let report = Arc::new(move |(Event::Done(line) | Event::Warning(line)): Event| tell.send(line).unwrap());
    Jwks::new(&site.url(), &project.path("policy.toml"), None).unwrap().follow(Arc::new(Stepped(woken.into())), report);
    service.run(&["keys", "rotate"]).ok();
    for (status, words, keys) in [(503, "stay as they were", 1), (200, "now has the keys", 2)] {
        answer(response(status, &[], service.read("keys.jwks.json")));
        wake.send(()).unwrap();
        assert!(told.recv_timeout(Duration::from_secs(60)).unwrap().contains(words));
        assert_eq!(project.policy().bundle.issuers[0].keys.len(), keys);
    }
}
