//! Erasing an account.

use catgate_control::time::DAY;
use catgate_core::text::to_base64;
use catgate_service::{Retention, RevokeRequest};
use catgate_tests::content::{Shop, outcome};
use catgate_tests::project::Project;
use catgate_tests::records::{self, everything};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::retention::{MARKED, files, retaining, short, verify};
use super::{Rig, START, error, exported, formats, refusal, request, text};

const NAME: &str = "zelda.quux";
const ADDRESS: &str = "198.51.100.77";
/// The tables in which no viewer's doings leave a row. Any other must be in use before the erasure, to be tested by it.
const IMPERSONAL: [&str; 5] = ["audit_files", "audit_marks", "audit_pending", "audit_revocations", "revocation_sweeps"];
const SHARED_ONLY: [&str; 3] = ["documents", "replicas", "revocations"];

/// Does all that a viewer can, and returns what the mint gave.
fn use_everything(shop: &Shop, account: &str, address: &str, kid: &str) -> Value {
    shop.sell(account, "film");
    let mint = |title: &str| {
        let paths = format!("/vod/{title}/");
        let body = json!({ "account": account, "paths": paths, "ip": address, "fixed_line": address == ADDRESS,
            "max_streams": 5, "max_devices": 5, "device": "tv", "device_name": format!("{account} at {address}") });
        shop.api.as_backend("POST", "/v1/tokens", body)
    };
    let (barred, (_, issued)) = (mint("unsold"), mint("film"));
    assert_eq!(error(barred), "403 not_entitled");
    let (token, device) = (shop.token(account, "film"), to_base64([9; 32]));
    assert_eq!(outcome(shop.license(&token, "epoch", json!({ "device_key": device }))), "granted");
    assert_eq!(outcome(shop.license(&token, "lease", json!({ "kids": [kid], "device_key": device }))), "granted");
    for revoked in [json!({ "session": issued["session"] }), json!({ "account": account })] {
        let mut body = revoked;
        body["note"] = format!("{account} shared a password from {address}").into();
        assert_eq!(shop.api.as_admin("POST", "/v1/revocations", body).0, 200);
    }
    issued
}

#[test]
fn no_table_or_file_holds_an_erased_account_and_others_keep_theirs() {
    let shop = Shop::open(Project::sample());
    let (project, (kid, _)) = (&shop.project, shop.new_key("film"));
    use_everything(&shop, "bystander", "203.0.113.5", &kid);
    let issued = use_everything(&shop, NAME, ADDRESS, &kid);
    let (head, others) = (verify(project, &[])["head"].take(), exported(project, &["--account", "bystander"]));
    let mut tables = records::tables(project);
    tables.retain(|name, rows| {
        rows.is_empty() && !IMPERSONAL.contains(&name.as_str()) && !SHARED_ONLY.contains(&name.as_str())
    });
    assert!(tables.is_empty(), "give {tables:?} a row of the account's in `use_everything`");
    let before = everything(project);
    assert!(before.holders(NAME).len() >= 7 && before.holders("198.51.100.").len() >= 4, "{:?}", before.holders(NAME));

    let (status, erased) = shop.api.as_admin("POST", "/v1/erasures", json!({ "account": NAME }));
    assert_eq!(
        (status, &erased["deleted"]["sessions"], &erased["revocations_kept"]),
        (200, &json!(2), &json!(2)),
        "{erased}"
    );
    let after = everything(project);
    let digest = hex::encode(&Sha256::digest(NAME)[..8]);
    for trace in [NAME, "198.51.100.", &digest, text(&issued["mark"])] {
        assert_eq!(after.holders(trace), [""; 0], "{trace}");
    }
    assert_eq!(
        after.holders("bystander"),
        before.holders("bystander").into_iter().filter(|name| *name != "service_state").collect::<Vec<_>>()
    );
    assert_eq!(exported(project, &["--account", "bystander"]), others);
    assert_eq!(verify(project, &["--head", text(&head)])["ok"], true);
    assert_eq!(shop.api.audit("kind=erasure").len(), 1);
    assert_eq!(
        error(shop.api.as_admin("GET", &format!("/v1/owners/{}", text(&issued["acct"])), Value::Null)),
        "404 not_found"
    );
    assert_eq!(error(shop.try_mint(NAME, "film")), "403 not_entitled");
    assert_eq!(error(shop.api.as_admin("POST", "/v1/erasures", json!({ "account": "nobody" }))), "404 not_found");
    assert_eq!(
        error(shop.api.as_backend("POST", "/v1/erasures", json!({ "account": "bystander" }))),
        "401 unauthorized"
    );
}

