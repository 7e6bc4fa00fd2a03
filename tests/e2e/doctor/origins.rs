//! Policies with several origins, and policies that observe.

use super::rig::{Clinic, DASH, HLS, MASTER, MPD, SECRET};

#[test]
fn each_origin_of_a_stream_is_walked_and_tried_round_the_edge() {
    let (clinic, second, spare) = (Clinic::new(&DASH), Clinic::new(&HLS), Clinic::new(&HLS));
    let origin = |name: &str, at: &Clinic| {
        format!(
            "[origins.{name}]\nurl = '{}'\nauth = {{ header = 'X-Secret', secret_file = 'origin.secret' }}",
            at.origin.url()
        )
    };
    clinic.project.extend_policy(&format!(
        "{}\nstandby = 'spare'\n{}\n[[route]]\npath = '/vod/*/'\n\
         [[route]]\npath = '/vod/*/'\nhost = 'films.example.com'\norigin = 'second'",
        origin("second", &second),
        origin("spare", &spare)
    ));
    clinic.doctor(&[MPD]).expect(&[], &[]);
    assert!(second.asked().is_empty());
    clinic.doctor(&[MASTER]).fails(&["not_found"]);
    clinic.doctor(&[MASTER, "-H", "Host: films.example.com"]).expect(&[], &[]);

    let arguments = [&(second.origin.url() + MASTER), "--policy", "policy.toml"];
    let report = clinic.doctor(&arguments);
    assert_eq!(report.expect(&[], &[]).check("origin"), "pass");
    assert!(
        report.0["proposal"]["routes"].as_str().unwrap().contains("host = \"films.example.com\"\norigin = \"second\"")
    );
    let open = spare.opened(MASTER);
    clinic.doctor(&arguments).expect(&[], &["origin_open"]).says("origin_open", "references", &open);
    assert!(spare.origin.take().iter().all(|asked| asked.headers.text("x-secret").is_none()));
}

#[test]
fn a_buckets_refusal_is_told_without_its_credential() {
    let clinic = Clinic::new(&HLS);
    clinic.project.write("azure.sas", format!("sp=r&sig={SECRET}"));
    let url = clinic.origin.url();
    let policy = clinic.project.read("policy.toml").replace(&url, "https://origin.invalid");
    clinic.project.write("policy.toml", policy);
    clinic.project.extend_policy(&format!(
        "[origins.azure]\nurl = '{url}'\nquery_file = 'azure.sas'\n[[route]]\npath = '/vod/*/'\norigin = 'azure'"
    ));
    let report = clinic.doctor(&[MASTER]);
    assert!(!report.fails(&["origin_error"]).says("origin_error", "detail", "403").0.to_string().contains(SECRET));
    clinic.opened("");
    clinic.asked();
    clinic.doctor(&[MASTER]).expect(&[], &["origin_open"]);
    assert!(clinic.asked().contains(&"master.m3u8".into()));
}

#[test]
fn an_observing_policy_says_what_enforcing_would_refuse() {
    let clinic = Clinic::new(&HLS);
    clinic.project.write("policy.toml", format!("mode = 'observe'\n{}", clinic.project.read("policy.toml")));
    clinic.edit("stream_0.m3u8", "film.key", "/keys/1");
    clinic.shelf().files.insert("/keys/1".into(), vec![7; 16]);
    clinic.doctor(&[MASTER]).fails(&["path"]).says("path", "cause", "only observes");
    clinic.opened("");
    clinic.doctor(&[MASTER]).expect(&[], &["origin_open", "unguarded", "would_deny"]).says(
        "would_deny",
        "cause",
        "`path`",
    );
    std::fs::remove_dir_all(clinic.project.path("private")).unwrap();
    clinic.doctor(&[MASTER]).fails(&[]).says("would_deny", "cause", "`no_token`");
}
