//! Importing their keys, and explaining and revoking their tokens.

use catgate_core::text::to_base64;
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::Project;
use serde_json::{Value, json};

use super::rig::{Rig, SITE};

const LOGIN: &str = "[[issuer]]\nname = 'login'\nformat = 'jwt'\naudience = 'video'\nkeys = 'login.jwks.json'";

fn held(project: &Project) -> Vec<Value> {
    serde_json::from_str::<Value>(&project.read("login.jwks.json")).unwrap()["keys"].as_array().unwrap().clone()
}

#[test]
fn every_form_of_a_key_imports_as_the_same_public_key() {
    let project = Project::sample();
    project.extend_policy(LOGIN);
    let import = |file| project.run(&["keys", "import", file, "--issuer", "login"]);
    for (kind, alg) in [("2048", "RS256"), ("EC", "ES256"), ("ED25519", "EdDSA")] {
        project.private_key("key.pem", kind);
        let mut forms = vec!["pkey -in key.pem", "pkey -in key.pem -pubout", "req -x509 -key key.pem -subj /CN=login"];
        forms.extend(
            ["rsa -in key.pem -traditional", "rsa -in key.pem -RSAPublicKey_out"]
                .into_iter()
                .filter(|_| alg == "RS256"),
        );
        let mut sets = Vec::new();
        for form in forms {
            project.write("form.pem", project.openssl(form));
            import("form.pem").ok();
            sets.push(held(&project));
            std::fs::remove_file(project.path("login.jwks.json")).unwrap();
        }
        sets.dedup();
        assert!(sets.len() == 1 && sets[0][0]["alg"] == alg && sets[0][0].get("d").is_none(), "{sets:?}");
    }
    assert_eq!(
        project.path("private").read_dir().unwrap().flatten().filter(|file| file.path().extension().is_some()).count(),
        1
    );

    project.private_key("small.pem", "1024");
    assert!(import("small.pem").error().contains("has 1024 bits, and needs 2048 to 4096"));
    project.write("short", "hunter2");
    assert!(import("short").error().contains("needs at least 32"));
    assert!(project.run(&["keys", "import", "key.pem"]).error().contains("--issuer"));
    project.extend_policy("[[issuer]]\nname = 'aws'\nformat = 'cloudfront'\nkeys = 'aws.jwks.json'");
    project.private_key("key.pem", "EC");
    assert!(project.run(&["keys", "import", "key.pem", "--issuer", "aws"]).error().contains("Key-Pair-Id"));
}

#[test]
fn a_providers_jwks_is_imported_and_followed() {
    let project = Project::sample();
    project.extend_policy(LOGIN);
    for kind in ["2048", "ED25519"] {
        project.import("login", &project.private_key("key.pem", kind), &["--kid", kind]);
    }
    let mut keys = held(&project);
    keys.iter_mut().for_each(|key| drop(key.as_object_mut().unwrap().remove("alg")));
    keys.push(json!({ "kty": "RSA", "kid": "old", "n": to_base64([255; 128]), "e": "AQAB" }));
    let site = Origin::new(move |_| response(200, &[], json!({ "keys": keys }).to_string()));
    let listed = || {
        project
            .run(&["keys", "list", "--issuer", "login", "--json"])
            .json()
            .as_array()
            .unwrap()
            .iter()
            .map(|key| key["alg"].clone())
            .collect::<Vec<_>>()
    };

    std::fs::remove_file(project.path("login.jwks.json")).unwrap();
    for said in ["Added 2048", "2048 is already in"] {
        assert!(project.run(&["keys", "import", &site.url(), "--issuer", "login"]).ok().contains(said));
        assert_eq!(listed(), ["RS256", "EdDSA"]);
    }
    std::fs::remove_file(project.path("login.jwks.json")).unwrap();
    let report: catgate_publish::Report = std::sync::Arc::new(|_| {});
    let jwks = catgate_publish::Jwks::new(&site.url(), &project.path("policy.toml"), Some("login")).unwrap();
    jwks.fetch(&catgate_publish::SystemClock, &report).unwrap();
    assert_eq!(listed(), ["RS256", "EdDSA"]);
}

