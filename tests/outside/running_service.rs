//! The guide to going in front of a running service, on nginx and a private bucket, with real players.

use catgate_tests::browser::Browser;
use catgate_tests::bucket::{self, Bucket};
use catgate_tests::manual::shell::follow_in;
use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::Value;

/// Wherever the guide plays a URL in ffmpeg, hls.js and Shaka Player play it too.
const WITH_BROWSERS: &str = r#"
PATH=$PATH:/usr/sbin
ffmpeg() {
  command ffmpeg "$@"
  node "$PLAY" "$(jq -n --args '$ARGS.positional as $words | {port: 0, runs: [{
    player: ("hls.js", "shaka"), token: env.JWT, url: $words[($words | index("-i")) + 1],
    sendsBearer: ($words | index("-headers") != null)}]}' -- "$@")" >> "$ENDINGS"
}
"#;

/// A login provider's key set and token, made by `jose`.
const LOGIN: &str = r#"
const jose = await import("jose"), { publicKey, privateKey } = await jose.generateKeyPair("RS256");
const jwt = await new jose.SignJWT({ scope: "openid" }).setProtectedHeader({ alg: "RS256", typ: "at+jwt", kid: "r1" })
  .setIssuer("https://login.example.com/").setAudience("video").setSubject("auth0|7").setIssuedAt()
  .setExpirationTime("1h").sign(privateKey);
console.log(JSON.stringify({ jwt, jwks: { keys: [{ ...await jose.exportJWK(publicKey), kid: "r1", use: "sig" }] } }));
"#;

#[test]
fn both_services_go_from_observing_to_enforcing_and_no_players_request_is_refused() {
    let (work, sample, store) = (Project::empty(), Project::sample(), Bucket::start());
    std::fs::rename(sample.path("media/vod"), sample.path("media/films")).unwrap();
    store.upload(&sample.path("media"));
    let mut node = std::process::Command::new("node");
    let made = node.args(["--input-type=module", "-e", LOGIN]).current_dir(tools::installed("peers")).output().unwrap();
    let login: Value = serde_json::from_slice(&made.stdout).unwrap_or_else(|_| panic!("{made:?}"));
    work.write("jwks.json", login["jwks"].to_string());

    let path = |name: &str| work.path(name).display().to_string();
    let variables = [
        ("BUCKET", store.url()),
        ("REGION", bucket::REGION.into()),
        ("AWS_ACCESS_KEY_ID", bucket::ACCESS_KEY_ID.into()),
        ("AWS_SECRET_ACCESS_KEY", bucket::SECRET_ACCESS_KEY.into()),
        ("JWKS", path("jwks.json")),
        ("JWT", login["jwt"].as_str().unwrap().into()),
        ("PLAY", tools::workspace().join("tests/players/play.js").display().to_string()),
        ("ENDINGS", path("endings")),
    ];
    let page = std::fs::read_to_string(tools::workspace().join("docs/guides/running-service.md")).unwrap();
    let _turn = Browser::wait_for_turn();
    let compared =
        follow_in(&page, &work.path("."), WITH_BROWSERS, &variables).unwrap_or_else(|fault| panic!("{fault}"));
    assert_eq!(compared, 6);

    let parsed = |name: &str| -> Vec<Value> {
        serde_json::Deserializer::from_str(&work.read(name)).into_iter().map(Result::unwrap).collect()
    };
    let reports = parsed("endings");
    let endings: Vec<_> = reports.iter().flat_map(|report| report["endings"].as_array().unwrap()).collect();
    assert_eq!(endings.len(), 8);
    assert!(endings.iter().all(|end| end["error"].is_null() && end["seconds"].as_f64() > Some(11.5)), "{endings:?}");

    for (name, is_observed) in
        [("nginx-observed", true), ("nginx-enforced", false), ("bucket-observed", true), ("bucket-enforced", false)]
    {
        let mut log = parsed(&format!("edge/{name}.log"));
        log.retain(|line| line["method"] == "GET");
        if !is_observed {
            // The guide's own last request, which has no token.
            assert_eq!(log.pop().unwrap()["reason"], "no_token");
        }
        for line in &log {
            assert!(line["decision"] == "allow" && line["status"].as_u64() < Some(400), "{name}: {line}");
            assert_eq!(line["flags"].to_string().contains("observed"), is_observed, "{name}: {line}");
        }
        // The two browser players share a cache.
        assert!(
            log.iter().filter(|line| line["path"].as_str().unwrap().ends_with("/seg_5.m4s")).count() >= 2,
            "{name}"
        );
    }
}
