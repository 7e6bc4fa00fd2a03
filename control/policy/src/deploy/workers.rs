//! The folder for Cloudflare Workers. Its `package` subfolder serves any other JavaScript host.

use catgate_core::revocation::HEAD_ENTRY;
use serde_json::json;

use super::folder::Folder;
use super::step::Step;
use crate::files::to_json;
use crate::policy::Policy;
use crate::release::Releases;

const MANIFEST: &str = "wrangler.toml";

pub(super) fn fill(folder: &mut Folder, policy: &Policy, releases: &Releases, code: &[(&str, &[u8])]) -> Vec<Step> {
    code.iter().for_each(|(name, content)| folder.add(name, *content));
    // Nothing in it depends on the policy, and the operator adds routes and ids.
    if !folder.has(MANIFEST) {
        folder.add(MANIFEST, include_str!("../../../../edge/workers/wrangler.toml"));
    }
    folder.add_secret("secrets.json", releases.secrets());
    let batch: Vec<_> = policy.data.iter().map(|(key, value)| json!({ "key": key, "value": value })).collect();
    folder.add("data.json", to_json(&batch));
    folder.add("bundle", releases.entry());
    let deployed = if policy.bundle.outlives_store { releases.entry() } else { String::new() };
    folder.add(
        "deployed.js",
        include_str!("../../../../edge/workers/deployed.js").replace("\"\"", &json!(deployed).to_string()),
    );

    // Workers KV delivers keys in any order and caches misses, so shards go well ahead of what names them.
    let shards: Vec<_> = batch.iter().filter(|entry| entry["key"] != HEAD_ENTRY).collect();
    folder.add("shards.json", to_json(&shards));
    let ahead =
        (!shards.is_empty()).then_some("npx wrangler kv bulk put shards.json --binding CATGATE --remote && sleep 75");
    let data = (batch.len() > shards.len()).then_some("npx wrangler kv bulk put data.json --binding CATGATE --remote");
    let publish = ahead.into_iter().chain(data).chain([
        "npx wrangler secret put CATGATE_SECRETS < secrets.json",
        "npx wrangler kv key put bundle --path bundle --binding CATGATE --remote",
    ]);
    vec![
        Step::new("Deploy the Worker, the first time and after upgrading catgate", ["npx wrangler deploy"]),
        Step::new("Publish this release, unless `catgate publish --target workers` does", publish),
    ]
}
