//! A first start, credentials, and the routes that need none.

use std::os::unix::fs::PermissionsExt;

use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project};
use catgate_tests::service::{Service, eventually};
use serde_json::{Value, json};

use super::{error, text};

fn get(service: &Service, target: &str) -> Value {
    serde_json::from_slice(&client::get(service.address, target).body).unwrap()
}

#[test]
fn a_first_start_makes_keys_and_credentials_and_its_example_plays() {
    if catgate_tests::postgres::is_about_files() {
        return;
    }
    let project = Project::sample();
    std::fs::remove_file(project.path("keys.jwks.json")).unwrap();
    std::fs::remove_dir_all(project.path("private")).unwrap();
    let service = Service::start(&project, &[]);

    let notices = service.notices.all().join("\n");
    let example = notices.split_once(" -d '").unwrap().1.split_once('\'').unwrap().0;
    let issued = service.mint(serde_json::from_str(example).unwrap());
    assert_eq!(Edge::watching(&project).reason(text(&issued["token"]), MASTER), "ok");
    assert!(notices.contains("private/backend.secret") && notices.contains("private/admin.secret"), "{notices}");
    assert!(!notices.contains(&service.backend) && !notices.contains(&service.admin));
    for name in ["backend.secret", "admin.secret", "service.db", "service.db-wal"] {
        assert_eq!(
            project.path("private").join(name).metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{name}"
        );
    }

    assert!(project.run(&["service", "--listen", "127.0.0.1:0"]).error().contains("another service is using"));
    let backend = service.backend.clone();
    drop(service);
    assert_eq!(Service::start(&project, &[]).backend, backend);
}

#[test]
fn each_route_takes_only_its_own_credential() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let (backend, admin) = (service.backend.as_str(), service.admin.as_str());
    for (method, target, right, other) in [
        ("POST", "/v1/tokens", backend, admin),
        ("POST", "/v1/tokens/refresh", backend, admin),
        ("POST", "/v1/revocations", admin, backend),
        ("POST", "/v1/keys/rotate", admin, backend),
        ("GET", "/v1/owners/alice", admin, backend),
        ("GET", "/v1/audit", admin, backend),
    ] {
        for wrong in [other, "", &right[1..], &format!("{right}0"), "é"] {
            assert_eq!(error(service.try_call(wrong, method, target, &json!({})).unwrap()), "401 unauthorized");
        }
        assert_eq!(service.send(method, target, &[], b"").header("www-authenticate").unwrap(), "Bearer");
        assert_ne!(service.try_call(right, method, target, &json!({})).unwrap().0, 401, "{target}");
    }
    assert_eq!(error(service.as_admin("GET", "/v1/nothing", Value::Null)), "404 not_found");
    assert_eq!(error(service.as_backend("GET", "/v1/tokens", Value::Null)), "405 method_not_allowed");
    let large = json!({ "account": "a".repeat(64 * 1024) });
    assert_eq!(error(service.as_backend("POST", "/v1/tokens", large)), "413 too_large");
}

#[test]
fn settings_that_are_unsafe_are_refused() {
    let project = Project::sample();
    let start = |flags: &[&str]| project.run(&[&["service", "--listen", "127.0.0.1:0"], flags].concat()).error();
    assert!(start(&["--overlap", "30m"]).contains("must be shorter than the overlap"));
    project.write("private/backend.secret", "password\n");
    assert!(start(&[]).contains("at least 32"));
    ["backend", "admin"].iter().for_each(|name| project.write(&format!("private/{name}.secret"), "x".repeat(32)));
    assert!(start(&[]).contains("are the same"));
}

#[test]
fn the_jwks_has_public_keys_only() {
    let project = Project::sample();
    project.run(&["keys", "new", "--alg", "hs256", "--kid", "shared", "--start-in", "1h"]).ok();
    let keys = get(&Service::start(&project, &[]), "/.well-known/jwks.json")["keys"].take();
    let stored: Value = serde_json::from_str(&project.read("keys.jwks.json")).unwrap();
    assert_eq!(keys[0], stored["keys"][0]);
    assert!(keys.as_array().unwrap().iter().all(|key| key["kty"] == "EC" && key.get("d").is_none()), "{keys}");
}

#[test]
fn health_and_metrics_show_a_broken_policy_while_minting_goes_on() {
    let project = Project::sample();
    let (service, good) = (Service::start(&project, &[]), project.read("policy.toml"));
    assert_eq!(get(&service, "/health")["status"], "ok");
    project.extend_policy("nonsense");
    eventually("the fault shows", || get(&service, "/health")["faults"] == json!(["policy"]));
    let issued = service.mint_for("alice");
    client::get(service.address, &format!("/{}", text(&issued["token"])));

    eventually("the mint is chained", || {
        client::get(service.address, "/metrics").text().contains("catgate_audit_records 3")
    });
    let metrics = client::get(service.address, "/metrics").text();
    for line in [
        r#"catgate_requests_total{route="/v1/tokens",status="200",error=""} 1"#,
        r#"catgate_requests_total{route="none",status="404",error="not_found"} 1"#,
        "catgate_faults 1",
        "catgate_audit_records 3",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} in {metrics}");
    }
    project.write("policy.toml", good);
    eventually("the fault clears", || get(&service, "/health")["status"] == "ok");
}

#[test]
fn the_compiled_module_and_another_service_can_use_its_geo_route() {
    let secret = "0123456789abcdef0123456789abcdef";
    let geo =
        |url: &str| format!("[geo]\nservice = '{url}'\nauth = {{ header = 'X-Geo', secret_file = 'geo.secret' }}");
    let route = "[[route]]\npath = '/vod/*/'\nvpn = 'deny'";
    let (home, away) = (Project::sample(), Project::sample());
    [&home, &away].iter().for_each(|project| project.write("geo.secret", secret));
    home.extend_policy(&geo("http://127.0.0.1:9/v1/geo"));
    home.extend_policy("[[geo.override]]\nip = '127.0.0.0/8'\ncountry = 'US-WA'\nnetwork = 'vpn'");
    let service = Service::start(&home, &[]);

    let ask = |address: &str, secret| service.send("GET", &format!("/v1/geo/{address}"), &[("x-geo", secret)], b"");
    assert_eq!(ask("::ffff:127.0.0.1", secret).text(), r#"{"country":"US","regions":["WA"],"network":["vpn"]}"#);
    assert_eq!(ask("192.0.2.1", secret).text(), "{}");
    assert_eq!([ask("127.0.0.1", "wrong").status, ask("nowhere", secret).status], [401, 400]);

    away.extend_policy(&format!("{}\n{route}", geo(&format!("http://{}/v1/geo", service.address))));
    assert_eq!(Edge::watching(&away).reason(&away.token(), MASTER), "vpn");
    let request = json!({ "account": "alice", "paths": "/vod/film/", "ip": "127.0.0.1" });
    assert_eq!(error(Service::start(&away, &[]).as_backend("POST", "/v1/tokens", request)), "403 vpn");
}
