//! Reaching the server: passwords, TLS, several hosts, and outages.

use std::process::Command;

use catgate_tests::origin::closed_port;
use catgate_tests::postgres::{Postgres, sql};
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::eventually;
use serde_json::json;

use super::fleet;

const PASSWORD: &str = "p@ss/SECRET";

#[test]
fn tls_is_checked_as_sslmode_says_and_no_message_has_the_password() {
    let (server, project) = (Postgres::start(), Project::sample());
    let plain = server.new_database();
    let url = |host: &str, query: &str| {
        format!("{}?{query}", plain.replace("@127.0.0.1", &format!(":p%40ss%2FSECRET@{host}")))
    };
    let outcome = |url: &str| {
        let run = project.run(&["content", "products", "list", "--database", url]);
        assert!(!run.stderr.contains("SECRET"), "{run:?}");
        if run.code == 0 { "ok".into() } else { run.error().replace("\n  │", "") }
    };
    assert!(outcome(&url("127.0.0.1", "sslmode=require")).contains("does not support TLS"));

    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", "-batch"), ("stranger", "-batch"), ("server", leaf)] {
        let words = format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        assert!(
            Command::new("openssl")
                .args(words.split(' '))
                .current_dir(project.path(""))
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    sql(&plain, &format!("ALTER ROLE catgate PASSWORD '{PASSWORD}'"));
    sql(&plain, "ALTER SYSTEM SET ssl = on");
    server.stop();
    let data = server.folder.path().join("data");
    std::fs::copy(project.path("server.pem"), data.join("server.crt")).unwrap();
    std::fs::copy(project.path("server.key"), data.join("server.key")).unwrap();
    std::fs::write(data.join("pg_hba.conf"), "hostssl all all 127.0.0.1/32 scram-sha-256").unwrap();
    server.resume();

    for (host, query, expected) in [
        ("127.0.0.1", "", "ok"),
        ("127.0.0.1", "sslmode=require&channel_binding=require", "ok"),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=ca.pem", "ok"),
        ("localhost", "sslmode=verify-ca&sslrootcert=ca.pem", "ok"),
        ("localhost", "sslmode=verify-full&sslrootcert=ca.pem", "not valid for name"),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=stranger.pem", "invalid peer certificate"),
        ("127.0.0.1", "sslmode=require&sslrootcert=stranger.pem", "invalid peer certificate"),
        ("127.0.0.1", "sslmode=disable", "no encryption"),
    ] {
        let said: String = outcome(&url(host, query));
        assert!(said.contains(expected) && (said == "ok") == (expected == "ok"), "{host} {query}: {said}");
    }
    assert!(outcome(&url("127.0.0.1", "").replace("p%40ss", "wrong")).contains("password authentication failed"));
    assert_eq!(outcome(&url(&format!("{},127.0.0.1", closed_port()), "")), "ok");
}

#[test]
fn a_replica_fails_closed_while_the_server_is_away_or_read_only_and_then_goes_on() {
    let fleet = fleet();
    let (replica, _folder) = fleet.replica(&[]);
    let mint = || replica.as_backend("POST", "/v1/tokens", json!({ "account": "alice", "paths": TITLE })).0;
    let token = json!({ "token": replica.mint_for("alice")["token"] });

    // No request is lost to a connection from before the restart.
    fleet.server.stop();
    fleet.server.resume();
    assert_eq!(mint(), 200);

    sql(&fleet.url, "ALTER SYSTEM SET default_transaction_read_only = on");
    fleet.server.crash();
    assert_eq!([mint(), replica.as_backend("POST", "/v1/tokens/refresh", token.clone()).0], [503, 503]);
    assert_eq!(replica.send("GET", "/.well-known/jwks.json", &[], b"").status, 200);
    assert!(fleet.first.run(&["revoke", "--list"]).error().contains("cannot connect to PostgreSQL"));
    fleet.server.resume();
    assert_eq!(mint(), 503);
    eventually("it says why", || replica.notices.all().concat().contains("a standby, or read-only"));

    sql(&fleet.url, "ALTER SYSTEM RESET default_transaction_read_only");
    sql(&fleet.url, "SELECT pg_reload_conf()");
    eventually("it mints again", || mint() == 200);
    assert_eq!(replica.as_backend("POST", "/v1/tokens/refresh", token).0, 200);
}