#[test]
fn it_reaches_archived_files_without_changing_them_and_ends_tracing() {
    let project = Project::sample();
    project.extend_policy(MARKED);
    let rig = retaining(project, Retention { addresses: None, ..short() });
    let (project, issued) = (&rig.project, [NAME, "bob"].map(|account| rig.mint_at_home(account, ADDRESS)));
    rig.pass_days(9);
    let (file, head) = (&files(project)[0], verify(project, &[])["head"].take());
    let bytes = std::fs::read(project.path(file)).unwrap();
    assert_eq!(everything(project).holders(NAME), ["export"]);

    assert!(project.run(&["service", "erase", NAME]).ok().starts_with("ERASED"));
    assert_eq!(everything(project).holders(NAME), [""; 0]);
    assert_eq!(std::fs::read(project.path(file)).unwrap(), bytes);
    assert_eq!(verify(project, &["--head", text(&head)])["ok"], true);
    project.write("export.jsonl", project.run(&["audit", "export"]).ok());
    assert_eq!(verify(project, &["--file", "export.jsonl"]), verify(project, &[]));
    let listed = project.run(&["audit", "list", "--session", &issued[0].session]).ok();
    assert!(listed.contains("account=(erased) ip=(erased)"), "{listed}");
    let candidates = project.run(&["service", "candidates", "--title", "title_12345"]).ok();
    assert_eq!(candidates, format!("identity,account\n{},bob", issued[1].mark));
    assert!(project.run(&["service", "erase", NAME]).error().contains("holds nothing"));
}

#[test]
fn a_revocation_stays_in_force_and_goes_once_it_has_lapsed() {
    let rig = Rig::new("");
    let issued = rig.mint(request(NAME)).unwrap();
    let bar = RevokeRequest { account: Some(NAME.into()), before: Some(START + DAY), ..RevokeRequest::default() };
    rig.service.revoke(&bar).unwrap();
    assert_eq!(rig.service.erase(NAME).unwrap().revocations_kept, 1);
    assert_eq!(refusal(rig.mint(request(NAME))), "403 revoked");
    assert_eq!(refusal(rig.refresh(&issued)), "401 invalid_token");

    rig.wait(9 * DAY);
    assert_eq!(rig.service.erase(NAME).unwrap().revocations_kept, 0);
    // With the database's own key, the pseudonym would confirm a guess at the name.
    assert_eq!(everything(&rig.project).holders(&issued.acct), [""; 0]);
    rig.mint(request(NAME)).unwrap();
    let rig = rig.restart_after(1);
    assert_eq!(rig.service.revoke(&bar).unwrap()[0].sequence, 2);
    assert_eq!(verify(&rig.project, &[])["ok"], true);
}

#[test]
fn the_file_itself_keeps_no_trace_after_a_vacuum() {
    let rig = Rig::new("");
    if rig.project.database().is_some() {
        return assert!(rig.project.run(&["service", "erase", NAME, "--vacuum"]).error().contains("is for SQLite"));
    }
    for viewer in 0..100 {
        rig.mint_at_home(&if viewer % 20 == 0 { NAME.into() } else { format!("viewer-{viewer}") }, ADDRESS);
    }
    // Another process reads the files, since closing one here would drop SQLite's locks on it.
    let is_held = || {
        let mut grep = std::process::Command::new("grep");
        grep.args(["-rqF", NAME]).arg(rig.project.path("private")).status().unwrap().success()
    };
    assert!(is_held());
    rig.project.run(&["service", "erase", NAME, "--vacuum"]).ok();
    assert!(!is_held());
    rig.mint(request("alice")).unwrap();
}

#[test]
fn records_of_version_1_stay_and_are_counted() {
    let project = formats::restored();
    let erased = project.run(&["service", "erase", "alice"]);
    let named = exported(&project, &["--account", "alice"]);
    assert!(!named.is_empty() && named.iter().all(|record| record["v"] == 1));
    assert!(
        erased.stderr.contains(&format!("version 1 that still name it, until they expire: {}", named.len())),
        "{erased:?}"
    );
    assert!(project.run(&["service", "owner", "alice"]).error().contains("knows no"));
    assert_eq!(verify(&project, &[])["ok"], true);
}

#[test]
fn hiding_an_account_without_an_erasure_breaks_the_trail() {
    for (sql, fault) in [
        ("DELETE FROM audit_keys WHERE id NOT LIKE 'day-%'", "record 3 has lost the key to its account"),
        ("DELETE FROM audit_keys WHERE id LIKE 'day-%'", "record 3 has lost the key to its address"),
        ("UPDATE audit_keys SET owner = 'other' WHERE id NOT LIKE 'day-%'", "record 3 is hidden from searches"),
    ] {
        let rig = Rig::new("");
        rig.mint_at_home(NAME, ADDRESS);
        assert_eq!(verify(&rig.project, &[])["ok"], true);
        rig.project.sql(sql).unwrap();
        assert!(text(&verify(&rig.project, &[])["fault"]).starts_with(fault), "{sql}");
    }
}

#[test]
fn an_export_cannot_be_made_to_name_another() {
    let rig = Rig::new("");
    rig.mint_at_home(NAME, ADDRESS);
    let export = rig.project.run(&["audit", "export"]).ok();
    let added = format!(r#""account":"{NAME}","account":"eve""#);
    for (ours, theirs) in [(NAME, "eve"), (ADDRESS, "198.51.100.78"), (&format!(r#""account":"{NAME}""#), &added)] {
        rig.project.write("forged.jsonl", export.replace(ours, theirs));
        assert!(text(&verify(&rig.project, &["--file", "forged.jsonl"])["fault"]).starts_with("record 3 was changed"));
    }
}
