//! Other people's tokens and databases, through the compiled module.

use catgate_sim::decide::Request;
use catgate_sim::{Deployment, Options, Simulator};
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::tools::vectors;
use serde_json::{Value, json};

#[test]
fn tokens_from_other_libraries_get_the_right_verdict_and_reason() {
    let (project, simulator) = (Project::empty(), Simulator::new(Deployment::default(), Options::default()).unwrap());
    for file in ["cat-interop.json", "cat-tolerated.json"].into_iter().filter_map(vectors) {
        let cases: Vec<Value> = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        assert!(!cases.is_empty());
        for case in &cases {
            let (request, text) = (&case["request"], |value: &Value| value.as_str().unwrap().to_owned());
            let [cdn_id, audience] =
                [&case["cdn_id"], &case["audience"]].map(|name| json!(name.as_str().unwrap_or("unnamed")));
            let issuer = format!(
                "[[issuer]]\nname = {}\naudience = {audience}\nkeys = \"key.json\"\nrequire = []",
                case["issuer"]
            );
            project.write("policy.toml", format!("version = 1\ncdn_id = {cdn_id}\norigin = \".\"\n{issuer}"));
            project.write("key.json", case["key"].to_string());
            simulator.deploy(Deployment::of(&project.policy()).unwrap());
            simulator.set_clock(case["now"].as_i64());
            simulator.set_location(catgate_control::territory::location_in(request["country"].as_str()));

            let headers = request["headers"]
                .as_object()
                .unwrap()
                .iter()
                .map(|(name, value)| (name.clone(), text(value).into_bytes()));
            let headers =
                headers.chain([("CTA-Common-Access-Token".into(), text(&case["token"]).into_bytes())]).collect();
            let request = Request {
                method: text(&request["method"]),
                url: text(&request["url"]),
                headers,
                peer: Some(text(&request["client_ip"])),
            };
            let verdict = simulator.decide(&request).unwrap();
            let expected = (case["expect"] == "allow", case["reason"].as_str().unwrap_or("ok"));
            assert_eq!((verdict.allowed, verdict.reason.as_str()), expected, "{}: {:#?}", case["id"], verdict.checks);
        }
        println!("{}: {} cases", file.display(), cases.len());
    }
}

#[test]
fn maxmind_addresses_get_the_right_verdicts() {
    let Some(folder) = vectors("maxmind") else { return };
    let project = Project::sample();
    let entries = ["SE", "US-WA", "GB-WBK", "JP"]
        .map(|territory| json!({"territory": territory, "start_at": "2020-01-01T00:00:00Z", "end_at": null}));
    project.write("rights.json", json!({"content_id": "title_12345", "availability": entries}).to_string());
    let databases = ["GeoIP2-Country-Test", "GeoIP2-City-Test", "GeoLite2-ASN-Test", "GeoIP2-Anonymous-IP-Test"]
        .map(|name| folder.join(name).with_extension("mmdb"));
    project.extend_policy(&format!(
        "[[route]]\npath = \"/vod/*/\"\nrights = \"rights.json\"\nvpn = \"deny\"\n[geo]\ndatabases = {}",
        json!(databases)
    ));
    let (edge, token) = (Edge::watching(&project), project.token());

    // The address, then the logged reason, country, AS number and network, and whether it is registered elsewhere.
    for row in [
        "89.160.20.112 ok SE 29518 clean true",
        "::ffff:89.160.20.112 ok SE 29518 clean true",
        "216.160.83.56 ok US 209 clean true",
        "2.125.160.216 ok GB null clean true",
        "67.43.156.1 geo BT 35908 clean true",
        "2001:218::1 ok JP null clean false",
        "81.2.69.142 vpn GB null vpn true",
        "2a02:d500::1 geo null null clean false",
        "214.1.1.1 geo null 721 clean false",
        "1.128.0.1 geo null 1221 clean false",
        "1.2.0.1 vpn null null vpn false",
        "1.124.213.1 vpn null null vpn false",
        "65.0.0.1 vpn null null tor false",
        "71.160.223.1 vpn null null hosting false",
        "186.30.236.1 vpn null null proxy false",
        "6.1.0.4 vpn null null proxy false",
        "2001:480:3a::1 vpn null null proxy false",
        "192.0.2.1 vpn null null null false",
        "127.0.0.1 vpn null null null false",
    ] {
        let address = row.split(' ').next().unwrap();
        edge.simulator.set_client_ip(address.parse().ok());
        let record = edge.record(&edge.get(&token, SEGMENT));
        let facts =
            ["reason", "country", "asn", "network"].map(|field| record[field].to_string().replace('"', "")).join(" ");
        assert_eq!(format!("{address} {facts} {}", record["flags"].to_string().contains("registered_elsewhere")), row);
    }

    // The City database puts the first in Linköping, and the second in Milton, Washington.
    let token = project.run(&["token", "mint", "--path", "/vod/", "--claim", "catgeocoord=[[58.41,15.62,5000]]"]).ok();
    for (address, reason) in [("89.160.20.112", "ok"), ("216.160.83.56", "geo")] {
        edge.simulator.set_client_ip(address.parse().ok());
        assert_eq!(edge.reason(&token, SEGMENT), reason);
    }
}
