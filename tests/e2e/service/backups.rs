//! `catgate backup` and `catgate restore`.

use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use catgate_control::time::HOUR;
use catgate_tests::content::Shop;
use catgate_tests::postgres;
use catgate_tests::project::Project;
use catgate_tests::records::zipped;
use catgate_tests::service::{Service, eventually};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::retention::{files, retaining, short, verify};
use super::{Rig, error, exported, request, text};

/// A new project, with what was said of it. On PostgreSQL it gets a database of its own.
#[track_caller]
fn restore(from: &Project, name: &str) -> (Project, Value) {
    let (to, database) = (Project::empty(), postgres::database_of_this_run());
    let (backup, url) = (from.path(name).display().to_string(), database.as_deref().unwrap_or_default());
    let report = to.run(&["restore", &backup, ".", "--json", "--database", url]).ok();
    database.inspect(|url| to.attach(url));
    (to, serde_json::from_str(&report).unwrap())
}

fn entries(project: &Project, name: &str) -> Vec<(String, Vec<u8>)> {
    let file = std::fs::File::open(project.path(name)).unwrap();
    let mut tar = tar::Archive::new(flate2::read::GzDecoder::new(file));
    let read = |mut entry: tar::Entry<_>| {
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut entry, &mut bytes).unwrap();
        (entry.path().unwrap().display().to_string(), bytes)
    };
    tar.entries().unwrap().map(Result::unwrap).map(read).collect()
}

/// A name with `->` in it makes a link. With `mends_digests`, the last entry is made to fit the others.
fn packed(mut entries: Vec<(String, Vec<u8>)>, mends_digests: bool) -> Vec<u8> {
    if mends_digests {
        let ((_, digests), files) = entries.split_last_mut().unwrap();
        let line = |(name, bytes): &(String, Vec<u8>)| format!("{}  {name}\n", hex::encode(Sha256::digest(bytes)));
        *digests = files.iter().map(line).collect::<String>().into();
    }
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in entries {
        let (mut header, mut name) = (tar::Header::new_gnu(), name.as_str());
        for (arrow, kind) in [("->", tar::EntryType::Symlink), ("=>", tar::EntryType::Link)] {
            if let Some((link, target)) = name.split_once(arrow) {
                header.set_entry_type(kind);
                header.set_link_name(target).unwrap();
                name = link;
            }
        }
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_cksum();
        tar.append(&header, bytes.as_slice()).unwrap();
    }
    zipped(tar.into_inner().unwrap())
}

