//! The second origin.

use std::time::Duration;

use catgate_core::{FetchError, ORIGIN_TIMEOUT};

use super::rig::{Answer, ORIGINS, Rig, answer, has_flag, route, urls};

fn rig(settings: &[&str]) -> Rig {
    Rig::new("", &format!("{ORIGINS}standby = 'plain'{}", route("/vod/*/", &[&["origin = 'web'"], settings].concat())))
}

#[test]
fn only_a_failure_of_the_first_origin_calls_for_it() {
    let rig = rig(&[]);
    let outcomes: [(fn() -> Answer, bool); 7] = [
        (|| Err(FetchError::Unreachable), true),
        (|| Err(FetchError::Timeout), true),
        (|| answer(500, &[], ""), true),
        (|| answer(503, &[], ""), true),
        (|| answer(404, &[], ""), false),
        (|| answer(403, &[], ""), false),
        (|| answer(200, &[], ""), false),
    ];
    for (first, is_failure) in outcomes {
        let served = rig.send("GET", "/cat/{token}/vod/t/a.ts", &[("range", "bytes=0-1")], &|asked| {
            if asked.url.starts_with("https://web.") { first() } else { answer(206, &[], "ok") }
        });
        assert_eq!([served.body == b"ok", has_flag(&served, "standby"), served.asked.len() == 2], [is_failure; 3]);
        assert!(served.asked.iter().all(|asked| asked.headers.text("range").is_some()));
    }
}

#[test]
fn both_together_take_no_longer_than_one_origin_may() {
    let rig = rig(&[]);
    for (file, patience) in [("a.ts", Duration::from_secs(3)), ("a.m3u8?_HLS_msn=7", ORIGIN_TIMEOUT / 2)] {
        let served = rig.send("GET", &format!("/cat/{{token}}/vod/t/{file}"), &[], &|_| Err(FetchError::Timeout));
        let timeouts: Vec<_> = served.asked.iter().map(|asked| (asked.timeout, asked.body_timeout())).collect();
        assert_eq!(timeouts, [(patience, ORIGIN_TIMEOUT), (ORIGIN_TIMEOUT - patience, ORIGIN_TIMEOUT)]);
        assert_eq!((served.status, has_flag(&served, "standby")), (504, true));
    }
}

#[test]
fn a_variant_comes_from_the_origin_that_gave_its_sidecar() {
    let rig = rig(&["watermark = { segments = '*.mp4', sidecar = true, a = '{dir}/a/{file}', b = '{dir}/b/{file}' }"]);
    for (is_down, expected) in [(false, vec!["web", "web"]), (true, vec!["web", "plain", "plain"])] {
        let served =
            rig.send("GET", "/cat/{token}/vod/t/1.mp4", &[], &|asked| match asked.url.contains("//web.") && is_down {
                true => Err(FetchError::Unreachable),
                false => answer(200, &[], hex::decode("a201010281a1061821").unwrap()),
            });
        let hosts: Vec<_> =
            urls(&served).iter().map(|url| url["https://".len()..].split('.').next().unwrap()).collect();
        assert_eq!((served.status, hosts, has_flag(&served, "standby")), (200, expected, is_down));
        assert!(
            served.asked.iter().all(|asked| asked.headers.text("x-edge").is_some() == asked.url.contains("//web."))
        );
    }
}
