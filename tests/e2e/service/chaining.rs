//! Chaining records that many writers add at once.

use catgate_service::audit::{self, Query};
use catgate_service::{Database, RevokeRequest};
use catgate_tests::records;
use serde_json::{Value, json};

use super::retention::verify;
use super::{Rig, exported, request};

fn count(database: &Database, query: Query) -> usize {
    let mut count = 0;
    audit::query(database, None, &query, |_| {
        count += 1;
        Ok(())
    })
    .unwrap();
    count
}

#[test]
fn each_query_sees_every_record_that_was_acknowledged_before_it() {
    let rig = Rig::new("");
    let service = &rig.service;
    std::thread::scope(|scope| {
        for writer in 0..6 {
            scope.spawn(move || {
                let account = format!("viewer-{writer}");
                for number in 1..=20 {
                    service.audit("test", json!({ "account": account, "ip": "198.51.100.7" })).unwrap();
                    match (writer + number) % 3 {
                        0 => service.maintain(),
                        _ => {
                            let query = Query { account: Some(account.clone()), ..Query::default() };
                            assert_eq!(count(service.database(), query), number);
                        }
                    }
                }
            });
        }
    });
    let checked = verify(&rig.project, &[]);
    assert_eq!([&checked["ok"], &checked["records"]], [&json!(true), &json!(122)]);
}

#[test]
fn a_slow_writer_holds_up_no_other_and_is_chained_when_it_commits() {
    let rig = Rig::new("");
    let database = rig.service.database();
    if !database.is_shared() {
        return println!("SQLite has one writer; `make test-all` runs this on PostgreSQL");
    }
    let kinds = || -> Vec<Value> {
        exported(&rig.project, &["--after", "2"]).iter().map(|record| record["kind"].clone()).collect()
    };
    let written = database.write(|db| {
        audit::append(db, 0, "slow", json!({}))?;
        // A read sends what is queued, so the row is in and not committed.
        db.has_signing_key("none")?;
        std::thread::scope(|scope| scope.spawn(|| rig.mint(request("alice")).map(drop)).join().unwrap())?;
        assert_eq!(kinds(), ["mint"]);
        Ok(())
    });
    written.unwrap();
    rig.project.sql("INSERT INTO audit_pending (ms, kind, details) VALUES (0, 'torn', '{')").unwrap();
    rig.wait(1);
    assert!(records::tables(&rig.project)["audit_pending"].is_empty());
    assert_eq!(kinds(), ["mint", "slow", "torn"]);
    assert_eq!(verify(&rig.project, &[])["ok"], true);
}

#[test]
fn no_text_in_a_record_stops_the_chain() {
    let rig = Rig::new("");
    let notes = ["\0", r"\u0000", r#"","opened_with":{},"hash":"x"}"#, "\u{2028}é"];
    for note in notes {
        let request =
            RevokeRequest { token_id: Some("abc".into()), note: Some(note.into()), ..RevokeRequest::default() };
        rig.service.revoke(&request).unwrap();
    }
    let found = exported(&rig.project, &["--kind", "revocation"]);
    assert_eq!(found.iter().map(|record| &record["change"]["note"]).collect::<Vec<_>>(), notes);
    rig.project.write("export.jsonl", rig.project.run(&["audit", "export"]).ok());
    assert_eq!(verify(&rig.project, &["--file", "export.jsonl"])["ok"], true);
}
