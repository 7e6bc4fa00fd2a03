//! The files of `deploy/`, each by its own validator and against the real commands.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;

use catgate_tests::client;
use catgate_tests::hosts::Server;
use catgate_tests::origin::closed_port;
use catgate_tests::postgres::Postgres;
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::{Service, eventually};
use catgate_tests::tools::{self, Process};
use serde_json::{Value, json};

fn deploy(name: &str) -> PathBuf {
    tools::workspace().join("deploy").join(name)
}

fn read(name: &str) -> String {
    std::fs::read_to_string(deploy(name)).unwrap()
}

/// All that it printed.
#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{command:?}: {said}");
    said
}

fn validator(name: &str) -> Command {
    Command::new(tools::installed("validators").join("bin").join(name))
}

/// The words of one of the Compose file's commands, as Compose reads them, on free ports of loopback.
fn composed(service: &str) -> Vec<String> {
    let mut compose = validator("docker-compose");
    compose.args(["config", "--format", "json"]).current_dir(deploy("")).env_clear();
    compose.envs([("CATGATE_USER", "1:1"), ("CATGATE_FOLDER", "/srv"), ("CATGATE_TLS", "/srv")]);
    compose.envs([("POSTGRES_PASSWORD", "password"), ("CATGATE_TARGET", "spin")]);
    let model: Value = serde_json::from_str(&succeed(&mut compose)).expect("Compose warns of nothing");
    let words = model["services"][service]["command"].as_array().unwrap().iter().map(|word| word.as_str().unwrap());
    words.map(|word| word.split_once("=0.0.0.0:").map_or(word.into(), |(flag, _)| format!("{flag}=0"))).collect()
}

fn make_certificate(project: &Project) {
    let arguments = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
                     -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem";
    succeed(Command::new("openssl").args(arguments.split(' ')).current_dir(project.path("")));
}

fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("grafana/dashboard.json")).unwrap();
    let targets = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    targets.map(|target| target["expr"].as_str().unwrap().replace("$__rate_interval", "1m")).collect()
}

#[test]
fn systemd_takes_the_unit_and_finds_it_hardened() {
    let folder = Project::empty();
    let unit = read("systemd/catgate@.service").replace("/usr/local/bin/catgate", tools::catgate().to_str().unwrap());
    folder.write("catgate@service.service", unit);
    let analyze = |words: &[&str]| {
        succeed(Command::new("systemd-analyze").args(words).arg(folder.path("catgate@service.service")))
    };
    // A misspelt setting is only a warning.
    assert!(!analyze(&["verify"]).contains("catgate@"));
    analyze(&["security", "--offline=true", "--threshold=15"]);
}

#[test]
fn promtool_takes_the_rules_and_the_dashboards_queries_and_each_alert_has_a_test() {
    let promtool = |words: &[&str]| succeed(validator("promtool").args(words).current_dir(deploy("prometheus")));
    promtool(&["check", "config", "prometheus.yml"]);
    promtool(&["test", "rules", "alerts.test.yml"]);
    let (rules, tests) = (read("prometheus/alerts.yml"), read("prometheus/alerts.test.yml"));
    for alert in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(&format!("alertname: {alert}\n")), "{alert} has no test");
    }

    let (folder, queries) = (Project::empty(), dashboard_queries());
    let rules =
        queries.iter().enumerate().map(|(place, query)| json!({ "record": format!("q{place}"), "expr": query }));
    folder.write(
        "queries.yml",
        json!({ "groups": [{ "name": "dashboard", "rules": Vec::from_iter(rules) }] }).to_string(),
    );
    let checked = promtool(&["check", "rules", folder.path("queries.yml").to_str().unwrap()]);
    assert!(checked.contains(&format!("{} rules found", queries.len())), "{checked}");
}

