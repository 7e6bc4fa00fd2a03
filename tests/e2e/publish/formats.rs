//! What an earlier release left in a store and in its folder. Never edit `tests/formats/publish-v1`.

use catgate_publish::Clock;
use catgate_tests::project::Project;
use catgate_tests::tools;

use super::rig::{Rig, names, revoke};

const MEMORY: &str = "private/published/fastly-kv1/memory.json";

fn restored() -> (Rig, Project) {
    let (rig, project) = (Rig::fastly(), Project::empty());
    let read =
        |name: &str| std::fs::read_to_string(tools::workspace().join("tests/formats/publish-v1").join(name)).unwrap();
    for name in ["policy.toml", "keys.jwks.json", "rights.json", "secret", "revocations.jsonl"] {
        project.write(name, read(name));
    }
    project.write(MEMORY, read("memory.json"));
    let mut stores = rig.mock.stores();
    let kv: Vec<(String, String)>;
    (kv, stores.config, stores.secrets) = serde_json::from_str(&read("stores.json")).unwrap();
    kv.iter().for_each(|(key, value)| stores.put(key, value, rig.clock.now()));
    drop(stores);
    (rig, project)
}

#[test]
fn version_1_is_carried_on_from() {
    let (rig, project) = restored();
    revoke(&project, 0..1);
    project.write("secret", "a later release's secret");
    // No rights are sent, by the ledger. The old bundle keeps its secret, by the memory, or the mock would complain.
    let expected = ["published", "revocations", "published", "published", "secrets", "items", "published"];
    assert_eq!(names(&rig.publish(&project)), expected);
    rig.assert_has(&project);
}

#[test]
fn a_newer_version_is_refused() {
    let (rig, project) = restored();
    let newer = |text: &str| text.replacen("\"v\":1", "\"v\":2", 1).replacen("revocations 1", "revocations 2", 1);
    project.write(MEMORY, newer(&project.read(MEMORY)));
    assert!(rig.refusal(&project).contains("memory.json`: it is damaged, or from a newer catgate"));
    for (key, words) in
        [("revocations", "revocations are from a newer"), ("published", "`published` is damaged, or from a newer")]
    {
        let value = newer(&rig.mock.stores().kv[key]);
        rig.mock.stores().put(key, &value, rig.clock.now());
        assert!(rig.refusal(&project).contains(words));
    }
}
