//! TLS to Redis and to a web server, with a certificate authority of the test's own.

use std::process::Command;
use std::time::Duration;

use catgate_tests::hosts::wait_for;
use catgate_tests::origin::{Origin, closed_port};
use catgate_tests::project::Project;
use catgate_tests::tools::Process;

use super::server::{PASSWORD, Redis};
use super::{PUBLISH, project};

fn openssl(folder: &Project, arguments: &str) -> Command {
    let mut command = Command::new("openssl");
    command.args(arguments.split(' ')).current_dir(folder.path(""));
    command
}

#[test]
fn a_certificate_must_come_from_a_trusted_authority() {
    let service = Project::sample();
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", "-batch"), ("stranger", "-batch"), ("server", leaf)] {
        let made =
            openssl(&service, &format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}")).output();
        assert!(made.as_ref().unwrap().status.success(), "{made:?}");
    }
    let (web, tls_port) = (closed_port(), closed_port().port());
    let _site = Process::piped(&mut openssl(
        &service,
        &format!("s_server -accept {web} -cert server.pem -key server.key -WWW"),
    ));
    wait_for(Duration::from_secs(60), || std::net::TcpStream::connect(web).ok()).expect("OpenSSL listens");
    let [certificate, key] = ["server.pem", "server.key"].map(|name| service.path(name));
    let redis = Redis::with(&format!(
        "tls-port {tls_port}\ntls-cert-file {certificate:?}\ntls-key-file {key:?}\ntls-auth-clients no"
    ));

    let project = project(&Origin::echo(), &redis);
    std::fs::remove_file(project.path("keys.jwks.json")).unwrap();
    project.write("redis.url", format!("rediss://publisher:{PASSWORD}@127.0.0.1:{tls_port}"));
    let publish = |authority: &str, more: &[&str]| {
        let mut command = project.command(&[&PUBLISH[..], more].concat());
        let output = command.env("SSL_CERT_FILE", service.path(authority)).env_remove("SSL_CERT_DIR").output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    };
    let jwks = ["--jwks", &format!("https://{web}/keys.jwks.json")];
    let is_distrusted = |(passed, said): (bool, String)| !passed && said.contains("invalid peer certificate");

    assert!(is_distrusted(publish("stranger.pem", &jwks)) && !project.path("keys.jwks.json").exists());
    let (passed, said) = publish("ca.pem", &jwks);
    assert!(passed, "{said}");
    assert_eq!(redis.entries()["bundle"], project.policy().bundle_json());
    assert!(is_distrusted(publish("stranger.pem", &[])));
}
