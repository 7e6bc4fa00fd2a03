//! Schemathesis, with all of its checks, against the document that the service serves.

use std::process::Command;

use catgate_tests::content::Shop;
use catgate_tests::project::Project;
use catgate_tests::tools;

/// JSON Schema cannot say that `paths` and a lifetime must suit the policy, or that `until` must be after `from`. So in
/// requests that are meant to be valid, this settles those members. It also names things that exist, to get past a 404.
const HOOKS: &str = r#"
import os, schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    if not (case.meta and case.meta.generation.mode.is_positive and isinstance(case.body, dict)):
        return
    body = dict(case.body)
    if case.path == "/v1/tokens":
        body["paths"] = "/vod/film/"
        body.update({name: min(body[name], 3600) for name in ("lifetime", "runtime") if body.get(name)})
        if len(body["account"]) == 1:
            body["account"] = "viewer"
    if "/subscriptions/" in case.path:
        case.path_parameters["product"] = "film"
        body["until"] = None
    if "kids" in body:
        body["kids"] = [os.environ["KID"]]
    case.body = body
"#;

#[test]
fn schemathesis_finds_no_fault() {
    let shop = Shop::open(Project::sample());
    shop.sell("viewer", "film");
    let (token, (kid, _)) = (shop.token("viewer", "film"), shop.new_key("film"));
    let packager = shop.project.read("private/packager.secret");
    let mut configuration = format!("[parameters]\n'path.kid' = '{kid}'\n");
    for (scheme, secret) in
        [("backend", &*shop.api.backend), ("admin", &shop.api.admin), ("packager", packager.trim()), ("viewer", &token)]
    {
        configuration += &format!("[auth.openapi.{scheme}]\nbearer = '{secret}'\n");
    }
    shop.project.write("hooks.py", HOOKS);
    shop.project.write("schemathesis.toml", configuration);

    let output = Command::new(tools::installed("schemathesis-4.32.5").join("bin/schemathesis"))
        .args(["run", &format!("{}/openapi.json", shop.url()), "--checks", "all", "--seed", "1", "--max-examples", "8"])
        .args(["--request-timeout", "120", "--generation-database", "none", "--suppress-health-check", "too_slow"])
        .args(["--continue-on-failure", "--no-color"])
        .current_dir(shop.project.path(""))
        .envs([("NO_PROXY", "*"), ("SCHEMATHESIS_HOOKS", "hooks.py"), ("KID", &kid)])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    println!("{report}");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(!report.contains("Authentication failed"), "some route was never let in");
}
