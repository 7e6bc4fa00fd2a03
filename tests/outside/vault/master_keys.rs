//! Wrapping, rotating, and outages.

use catgate_tests::origin::closed_port;
use catgate_tests::postgres::Postgres;
use catgate_tests::project::Project;
use catgate_tests::service::eventually;

use super::server::run;
use super::{FILE, Rig, has_fault};

#[test]
fn a_running_services_keys_are_wrapped_rotated_rewrapped_and_unwrapped() {
    let rig = Rig::new();
    let token = rig.token("-policy=catgate -period=1h");
    let login = [("VAULT_TOKEN", token.as_str())];
    let (service, clear) = (rig.start(&login), rig.project.read(FILE));
    let clear_key = rig.file()["keys"][0]["k"].as_str().unwrap().to_owned();
    let version = || rig.file()["keys"][0]["k"].as_str().unwrap()[..9].to_owned();

    rig.wrap();
    assert!(!rig.project.read(FILE).contains(&clear_key) && version() == "vault:v1:");
    rig.check_licence(&service);
    assert_eq!(rig.content(&login, "keys export title_12345").json()["keys"][0], rig.key);
    assert!(rig.content(&[], "keys export title_12345").error().contains("set VAULT_TOKEN"));
    rig.content(&[], "products list").ok();
    rig.master_key("unwrap").ok();
    assert_eq!(rig.project.read(FILE), clear);
    assert!(rig.master_key("rewrap").error().contains("does not hold"));

    rig.wrap();
    let before = rig.file()["keys"][0]["id"].clone();
    assert!(rig.content(&login, "master-key rotate").error().contains("403"), "the service's policy cannot wrap");
    rig.master_key("rotate").ok();
    assert!(rig.file()["keys"][0]["id"] != before && version() == "vault:v1:");
    rig.check_licence(&service);

    let old_file = rig.project.read(FILE);
    rig.vault.run("write -f transit/keys/catgate/rotate");
    rig.master_key("rewrap").ok();
    rig.vault.run("write transit/keys/catgate/config min_decryption_version=2");
    assert_eq!(version(), "vault:v2:");
    drop(service);
    rig.check_licence(&rig.start(&login));
    rig.project.write(FILE, old_file);
    assert!(run(&mut rig.service(&login)).error().contains("min_decryption_version"));
}

#[test]
fn licences_go_on_through_an_outage_and_a_start_fails_clearly() {
    let rig = Rig::new();
    let loginless = rig.start(&[]);
    rig.wrap();
    rig.check_licence(&loginless);
    eventually("the lack of a login is a fault", || has_fault(&loginless));
    drop(loginless);

    let token = rig.token("-policy=catgate -period=1h");
    let login = [("VAULT_TOKEN", token.as_str())];
    let service = rig.start(&login);
    assert!(!has_fault(&service));
    rig.vault.run("operator seal");
    eventually("the outage is a fault", || has_fault(&service));
    rig.check_licence(&service);
    rig.vault.unseal();
    eventually("the fault clears", || !has_fault(&service));
    assert!(!service.notices.all().concat().contains(&token));
    drop(service);

    let (file, nowhere) = (rig.project.read(FILE), format!("http://{}", closed_port()));
    let refusal = |login: &[(&str, &str)], words: &str| {
        let said = run(&mut rig.service(login)).error();
        assert!(said.contains("from Vault") && said.contains(words) && !said.contains("wrong-77"), "{said}");
    };
    refusal(&[], "no login");
    refusal(&[("VAULT_TOKEN", "wrong-77")], "403");
    refusal(&[login[0], ("VAULT_ADDR", &nowhere)], "no answer");
    rig.vault.run("operator seal");
    refusal(&login, "sealed");
    assert_eq!(rig.project.read(FILE), file);
}

#[test]
fn a_failed_wrap_changes_nothing_and_a_first_key_is_never_in_the_clear() {
    let mut rig = Rig::new();
    let (clear, wrap) = (rig.project.read(FILE), format!("wrap --vault {}", rig.vault.url));
    // This token could make the only copy one that it cannot open.
    rig.project.write("blind", r#"path "transit/encrypt/catgate" { capabilities = ["update"] }"#);
    rig.vault.ask(&["policy", "write", "blind", rig.project.path("blind").to_str().unwrap()]).unwrap();
    let blind = rig.content(&[("VAULT_TOKEN", &rig.token("-policy=blind"))], &format!("master-key {wrap}"));
    assert!(blind.error().contains("transit/decrypt/catgate"));
    assert!(rig.master_key(&format!("{wrap} --transit-key ../other")).error().contains("not a path"));
    assert_eq!(rig.project.read(FILE), clear);

    std::fs::remove_file(rig.project.path(FILE)).unwrap();
    assert!(rig.master_key(&wrap).error().contains("restore it"));

    rig.project = Project::sample();
    rig.wrap();
    assert_eq!(rig.file()["v"], 2);
    rig.content(&[("VAULT_TOKEN", &rig.token("-policy=catgate"))], "keys new film").ok();
}

/// There the signing keys are sealed too, so minting also depends on the master key.
#[test]
fn replicas_on_postgresql_rotate_a_wrapped_key_and_outlast_an_outage() {
    let (rig, server) = (Rig::new(), Postgres::start());
    let (url, [token, admin]) =
        (server.new_database(), ["-policy=catgate", "-policy=catgate-admin"].map(|it| rig.token(it)));
    let [login, admin] =
        [&token, &admin].map(|token| [("VAULT_TOKEN", token.as_str()), ("CATGATE_DATABASE_URL", &url)]);
    rig.wrap();
    run(&mut rig.command(&login[..1], &["service", "move", "--database", &url])).ok();
    let replicas = [rig.start(&login), rig.start(&login)];
    let before = rig.file()["keys"][0]["id"].clone();
    rig.content(&admin, "master-key rotate").ok();
    rig.content(&admin, "master-key rewrap").ok();
    assert!(rig.file()["keys"][0]["id"] != before && rig.file()["v"] == 2);

    rig.vault.run("operator seal");
    for replica in &replicas {
        eventually("the outage is a fault", || has_fault(replica));
        rig.check_licence(replica);
    }
    assert!(run(&mut rig.service(&login)).error().contains("sealed"));
}