#[test]
fn a_backup_of_a_busy_service_comes_back_whole() {
    let shop = Shop::open(Project::sample());
    let (project, (kid, key)) = (&shop.project, shop.new_key("film"));
    let [token, barred] = ["alice", "barred"].map(|account| {
        shop.sell(account, "film");
        shop.token(account, "film")
    });
    project.run(&["revoke", "--account", "barred"]).ok();
    let (api, is_done) = (&shop.api, AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for number in (0..300).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                assert_eq!(
                    api.as_admin("POST", "/v1/revocations", json!({ "session": format!("other-{number}") })).0,
                    200
                );
            }
        });
        scope.spawn(|| project.run(&["content", "master-key", "rotate"]).ok());
        project.run(&["backup", "all.tar.gz"]).ok();
        is_done.store(true, Ordering::SeqCst);
    });
    assert_eq!(project.path("all.tar.gz").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let (restored, report) = restore(project, "all.tar.gz");
    assert_eq!(report["services"][0]["content_keys"], 1);
    assert_eq!(restored.path("edge.jwks.json").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let service = Service::start(&restored, &["--content-keys"]);
    assert_eq!((&service.backend, &service.admin), (&api.backend, &api.admin));
    assert_eq!(service.send("GET", &format!("/cat/{token}/license/hls/{kid}"), &[], b"").body, key);
    assert_eq!(error(service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": barred }))), "403 revoked");
    let fresh = service.mint(json!({ "account": "alice", "paths": "/vod/film/" }));
    let url = format!("/cat/{}/vod/film/master.m3u8", text(&fresh["token"]));
    assert!(project.run(&["check", &url]).ok().starts_with("ALLOW"), "an edge from before accepts its tokens");
    assert_eq!((service.audit("kind=restored").len(), verify(&restored, &[])["ok"].take()), (1, true.into()));
}

#[test]
fn what_lies_outside_the_folder_comes_back_inside_it() {
    let (project, elsewhere) = (Project::sample(), Project::empty());
    std::fs::rename(project.path("edge.jwks.json"), elsewhere.path("edge.json")).unwrap();
    let climbing = format!("../{}/revoked.jsonl", elsewhere.path("").file_name().unwrap().display());
    project.write(
        "policy.toml",
        project.read("policy.toml").replace("edge.jwks.json", elsewhere.path("edge.json").to_str().unwrap()),
    );
    project.extend_policy(&format!("[revocation]\nfile = '{climbing}' # kept"));
    let folder = elsewhere.path("archive");
    let rig = retaining(project, catgate_service::Retention { folder: Some(folder.clone()), ..short() });
    rig.mint(request("alice")).unwrap();
    rig.pass_days(3);
    let project = &rig.project;
    project.run(&["revoke", "--session", "gone"]).ok();
    assert!(project.run(&["backup", "all.tar.gz"]).error().contains("which is missing"));
    project.run(&["backup", "all.tar.gz", "--audit-folder", folder.to_str().unwrap()]).ok();
    drop(elsewhere);

    let (restored, report) = restore(project, "all.tar.gz");
    assert_eq!((&report["revocations"], files(&restored).len()), (&json!(1), 1));
    assert_eq!(exported(&restored, &["--account", "alice"]).len(), 1);
    assert_eq!(restored.read("policy.toml.original"), project.read("policy.toml"));
    assert!(restored.read("policy.toml").contains("/revoked.jsonl\" # kept"));
}

#[test]
fn a_backup_refuses_to_be_incomplete_or_to_overwrite_anything_else() {
    let project = Project::sample();
    project.run(&["backup", "edge.tar.gz"]).ok();
    assert_eq!(
        Project::empty().run(&["restore", project.path("edge.tar.gz").to_str().unwrap(), "new", "--json"]).json()["services"],
        json!([])
    );
    assert!(project.run(&["backup", "policy.toml"]).error().contains("is not a backup"));

    project.run(&["content", "keys", "new", "film", "--master-keys", "apart.json"]).ok();
    let earlier = std::fs::read(project.path("edge.tar.gz")).unwrap();
    assert!(project.run(&["backup", "edge.tar.gz"]).error().contains("--master-keys"));
    assert_eq!(std::fs::read(project.path("edge.tar.gz")).unwrap(), earlier);
    project.run(&["backup", "edge.tar.gz", "--master-keys", "apart.json"]).ok();
    assert_eq!(restore(&project, "edge.tar.gz").1["services"][0]["content_keys"], 1);
}

#[test]
fn a_damaged_or_hostile_backup_leaves_nothing_behind() {
    let (rig, place) = (Rig::new(""), Project::empty());
    rig.project.run(&["backup", "good.tar.gz"]).ok();
    let (good, bytes) = (entries(&rig.project, "good.tar.gz"), std::fs::read(rig.project.path("good.tar.gz")).unwrap());
    let with = |names: &[&str]| {
        let added = names.iter().map(|name| (name.to_string(), Vec::new()));
        packed(good[..1].iter().cloned().chain(added).chain(good[1..].iter().cloned()).collect(), true)
    };
    let edited = |name: &str, edit: &dyn Fn(String) -> String, mends_digests| {
        let mut entries = good.clone();
        let (_, bytes) = entries.iter_mut().find(|(its, _)| its == name).unwrap();
        *bytes = edit(String::from_utf8(bytes.clone()).unwrap()).into();
        packed(entries, mends_digests)
    };
    let mut wrapped: Vec<_> = good.iter().filter(|(name, _)| !name.ends_with("master-keys.json")).cloned().collect();
    let masters = json!({ "v": 2, "vault": { "address": format!("http://{}", catgate_tests::origin::closed_port()) } });
    wrapped.insert(1, ("private/master-keys.json".into(), masters.to_string().into()));
    let mut flipped = bytes.clone();
    flipped[bytes.len() - 6] ^= 1;
    for (backup, cause) in [
        (Vec::new(), "damaged"),
        (b"version = 1".to_vec(), "damaged"),
        (bytes[..bytes.len() / 2].to_vec(), "damaged"),
        (flipped, "damaged"),
        (packed(good[..good.len() - 1].to_vec(), false), "cut short"),
        (packed(good[1..].to_vec(), true), "not made by `catgate backup`"),
        (packed([&good[..], &[("late".into(), Vec::new())]].concat(), false), "was added"),
        (edited("policy.toml", &|text| text + "\n", false), "do not match their digests"),
        (edited("catgate-backup.json", &|text| text.replace(r#""v":1"#, r#""v":2"#), true), "from a newer catgate"),
        (edited("catgate-backup.json", &|text| text.replace("policy.toml", "../policy.toml"), true), "not made by"),
        (with(&["../escaped"]), "leads out"),
        (with(&["private/../../escaped"]), "leads out"),
        (with(&[place.path("escaped").to_str().unwrap()]), "leads out"),
        (with(&["door->..", "door/escaped"]), "is a link"),
        (with(&["twin=>../bad.tar.gz"]), "is a link"),
        (with(&["policy.toml"]), "exists"),
        (packed(wrapped, true), "set VAULT_ADDR"),
        (edited("policy.toml", &|text| text + "private_keys = '../escaped'", true), "outside the folder"),
        (edited("policy.toml", &|text| text + "[revocation]\nfile = '../escaped'", true), "outside the folder"),
    ] {
        place.write("bad.tar.gz", backup);
        let refused = place.command(&["restore", "bad.tar.gz", "new"]).env_remove("VAULT_ADDR").output().unwrap();
        let said = String::from_utf8_lossy(&refused.stderr);
        assert!(refused.status.code() == Some(2) && said.contains(cause), "{cause}: {said}");
        assert_eq!(place.path("").read_dir().unwrap().count(), 1, "{cause}");
    }
    place.write("bad.tar.gz", bytes);
    assert!(place.run(&["restore", "bad.tar.gz", "."]).error().contains("it is in use"));
    place.run(&["restore", "bad.tar.gz", "new"]).ok();
    assert!(place.run(&["restore", "bad.tar.gz", "new"]).error().contains("it is in use"));
    if let Some(url) = rig.project.database() {
        assert!(place.run(&["restore", "bad.tar.gz", "other", "--database", url]).error().contains("is in use"));
        assert!(!place.path("other").exists());
    }
}

#[test]
fn the_proof_fails_without_the_signing_keys_the_master_keys_or_the_chain() {
    let (project, other) = (Project::sample(), Project::sample());
    for project in [&project, &other] {
        project.run(&["content", "keys", "new", "film"]).ok();
    }
    project.run(&["backup", "good.tar.gz"]).ok();
    let good = entries(&project, "good.tar.gz");
    let without = |suffix: &str| good.iter().filter(|(name, _)| !name.ends_with(suffix)).cloned().collect::<Vec<_>>();
    let swapped = |name: &str, text: String| {
        let mut entries = without(name);
        entries.insert(1, (name.into(), text.into()));
        entries
    };
    let head = json!({ "v": 1, "head": format!("9:{}", "0".repeat(64)) }).to_string();
    for (entries, cause) in [
        (without(".jwk.json"), "has its private half"),
        (swapped("private/master-keys.json", other.read("private/master-keys.json")), "needs master key"),
        (swapped("private/audit-head.json", head), "the audit trail is broken"),
    ] {
        let place = Project::empty();
        place.write("bad.tar.gz", packed(entries, true));
        let said = place.run(&["restore", "bad.tar.gz", "new"]).error();
        assert!(said.contains(cause) && said.contains("not fit to run"), "{said}");
    }
}

#[test]
fn a_database_without_its_signing_keys_is_a_fault() {
    if postgres::is_engine() {
        return println!("on PostgreSQL the keys are in the database");
    }
    let project = Project::sample();
    let kid = Service::start(&project, &[]).mint_for("alice")["kid"].take();
    for half in project.path("private").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if half.to_str().unwrap().ends_with(".jwk.json") {
            std::fs::remove_file(half).unwrap();
        }
    }
    let service = Service::start(&project, &[]);
    let faults =
        || serde_json::from_slice::<Value>(&service.send("GET", "/health", &[], b"").body).unwrap()["faults"].take();
    assert_eq!(faults(), json!(["keys"]));
    project.run(&["revoke", "--key", text(&kid)]).ok();
    eventually("the fault ends", || faults() == json!([]));

    // The key set is lost too, so the start makes a key as a first start would.
    let rig = Rig::new("");
    rig.mint(request("alice")).unwrap();
    std::fs::remove_file(rig.project.path("keys.jwks.json")).unwrap();
    let rig = rig.restart_after(1).restart_after(1);
    assert!(rig.notices.all().iter().any(|line| line.starts_with("keys: every signing key on record is gone")));
    rig.wait(HOUR + 1);
    assert!(rig.notices.all().contains(&"keys: in order again".into()));
}

/// Never edit `tests/formats/backup-v1.tar.gz`. It has an archived file, an erased account and a forgotten address.
#[test]
fn version_1_comes_back_with_its_records_of_version_2() {
    let place = Project::empty();
    place.write(
        "old.tar.gz",
        std::fs::read(catgate_tests::tools::workspace().join("tests/formats/backup-v1.tar.gz")).unwrap(),
    );
    let (restored, report) = restore(&place, "old.tar.gz");
    assert_eq!((&report["services"][0]["content_keys"], files(&restored).len()), (&json!(1), 2));
    let mints = exported(&restored, &["--kind", "mint"]);
    let shown: Vec<_> = mints.iter().map(|record| json!([record["account"], record["ip"]])).collect();
    assert_eq!(
        json!(shown),
        json!([["alice", null], [null, null], ["alice", ["198.51.100.7"]], ["carol", ["198.51.100.7"]]])
    );
}

#[test]
fn no_backup_is_taken_with_master_keys_that_are_out_of_date() {
    let shop = Shop::open(Project::sample());
    shop.new_key("film");
    let (project, old) = (&shop.project, shop.project.read("private/master-keys.json"));
    project.run(&["content", "master-key", "rotate"]).ok();
    project.write("old.json", old);
    assert!(project.run(&["backup", "b.tgz", "--master-keys", "old.json"]).error().contains("it lacks master key"));
    assert!(!project.path("b.tgz").exists());
}