#[test]
fn every_metric_that_is_named_exists_in_the_job_that_is_asked_for_it() {
    let project = Project::with_origin("https://origin.example.com");
    make_certificate(&project);
    project.write("store.db", "");
    let service = Service::start(&project, &["--tls-cert", "cert.pem", "--tls-key", "key.pem"]);
    let mut publish = project.command(&[]);
    publish.args(composed("publisher")).args(["--sqlite", "store.db"]);
    let publisher = Server::start(&mut publish, "", |line| {
        line.strip_prefix("listening on http://127.0.0.1:")?.split(' ').next()?.parse().ok()
    });
    eventually("it has published", || client::get(publisher.address, "/health").status == 200);
    project.extend_policy("nonsense");
    let scrape = || {
        let url = format!("https://{}/metrics", service.address);
        succeed(
            Command::new("curl")
                .args(["-s", "--noproxy", "*", "--cacert", "cert.pem", &url])
                .current_dir(project.path("")),
        )
    };
    eventually("there is a fault to show", || scrape().contains("catgate_fault{"));
    let served = [("catgate", scrape()), ("catgate-publisher", client::get(publisher.address, "/metrics").text())];

    let (queries, mut named) = (dashboard_queries().concat() + &read("prometheus/alerts.yml"), BTreeSet::new());
    for (at, _) in queries.match_indices("catgate_") {
        let (name, rest) = queries[at..].split_once('{').unwrap();
        let matchers: Vec<_> = rest.split_once('}').unwrap().0.split(',').collect();
        for job in matchers[0].split('"').nth(1).unwrap().split('|') {
            let metrics = &served.iter().find(|(served, _)| *served == job).unwrap().1;
            let series = metrics.lines().find(|line| line.split(['{', ' ']).next() == Some(name));
            let series = series.unwrap_or_else(|| panic!("{job} has no {name}"));
            let mut labels = matchers[1..].iter().map(|matcher| matcher.split(['=', '!']).next().unwrap());
            assert!(labels.all(|label| series.contains(&format!("{label}=\""))), "{matchers:?} against {series}");
            named.insert(name);
        }
    }
    assert!(named.len() > 12, "{named:?}");
}

/// All of the Compose file that runs with no container: its replica, on PostgreSQL, behind its nginx.
#[test]
fn the_composed_replica_serves_behind_the_composed_nginx() {
    let (server, project) = (Postgres::start(), Project::sample());
    let url = server.new_database();
    project.run(&["service", "move", "--database", &url]).ok();
    let replica =
        Service::launch(&project, project.command(&[]).args(composed("catgate")).env("CATGATE_DATABASE_URL", &url));
    make_certificate(&project);

    let (main, admin) = (closed_port(), closed_port());
    let servers = (read("nginx.conf").replace("/etc/nginx/tls/", "").replace("listen 8443", &format!("listen {main}")))
        .replace("listen 7678", &format!("listen {admin}"))
        .replace("catgate:7677", &replica.address.to_string())
        .replace("catgate:7678", &replica.admin_side().address.to_string());
    let scratch =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};")).concat();
    project.write(
        "nginx.conf",
        format!("daemon off; master_process off; pid pid; events {{}} http {{ {scratch}\n{servers} }}"),
    );
    let mut nginx = Command::new("nginx");
    nginx.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    let _nginx = Process::piped(nginx.arg("-p").arg(project.path("")).args(["-c", "nginx.conf", "-e", "stderr"]));
    eventually("nginx listens", || std::net::TcpStream::connect(admin).is_ok());

    let call = |credential: &str, route: &str, body: Value| {
        let mut curl = Command::new("curl");
        curl.args(["-s", "--noproxy", "*", "--cacert", "cert.pem", "--oauth2-bearer", credential]);
        succeed(curl.args(["-d", &body.to_string(), &format!("https://{main}{route}")]).current_dir(project.path("")))
    };
    assert!(
        call(&replica.backend, "/v1/tokens", json!({ "account": "alice", "paths": TITLE })).contains(r#""token":"#)
    );
    assert!(call(&replica.admin, "/v1/revocations", json!({ "account": "alice" })).contains("no such route"));
    assert!(client::get(admin, "/health").text().contains(r#""status":"ok""#));
}
