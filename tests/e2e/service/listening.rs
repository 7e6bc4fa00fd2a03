//! TLS, the administrator's listener, the request log, the limit on rates and the drain.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use catgate_tests::client;
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::{Api, Service, eventually};
use serde_json::{Value, json};

use super::{error, text};

fn make_certificate(project: &Project, name: &str, key: &str) {
    let arguments = format!(
        "req -x509 -newkey {key} -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 \
         -keyout {name}.key -out {name}.pem"
    );
    let made = Command::new("openssl").args(arguments.split(' ')).current_dir(project.path("")).output().unwrap();
    assert!(made.status.success(), "{made:?}");
}

#[test]
fn tls_follows_its_files_and_keeps_the_last_good_pair() {
    let project = Project::sample();
    make_certificate(&project, "old", "ec -pkeyopt ec_paramgen_curve:P-256");
    make_certificate(&project, "new", "rsa:2048");
    let install =
        |name: &str, kind: &str| project.write(&format!("tls.{kind}"), project.read(&format!("{name}.{kind}")));
    ["pem", "key"].iter().for_each(|kind| install("old", kind));
    let service = Service::start(&project, &["--tls-cert", "tls.pem", "--tls-key", "tls.key", "--admin-listen", "0"]);
    let admin = service.admin_side().address;
    let get = |trusted: &str, url: String| {
        let mut curl = Command::new("curl");
        let output = curl.args(["-s", "--noproxy", "*", "--cacert"]).arg(project.path(trusted)).arg(url).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let serves = |trusted| get(trusted, format!("https://{}/ready", service.address)) == r#"{"ready":true}"#;
    let is_at_fault = |trusted| get(trusted, format!("https://{admin}/health")).contains(r#""faults":["tls"]"#);
    assert_eq!([serves("old.pem"), serves("new.pem"), is_at_fault("old.pem")], [true, false, false]);
    assert!(service.try_send("GET", "/ready", &[], b"").is_none(), "plain HTTP gets no answer");
    assert!(get("old.pem", format!("https://{admin}/metrics")).contains("\ncatgate_certificate_remaining_seconds 17"));

    install("new", "pem");
    eventually("half a renewal is a fault", || is_at_fault("old.pem"));
    assert!(serves("old.pem"));
    install("new", "key");
    eventually("the new pair is served", || serves("new.pem") && !is_at_fault("new.pem"));
    assert!(!serves("old.pem"));

    drop(service);
    let start =
        |certificate, key| project.run(&["service", "--listen", "0", "--tls-cert", certificate, "--tls-key", key]);
    assert!(start("old.pem", "new.key").error().contains("not the key of the first certificate"));
    assert!(start("old.key", "old.pem").error().contains("expected certificates in PEM"));
    assert!(start("old.pem", "old.pem").error().contains("expected a private key"));
}

#[test]
fn with_an_admin_listener_each_side_serves_what_its_document_lists_and_no_more() {
    let project = Project::sample();
    let service = Service::start(&project, &["--content-keys", "--admin-listen", "127.0.0.1:0"]);
    let admin = service.admin_side();
    let operations = |api: &Api| {
        let document: Value = serde_json::from_str(&client::get(api.address, "/openapi.json").text()).unwrap();
        let paths = document["paths"].as_object().unwrap().iter();
        let each = paths.flat_map(|(path, methods)| {
            methods.as_object().unwrap().iter().map(move |(method, operation)| {
                (method.to_uppercase(), path.replace(['{', '}'], ""), operation["security"].to_string())
            })
        });
        each.collect::<Vec<_>>()
    };
    let (on_main, on_admin) = (operations(&service), operations(&admin));
    for operation @ (method, path, security) in on_main.iter().chain(&on_admin) {
        for (api, listed) in [(&service.api, &on_main), (&admin, &on_admin)] {
            let reply = api.send(method, path, &[], b"{}");
            assert_eq!(![404, 405].contains(&reply.status), listed.contains(operation), "{method} {path}");
            assert!(security == "[]" || [401, 404, 405].contains(&reply.status), "{method} {path} is open");
        }
        let is_private = security.contains("admin") || security.contains("packager");
        assert!(!on_main.contains(operation) || !is_private && !["/health", "/metrics"].contains(&path.as_str()));
    }
    assert!(on_main.len() > 10 && on_admin.len() > 10);
    assert!(service.is_ready() && admin.is_ready() && admin.faults().is_empty());
}

#[test]
fn the_request_log_has_the_real_client_and_nothing_that_was_sent() {
    let project = Project::sample();
    let service = Service::start(&project, &["--content-keys", "--request-log", "requests.log", "--trusted-hops", "1"]);
    let (secret, bearer) = ("SECRET", format!("Bearer {}", service.admin));
    let headers = [("x-forwarded-for", "SECRET, 192.0.2.7"), ("authorization", &bearer), ("user-agent", secret)];
    for (method, target) in [
        ("GET", "/cat/SECRET/license/hls/SECRET?token=SECRET"),
        ("GET", "/v1/owners/SECRET"),
        ("GET", "/v1/audit?SECRET=SECRET"),
        ("SECRET", "/SECRET"),
    ] {
        service.send(method, target, &headers, secret.as_bytes());
    }
    eventually("all are logged", || project.read("requests.log").lines().count() == 4);
    let log = project.read("requests.log");
    assert!(!log.contains(secret) && !log.contains(&service.admin), "{log}");
    let mut first: Value = serde_json::from_str(log.lines().next().unwrap()).unwrap();
    assert!(first["ms"].take().is_f64() && text(&first["ts"].take()).ends_with('Z'));
    let expected = json!({
        "v": 1, "ts": null, "client_ip": "192.0.2.7", "method": "GET", "route": "/{carrier}/{token}/license/hls/{kid}",
        "status": 401, "error": "invalid_token", "ms": null,
    });
    assert_eq!(first, expected);
}

#[test]
fn the_limit_on_rates_goes_by_the_real_address_and_spares_credentials_and_probes() {
    let project = Project::sample();
    let service = Service::start(&project, &["--content-keys", "--rate-limit", "2", "--trusted-hops", "1"]);
    let from = |forwarded: &str, target: &str, credential: &str| {
        let bearer = format!("Bearer {credential}");
        let headers = [("x-forwarded-for", forwarded), ("authorization", &bearer), ("origin", "https://app.test")];
        service.send("GET", target, &headers, b"")
    };
    // What a client puts on the left is not believed.
    let statuses = [1, 2, 3].map(|lie| from(&format!("10.0.0.{lie}, 192.0.2.7"), "/license/hls/x", "x").status);
    assert_eq!(statuses, [401, 401, 429]);
    let refused = from("192.0.2.7", "/license/hls/x", "x");
    assert!((1..=30).contains(&refused.header("retry-after").unwrap().parse::<u32>().unwrap()));
    assert!(refused.text().contains("rate_limited") && refused.header("access-control-allow-origin").is_some());

    assert_eq!(from("192.0.2.8", "/license/hls/x", "x").status, 401);
    assert_eq!(from("192.0.2.7", "/v1/sign-outs", "guess").status, 429);
    for (target, credential) in [("/v1/sign-outs", &*service.backend), ("/v1/audit", &service.admin), ("/ready", "")] {
        assert_eq!(from("192.0.2.7", target, credential).status, 200, "{target}");
    }
    // With no header it went round the proxy, and is counted by its peer.
    assert_eq!([0; 3].map(|_| client::get(service.address, "/nothing").status), [404, 404, 429]);
}

#[test]
fn a_drain_ends_readiness_serves_on_and_finishes_what_is_under_way() {
    let project = Project::sample();
    let mut service = Service::start(&project, &["--drain", "1h"]);
    let pid = service.process.0.id().to_string();
    let terminate = || assert!(Command::new("sh").args(["-c", "kill -TERM $0", &pid]).status().unwrap().success());
    terminate();
    eventually("it is no longer ready", || !service.is_ready());
    assert!(service.faults().is_empty(), "a drain needs no operator");
    service.mint_for("alice");

    let (mut stream, body) =
        (TcpStream::connect(service.address).unwrap(), json!({ "account": "bob", "paths": TITLE }));
    let head = format!("authorization: Bearer {}\r\ncontent-length: {}", service.backend, body.to_string().len());
    write!(stream, "POST /v1/tokens HTTP/1.1\r\nexpect: 100-continue\r\n{head}\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    terminate();
    eventually("it stops listening", || TcpStream::connect(service.address).is_err());
    let mut answer = String::new();
    stream.write_all(body.to_string().as_bytes()).and_then(|()| stream.read_to_string(&mut answer)).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200") && answer.contains("connection: close"), "{answer}");
    assert!(service.process.0.wait().unwrap().success());
}

#[test]
fn a_refusal_names_the_member() {
    let project = Project::sample();
    let service = Service::start(&project, &["--content-keys"]);
    let mint = |more: Value| {
        let mut body = json!({ "account": "alice", "paths": TITLE });
        body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        service.as_backend("POST", "/v1/tokens", body)
    };
    let product = |body| service.as_admin("PUT", "/v1/products/base", body);
    let subscribe = |body| service.as_admin("PUT", "/v1/accounts/alice/subscriptions/film", body);
    service.as_admin("PUT", "/v1/products/film", json!({ "kind": "base", "titles": ["film"] }));
    for (answer, member) in [
        (service.as_backend("POST", "/v1/tokens", json!({ "paths": TITLE })), "account"),
        (mint(json!({ "account": 7 })), "account"),
        (mint(json!({ "account": " alice" })), "account"),
        (mint(json!({ "acount": "alice" })), "acount"),
        (mint(json!({ "runtime": "1h" })), "runtime"),
        (mint(json!({ "runtime": 0 })), "runtime"),
        (mint(json!({ "ip": "nowhere" })), "ip"),
        (mint(json!({ "paths": "/vod/../" })), "paths"),
        (mint(json!({ "market": "XXX" })), "market"),
        (product(json!({ "kind": "base", "titles": ["film", 2] })), "titles[1]"),
        (product(json!({ "kind": "base", "titles": [] })), "titles"),
        (product(json!({ "kind": "rental", "titles": ["film"] })), "window"),
        (product(json!({ "kind": "base", "titles": ["film"], "offline": { "plays": 1 } })), "offline.lifetime"),
        (subscribe(json!({ "from": "2030-01-02", "until": "2029-01-01" })), "until"),
        (service.as_admin("GET", "/v1/audit?limit=many", Value::Null), "limit"),
        (service.as_admin("GET", "/v1/audit?since=yesterday", Value::Null), "since"),
        (
            service.as_admin("POST", "/v1/revocations/batch", json!({ "revocations": [{ "session": "" }] })),
            "revocations[0].session",
        ),
    ] {
        assert_eq!(answer.1["member"], member, "{}", answer.1);
        assert_eq!(error(answer), "400 bad_request");
    }
}