#[test]
fn each_format_is_inspected_explained_and_revoked_from_its_url() {
    let mut rig = Rig::new("renew = true", "");
    rig.now += 3000;
    let (path, project) = ("/vod/t/i.m3u8", &rig.project);
    let formats = ["edgeauth", "edgeauth", "secure_link", "cloudfront", "edgeauth", "cloudfront", "jwt", "cwt"];
    let cat = format!("CAT={}", project.token_with(|token| token.paths = vec!["/vod/".into()]));
    let queries = rig.for_file(path).into_iter().take(4).chain(rig.for_folder("/vod/")).chain([cat]);
    for (query, format) in queries.zip(formats) {
        let url = format!("{SITE}{path}?{query}");
        assert_eq!(project.run(&["token", "inspect", &url]).json()["format"], format);
        let renewed = catgate_tests::native::Native::serving("#EXTM3U\n")
            .get(&rig.core, rig.now - 3000, &url[SITE.len()..], &[])
            .headers
            .text("location")
            .unwrap();
        assert!(project.run(&["check", &url]).ok().starts_with("ALLOW"));
        project.run(&["revoke", "--token", &url]).ok();
        for url in [url, format!("{SITE}{renewed}")] {
            assert_eq!(project.run(&["check", "--json", &url]).json()["reason"], "revoked", "{url}");
        }
    }

    let acl = rig.acl("/a,b/*");
    let bare = acl.strip_prefix("__token__=").unwrap();
    assert_eq!(project.run(&["token", "inspect", bare]).json()["claims"], json!({ "exp": rig.exp(), "acl": "/a,b/*" }));
    assert!(project.run(&["check", "/a,b/c", "--token", bare]).ok().contains("`edgeauth` in a header"));
    assert!(project.run(&["revoke", "--token-id", bare]).error().contains("whole token"));
    let said = project.run(&["check", &format!("/b?{}", rig.link("/a"))]).stdout;
    assert!(said.contains(&format!("the hash is not that of `/b{} $secret`", rig.exp())), "{said}");
}

#[test]
fn a_format_that_the_policy_lacks_can_still_be_inspected() {
    let (rig, project) = (Rig::new("", ""), Project::sample());
    project.add_issuer("akamai", "edgeauth", "", "00ff", &[]);
    let cookies = format!("CloudFront-{}", rig.custom(&rig.statement("*")).replace('&', "; CloudFront-"));
    for (pasted, format) in [(cookies, "cloudfront"), (format!("/a?{}", rig.link("/a")), "secure_link")] {
        let shown = project.run(&["token", "inspect", &pasted]).json();
        assert_eq!((&shown["format"], &shown["claims"]["exp"]), (&json!(format), &json!(rig.exp())));
    }
}

#[test]
fn minting_takes_the_one_cat_issuer_and_refuses_the_others() {
    let project = Rig::new("", "").project;
    let token = project.run(&["token", "mint", "--path", "/vod/"]).ok();
    project.run(&["check", "/vod/a", "--token", &token]).ok();
    project.run(&["keys", "rotate"]).ok();
    let case = "version = 1\n[[case]]\nname = 'a'\nurl = '/a'\nexpect.reason = 'ok'\ntoken.paths = '/'\n";
    project.write("policy.cases.toml", case);
    project.run(&["policy", "test", "policy.cases.toml"]).ok();

    project.write("policy.cases.toml", format!("{case}token.issuer = 'login'"));
    let commands: [&[&str]; 4] = [
        &["token", "mint", "--path", "/", "--issuer", "login"],
        &["keys", "rotate", "--issuer", "akamai"],
        &["service", "--issuer", "aws"],
        &["policy", "test", "policy.cases.toml"],
    ];
    commands.iter().for_each(|command| assert!(project.run(command).error().contains("cannot mint"), "{command:?}"));
}
