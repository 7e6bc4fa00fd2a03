//! What the first release stored must open in every later one. Never edit the files in `tests/formats`: add new ones.

use catgate_control::policy::Policy;
use catgate_sim::decide::Request;
use catgate_sim::{Deployment, Options, Simulator};
use catgate_tests::tools;
use serde_json::Value;

#[test]
fn version_1_gives_the_verdicts_that_it_always_gave() {
    let folder = tools::workspace().join("tests/formats/v1");
    let read = |name: &str| serde_json::from_slice::<Value>(&std::fs::read(folder.join(name)).unwrap()).unwrap();
    let from_source = Deployment::of(&Policy::load(&folder.join("policy.toml")).unwrap()).unwrap();
    let mut as_stored = from_source.clone();
    (as_stored.store, as_stored.variables) = serde_json::from_value(read("stored.json")).unwrap();

    for deployment in [from_source, as_stored] {
        let simulator = Simulator::new(deployment, Options::default()).unwrap();
        let cases = read("verdicts.json");
        for case in cases.as_array().unwrap() {
            simulator.set_clock(case["now"].as_i64());
            let url = case["url"].as_str().unwrap().into();
            let verdict = simulator.decide(&Request {
                method: "GET".into(),
                url,
                headers: Vec::new(),
                peer: Some("192.0.2.1".into()),
            });
            let report: Value = serde_json::from_str(&verdict.unwrap().report).unwrap();
            for (field, value) in case["report"].as_object().unwrap() {
                assert_eq!(report[field], *value, "{field} of {}", case["name"]);
            }
        }
    }
}

/// Otherwise upgrading only the command would give a deployed module a bundle that it refuses.
#[test]
fn an_unchanged_policy_compiles_to_the_bundle_that_it_always_gave() {
    let folder = tools::workspace().join("tests/formats/v1");
    let stored: Value = serde_json::from_slice(&std::fs::read(folder.join("stored.json")).unwrap()).unwrap();
    assert_eq!(Policy::load(&folder.join("policy.toml")).unwrap().bundle_json(), stored[0]["bundle"]);
}
