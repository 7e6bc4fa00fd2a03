//! ffmpeg as a player. The browser's players are in `outside/players.rs`.

use catgate_tests::broadcast::{self, KINDS, WATCHED_SECONDS};
use catgate_tests::cinema::{self, ABSOLUTE, CLIP_SECONDS, Cinema, FILM_SECONDS, HLS, LIFETIME, RENEWAL};
use catgate_tests::tools::decoded_frames;

const IN_PATH: &str = "/cat/{token}/vod/{title}/{manifest}";
const IN_QUERY: &str = "/vod/{title}/{manifest}?CAT={token}";
const BARE: &str = "/vod/{title}/{manifest}";

/// Whether ffmpeg decoded the same frames as it does from the files. It skips a refused segment without failing.
fn plays(cinema: &Cinema, title: &str, target: &str, mint: &str, options: &[&str]) -> bool {
    let original = decoded_frames(&cinema.original(), &[]).unwrap();
    assert!(original.len() as u64 > cinema.seconds * cinema::FRAME_RATE);

    let mint = cinema::mint(title, mint);
    let token = cinema.project.run(&mint.iter().map(String::as_str).collect::<Vec<_>>()).ok();
    let fill = |text: &str| text.replace("{title}", title).replace("{manifest}", HLS).replace("{token}", &token);
    let options: Vec<_> = options.iter().map(|option| fill(option)).collect();
    let url = format!("http://{}{}", cinema.edge.address, fill(target));
    decoded_frames(&url, &options.iter().map(String::as_str).collect::<Vec<_>>()) == Ok(original)
}

#[test]
fn ffmpeg_outlasts_three_lifetimes_by_cookie_or_on_a_programme_token_and_not_otherwise() {
    let renewing = Cinema::new(FILM_SECONDS, &format!("{RENEWAL}\nby = [\"cookie\"]"));
    let plain = Cinema::new(FILM_SECONDS, "");
    let short = format!("--ttl {LIFETIME}");
    let runs = [
        (&renewing, "cookie", short.clone()),
        (&plain, "programme", "--profile programme".into()),
        (&plain, "unrenewed", short.clone()),
        (&plain, "header", format!("{short} --renew header")),
        (&plain, "redirect", format!("{short} --renew redirect")),
    ];
    let played = std::thread::scope(|scope| {
        let threads =
            runs.each_ref().map(|(cinema, title, mint)| scope.spawn(|| plays(cinema, title, IN_PATH, mint, &[])));
        threads.map(|thread| thread.join().unwrap())
    });

    for ((cinema, title, _), played) in runs.into_iter().zip(played) {
        let viewing = cinema.viewing(title);
        if matches!(title, "cookie" | "programme") {
            viewing.assert_complete();
            assert!(played && viewing.lifetimes() >= 3, "{}", viewing.summary());
            assert_eq!(viewing.flagged("renewed") > 0, title == "cookie");
        } else {
            assert_eq!((played, viewing.refusals()), (false, vec!["expired"]), "{title}");
        }
    }
}

#[test]
fn ffmpeg_plays_on_each_carrier() {
    let cinema = Cinema::new(CLIP_SECONDS, "");
    for (title, target, options) in [
        ("path", IN_PATH, &[][..]),
        (ABSOLUTE, IN_PATH, &[]),
        ("query", IN_QUERY, &[]),
        ("header", BARE, &["-headers", "CTA-Common-Access-Token: {token}\r\n"]),
    ] {
        assert!(plays(&cinema, title, target, "", options), "{}", cinema.viewing(title).summary());
        cinema.viewing(title).assert_complete();
    }

    cinema.project.extend_policy("[manifests]\nhandover = \"cookie\"");
    assert!(plays(&cinema, "cookie", IN_QUERY, "", &[]), "{}", cinema.viewing("cookie").summary());
    cinema.viewing("cookie").assert_complete();
}

/// ffmpeg returns no header, so under each carrier it renews by cookie.
#[test]
fn ffmpeg_plays_live_and_on_demand_from_manifests_that_name_the_origin() {
    let cinema = broadcast::start("");
    let play = |title: String, carrier| {
        let mint = cinema::mint(&title, &format!("--ttl {LIFETIME}"));
        let token = cinema.project.run(&mint.iter().map(String::as_str).collect::<Vec<_>>()).ok();
        let (address, seconds) = (cinema.edge.address, WATCHED_SECONDS.to_string());
        let (prefix, option, value) = match carrier {
            "path" => (format!("/cat/{token}"), "-user_agent", "ffmpeg".into()),
            "header" => (String::new(), "-headers", format!("CTA-Common-Access-Token: {token}\r\n")),
            _ => (String::new(), "-cookies", format!("CAT={token}; path=/; domain={address}")),
        };
        let url = format!("http://{address}{prefix}/vod/{title}/{HLS}");
        let frames = decoded_frames(&url, &["-t", &seconds, option, &value]).unwrap();
        let pictures = frames.iter().filter(|frame| frame.starts_with("0,")).count() as u64;
        assert!(pictures >= (WATCHED_SECONDS - 1) * cinema::FRAME_RATE, "{title}: {pictures} frames");
        cinema.viewing(&title).assert_renewed_through(WATCHED_SECONDS);
    };
    std::thread::scope(|scope| {
        for (kind, carrier) in
            KINDS.into_iter().flat_map(|kind| ["path", "header", "cookie"].map(|carrier| (kind, carrier)))
        {
            scope.spawn(move || play(format!("{kind}-{carrier}"), carrier));
        }
    });
}
