//! A token is shared, log review finds it, and it is revoked while the other viewers play on.

use anstream::println;
use catgate_control::files::{self, Access, folder_of};
use catgate_control::init::MEDIA_FOLDER;
use catgate_control::revocation::Revocations;
use catgate_control::{Error, Result, time};
use catgate_forensics::review::{self, Kind};
use catgate_service::{MintRequest, Service, Settings, accounts};

use crate::print::heading;
use crate::sample::TITLE;
use crate::stage::{ANY_PORT, Stage, ensure};

const SEGMENT_SECONDS: i64 = 2;
const SEGMENTS: i64 = 45;
/// The segment at which the stranger starts from the beginning.
const STRANGER_JOINS: i64 = 15;

pub fn share_and_revoke() -> Result<()> {
    heading("A token is shared, found in the logs, and revoked");
    let (stage, start) = (Stage::new(ANY_PORT)?, time::now() + 1);
    for number in 0..=SEGMENTS {
        let file = folder_of(&stage.policy).join(format!("{MEDIA_FOLDER}{TITLE}seg_{number}.m4s"));
        files::replace(&file, "a segment", Access::Public)?;
    }
    let service = Service::open(&stage.policy, Settings::default())?;
    let mint = |account: &str| {
        service
            .mint(&MintRequest { account: account.into(), paths: vec![TITLE.into()], ..MintRequest::default() }, None)
    };
    let (alice, bob, carol) = (mint("alice")?, mint("bob")?, mint("carol")?);
    println!("  The token service mints for three accounts, and Alice passes her URL on.");

    // Each viewer's token, address and segment, once the others have reached segment `number`.
    let viewers = |number: i64| {
        let bobs = if number < 20 { "192.0.2.14" } else { "100.64.9.201" };
        let carols = if number % 2 == 0 { "198.18.4.77" } else { "2001:db8:4::77" };
        [
            ("Alice", &alice.token, "198.51.100.23", number),
            ("a stranger with Alice's token", &alice.token, "203.0.113.99", number - STRANGER_JOINS),
            ("Bob, who has moved from Wi-Fi to mobile data", &bob.token, bobs, number),
            ("Carol, whose home has IPv4 and IPv6", &carol.token, carols, number),
        ]
    };
    let mut log = Vec::new();
    for number in 0..SEGMENTS {
        stage.simulator.set_clock(Some(start + number * SEGMENT_SECONDS));
        for (_, token, address, segment) in viewers(number).into_iter().filter(|(.., segment)| *segment >= 0) {
            stage.simulator.set_client_ip(address.parse().ok());
            let seen = stage.get(Some(token), &format!("seg_{segment}.m4s"))?;
            ensure(seen.status == 200, "a segment was refused")?;
            log.push(seen.line);
        }
    }
    println!("  {} simulated seconds of play leave {} log lines. Review finds:", SEGMENTS * SEGMENT_SECONDS, log.len());

    let findings = review::review_lines(&log)?.findings;
    for finding in &findings {
        let (what, id) = finding.subject();
        let owner = service.database().read(|db| accounts::owner(db, id))?;
        let owner = owner.ok_or_else(|| Error::new("the service does not know the playback session"))?;
        println!("    {}: {what} `{id}`, of the account `{}`", finding.kind, owner.account);
        finding.evidence.explained().for_each(|sentence| println!("      {sentence}"));
        finding.evidence.networks.iter().for_each(|network| println!("      {network}"));
    }
    let found = findings.iter().map(|finding| (finding.kind, finding.sub.as_ref()));
    ensure(found.eq([(Kind::SharedToken, Some(&alice.session))]), "only Alice's token should be found")?;

    let policy = service.policy();
    review::revoke::revoke(&findings, &policy.feed, &mut Revocations::open(&policy.feed)?, time::now())?;
    println!("  That playback session is revoked, and nothing is redeployed. The next requests:");
    for (label, token, address, segment) in viewers(SEGMENTS) {
        stage.simulator.set_client_ip(address.parse().ok());
        let reason = if *token == alice.token { "revoked" } else { "ok" };
        stage.expect(label, Some(token), &format!("seg_{segment}.m4s"), reason)?;
    }
    stage.expect("Alice, once her app has a new token", Some(&mint("alice")?.token), "seg_0.m4s", "ok").map(drop)
}
