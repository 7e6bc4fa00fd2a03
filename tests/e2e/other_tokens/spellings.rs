//! Tokens and keys as libraries, browsers and people spell them.

use catgate_core::text::to_base64;
use catgate_tests::project::Project;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::rig::{Rig, SITE, edgeauth};

#[test]
fn an_edgeauth_token_plays_however_its_url_was_escaped() {
    let rig = Rig::new("", "");
    let signed = |rest: &str| edgeauth(&format!("exp={}~{rest}", rig.exp()), "");
    let as_form = utf8_percent_encode(&signed("acl=/vod/my film/*~data=a b"), NON_ALPHANUMERIC).to_string();
    for (path, token) in [
        ("/vod/my%20film/a.ts", as_form.replace("%20", "+")),
        ("/vod/caf%C3%A9/a.ts", signed("acl=/vod/café/*~id=a%40b").replace('é', "%C3%A9")),
        ("/vod/100%25/a.ts", signed("acl=/vod/100%/*")),
    ] {
        assert_eq!(rig.reason(path, &format!("__token__={token}")), "ok", "{token}");
        assert_eq!(rig.reason("/vod/other/a.ts", &format!("__token__={token}")), "path");
    }
}

#[test]
fn a_canned_url_may_mix_escaped_and_plain_marks_and_is_revoked_under_either_scheme() {
    let (rig, query) = (Rig::new("", ""), "t=it's&u=a%2Fb&v=`");
    let query = format!("{query}&{}", rig.canned(&format!("{SITE}/vod/a.ts?{query}")));
    let served = rig.get(&format!("/vod/a.ts?{query}"), &[]);
    assert_eq!(served.reason(), "ok");
    let pasted = format!("http://cdn.example.com/vod/a.ts?{query}");
    assert!(served.line.contains(&catgate_control::pasted::token_id(&pasted, &rig.core.bundle().carriers).unwrap()));
}

#[test]
fn a_signature_that_ran_into_the_path_is_not_logged() {
    let rig = Rig::new("", "");
    for (query, name) in [(rig.link("/a.ts"), "md5="), (rig.canned("x"), "Signature=")] {
        let secret = &query.split_once(name).unwrap().1[..16];
        for joint in ["&", "%3F"] {
            let line = rig.get(&format!("/a.ts{joint}{query}"), &[]).line;
            assert!(line.contains("/a.ts") && !line.contains(secret), "{line}");
        }
    }
}

#[test]
fn a_public_key_without_pem_markers_is_never_taken_for_a_secret() {
    for (kind, kty) in [("2048", "RSA"), ("EC", "EC"), ("ED25519", "OKP")] {
        let project = Project::sample();
        project.private_key("key.pem", kind);
        let der = project.openssl("pkey -in key.pem -pubout -outform DER");
        for (name, text) in [("base64", to_base64(&der)), ("hex", hex::encode(&der))] {
            project.add_issuer(name, "jwt", "audience = 'video'", &text, &["--kid", name]);
            let set: serde_json::Value = serde_json::from_str(&project.read(&format!("{name}.jwks.json"))).unwrap();
            assert_eq!(set["keys"][0]["kty"], kty);
        }
    }
}

#[test]
fn a_composite_by_name_is_not_ignored_where_the_issuer_has_no_labels() {
    let mint = ["token", "mint", "--path", "/live/", "--claim", r#"nor=[{"geohash": ["gcpu"]}]"#];
    assert!(Project::sample().run(&mint).error().contains("claim_labels"));
}
