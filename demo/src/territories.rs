//! Territory rights, a traveller and a VPN.

use anstream::println;
use catgate_control::files::{self, Access};
use catgate_control::time::{self, DAY};
use catgate_control::{Result, input, territory};
use catgate_core::location::{Location, NetworkKind};
use serde_json::json;

use crate::print::heading;
use crate::sample::MASTER;
use crate::stage::{ANY_PORT, Stage};

const ROUTE: &str = r#"
[[route]]
path = "/vod/*/"
rights = "rights.json"
vpn = "deny"
"#;

/// It has a stage of its own, since its rules would refuse the other acts' viewers.
pub fn rights_and_networks() -> Result<()> {
    heading("The title is licensed in Sweden and Britain, and its route denies VPNs");
    let (stage, now) = (Stage::new(ANY_PORT)?, time::now());
    let window = |territory| json!({"territory": territory, "start_at": time::show(now - DAY), "end_at": time::show(now + 365 * DAY), "monetization": ["svod"], "platforms": ["all"]});
    let rights = json!({"content_id": "title_12345", "availability": [window("SE"), window("GB")]});
    files::create(&stage.policy.with_file_name("rights.json"), rights.to_string(), Access::Public)?;
    files::replace(&stage.policy, input::read_text(&stage.policy)? + ROUTE, Access::Public)?;

    let viewer = stage.mint(|_| {})?;
    let swede = stage.mint(|token| {
        token.claims = vec![("market".into(), json!("SE")), ("market_exp".into(), json!(now + 90 * DAY))]
    })?;
    for (label, token, country, network, reason) in [
        ("a viewer in Britain", &viewer, "GB", None, "ok"),
        ("a viewer in France", &viewer, "FR", None, "geo"),
        ("a Swedish subscriber visiting France", &swede, "FR", None, "ok"),
        ("the same subscriber in the United States", &swede, "US", None, "geo"),
        ("a VPN that comes out in Britain", &viewer, "GB", Some(NetworkKind::Vpn), "vpn"),
        ("a privacy relay in Britain", &viewer, "GB", Some(NetworkKind::Relay), "ok"),
    ] {
        stage.simulator.set_location(Location {
            network: Some(network.into_iter().collect()),
            ..territory::location_in(Some(country))
        });
        stage.expect(label, Some(token), MASTER, reason)?;
    }
    println!(
        "  The simulator played the geo service; a platform or a real service supplies these facts in production."
    );
    Ok(())
}
