//! What doctor keeps to itself: it asks no host that it was not given, and prints no secret.

use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, response};

use super::rig::{Clinic, DASH, HLS, MASTER, MPD, Report, SECRET};

#[test]
fn another_host_sees_no_request_until_it_is_allowed_and_then_no_token() {
    let (clinic, other) = (Clinic::new(&HLS), Origin::new(|_| response(200, &[], [7; 16])));
    let site = other.url();
    clinic.edit("stream_0.m3u8", "film.key", &format!("{site}/film.key"));
    clinic.edit("stream_0.m3u8", "stream_02.ts", &format!("//{}/advert.ts", other.address));
    clinic.edit("stream_2.m3u8", "stream_20.ts", "file:///film.ts");
    clinic.plant("stream_10.ts", response(302, &[("location", &format!("{site}/moved.ts"))], ""));
    clinic.project.extend_policy("[renewal]\nwindow = 300\n[client]\nscheme = 'http'");
    let (edge, token) = (Edge::watching(&clinic.project), clinic.token(&["--ttl", "100"]));
    let (url, header) = (edge.url(&token, MASTER), format!("CTA-Common-Access-Token: {token}"));

    for url in [MASTER, &url] {
        let mut command = clinic.project.command(&["doctor", url, "-H", &header]);
        let proxies = ["http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY", "ALL_PROXY"];
        let output = command
            .envs(proxies.map(|name| (name, &site)))
            .env_remove("no_proxy")
            .env_remove("NO_PROXY")
            .output()
            .unwrap();
        let said = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success() && said.contains(&format!("--allow-host {}", other.address)), "{said}");
        assert!(other.take().is_empty());
    }
    let report =
        clinic.doctor(&[&url, "-H", &header, "--cookie", "mine=1", "--allow-host", &other.address.to_string()]);
    assert_eq!(report.fails(&[]).codes("not_checked"), ["not_followed"]);
    let asked = other.take();
    assert!(["/film.key", "/advert.ts", "/moved.ts"].iter().all(|name| asked.iter().any(|it| it.target == *name)));
    assert!(asked.iter().all(|it| it.headers.iter().all(|(name, _)| !name.contains("token") && name != "cookie")));
}

#[test]
fn a_policy_stands_in_for_the_public_host_and_the_geo_service() {
    let (clinic, other) = (Clinic::new(&DASH), Origin::echo());
    clinic
        .project
        .extend_policy(&format!("[geo]\nservice = '{}/geo'\n[[route]]\npath = '/vod/*/'\nvpn = 'warn'", other.url()));
    let public = format!("http://localhost:{}{MPD}", other.address.port());
    clinic.doctor(&[&public, "--policy", "policy.toml"]).expect(&[], &[]);
    assert!(other.take().is_empty());

    clinic.edit("manifest.mpd", "<Period", &format!("<BaseURL>{}/</BaseURL><Period", other.url()));
    clinic.doctor(&[MPD]).fails(&["nothing_checked"]).says("other_host", "count", "12");
    assert!(other.take().is_empty());
}

#[test]
fn no_secret_is_printed() {
    let clinic = Clinic::new(&HLS);
    let query = "hdnts=exp=1~hmac=hush01&Signature=hush02&Policy=hush03&md5=hush04&sig=hush05&hush06";
    clinic.edit("stream_0.m3u8", "stream_00.ts", &format!("gone.ts?{query}"));
    clinic.edit("stream_0.m3u8", "stream_03.ts", "https://me:hush07@other.invalid/exp=1~hmac=hush08/a.ts;t=hush09");
    clinic.edit("stream_1.m3u8", ".ts", &format!(".ts?{query}"));
    let token = clinic.token(&[]);
    let bound = clinic.token(&["--claim", r#"catu={"4":{"0":"a=b"}}"#]);
    let named = clinic.token(&["-H", "X-Pin: 1"]);
    for start in [format!("/cat/{token}"), format!("/cat/{bound}"), format!("/cat/{named}"), clinic.opened("")] {
        let url = format!("{start}{MASTER}?{query}");
        for format in [&["--json"][..], &[]] {
            let run = clinic
                .project
                .run(&[&["doctor", &url, "-H", "X-Pin: hush10", "--cookie", "a=hush11"], format].concat());
            let said = run.stdout + &run.stderr;
            assert_eq!(run.code, 1, "{said}");
            assert!(["hush", SECRET, &token[..40], &bound[..40]].iter().all(|secret| !said.contains(secret)), "{said}");
        }
    }
    for arguments in [&[MASTER, "-H", "hush12"][..], &["https://me:hush13@cdn.invalid/"], &["cdn.invalid/?sig=hush14"]]
    {
        assert!(!clinic.project.run(&[&["doctor"], arguments].concat()).error().contains("hush"));
    }
    Report::of(clinic.project.run(&["doctor", "--json", &format!("/cat/{named}{MASTER}")])).fails(&["header"]);
}
