//! Real players in Chromium, with third-party cookies blocked. `docs/tested.md` has the table of these runs.

use catgate_tests::broadcast::{self, LIVE, LOW_LATENCY, ON_DEMAND, WATCHED_SECONDS};
use catgate_tests::browser::Browser;
use catgate_tests::cinema::{
    self, ABSOLUTE, CLIP_SECONDS, Cinema, DASH, FILM_SECONDS, FRAME_RATE, HLS, LIFETIME, RENEWAL, Viewing,
};
use catgate_tests::{origin, tools};
use serde_json::{Value, json};

type Player = (&'static str, &'static str);

const NATIVE: Player = ("native", HLS);
const SCRIPTED: [Player; 4] = [("hls.js", HLS), ("shaka", HLS), ("shaka", DASH), ("dash.js", DASH)];
const ALL: [Player; 5] = [SCRIPTED[0], SCRIPTED[1], SCRIPTED[2], SCRIPTED[3], NATIVE];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Carrier {
    Path,
    Query,
    Header,
    Cookie,
}

/// One player's attempt at one title.
struct Run<'c> {
    cinema: &'c Cinema,
    player: Player,
    title: String,
    mint: String,
    carrier: Carrier,
    /// The edge is on the page's own site, and the player is told to send cookies.
    is_first_party: bool,
    /// Seconds after which the viewer leaves.
    watches: Option<u64>,
}

impl<'c> Run<'c> {
    /// With the token in the path, from another site.
    fn new(cinema: &'c Cinema, player: Player, name: &str, mint: &str) -> Self {
        let title = format!("{name}-{}-{}", player.0, player.1).replace('.', "-");
        Self { cinema, player, title, mint: mint.into(), carrier: Carrier::Path, is_first_party: false, watches: None }
    }

    fn to_json(&self) -> Value {
        // A host each, so that runs share no cookies or connections.
        let site = if self.is_first_party { "app" } else { "cdn" };
        let base = format!("http://{}.{site}.localhost:{}", self.title, self.cinema.edge.address.port());
        let path = format!("/vod/{}/{}", self.title, self.player.1);
        let mint = [vec![tools::catgate().display().to_string()], cinema::mint(&self.title, &self.mint)].concat();
        json!({
            "player": self.player.0,
            "url": match self.carrier {
                Carrier::Path => format!("{base}/cat/{{token}}{path}"),
                Carrier::Query => format!("{base}{path}?CAT={{token}}"),
                Carrier::Header | Carrier::Cookie => format!("{base}{path}"),
            },
            "mint": mint,
            "folder": self.cinema.project.path("."),
            "sendsHeader": self.carrier == Carrier::Header,
            "setsCookie": self.carrier == Carrier::Cookie,
            "watches": self.watches,
            "isLowLatency": self.title.starts_with(LOW_LATENCY),
            "sendsCookies": self.is_first_party,
        })
    }

    /// The player showed the whole title with no error, and the edge refused it nothing.
    #[track_caller]
    fn assert_played(&self, ending: &Value) -> Viewing {
        let viewing = self.cinema.viewing(&self.title);
        let story = format!("{}: {ending}\n{}", self.title, viewing.summary());
        assert!(ending["error"].is_null(), "{story}");
        assert_eq!(ending["isNative"], self.player == NATIVE, "{story}");
        assert!(ending["seconds"].as_f64().unwrap() > self.cinema.seconds as f64 - 0.5, "{story}");
        assert!(ending["frames"].as_u64().unwrap() > (self.cinema.seconds - 1) * FRAME_RATE, "{story}");
        viewing.assert_complete();
        viewing
    }

    #[track_caller]
    fn assert_cut_off(&self, ending: &Value, reason: &str) {
        let viewing = self.cinema.viewing(&self.title);
        let story = format!("{}: {ending}\n{}", self.title, viewing.summary());
        assert_eq!(viewing.refusals(), [reason], "{story}");
        let seconds = ending["seconds"].as_f64().unwrap();
        assert!(seconds > 0.0 && seconds < self.cinema.seconds as f64 - 1.0, "{story}");
    }
}

/// Plays the runs side by side from a page on `port`, and pairs each with how it ended.
fn play<'r, 'c>(browser: &Browser, port: u16, runs: &'r [Run<'c>]) -> Vec<(&'r Run<'c>, Value)> {
    let report =
        browser.run("play.js", &json!({ "port": port, "runs": Value::from_iter(runs.iter().map(Run::to_json)) }));
    assert_eq!(report["cookies"], json!({ "firstParty": true, "thirdParty": false }));
    runs.iter().enumerate().map(|(index, run)| (run, report["endings"][index].clone())).collect()
}

/// A port for the page, and the policy that lets it send cookies.
fn trusted_page() -> (u16, String) {
    let port = origin::closed_port().port();
    (port, format!("[cors]\norigins = [\"http://www.app.localhost:{port}\"]"))
}

fn short() -> String {
    format!("--ttl {LIFETIME}")
}

/// Every other test asserts that the probe's cookie is held back. This shows that the browser's setting is why.
#[test]
fn the_cookie_probe_passes_where_third_party_cookies_are_allowed() {
    let report = Browser::wait_for_turn().run("play.js", &json!({ "port": 0, "runs": [], "thirdPartyCookies": true }));
    assert_eq!(report["cookies"], json!({ "firstParty": true, "thirdParty": true }));
}

#[test]
fn from_another_site_scripted_players_renew_by_header_and_the_native_one_plays_on_a_programme_token() {
    let browser = Browser::wait_for_turn();
    let cinema = Cinema::new(FILM_SECONDS, &format!("{RENEWAL}\nby = [\"header\"]"));
    let mint = |player| if player == NATIVE { "--profile programme".into() } else { short() };
    let runs = ALL.map(|player| Run::new(&cinema, player, "film", &mint(player)));
    for (run, ending) in play(&browser, 0, &runs) {
        let viewing = run.assert_played(&ending);
        assert!(viewing.lifetimes() >= 3, "{}", viewing.summary());
        for flag in ["renewal_offered", "renewed", "preflight"] {
            assert_eq!(viewing.flagged(flag) > 0, run.player != NATIVE, "{flag}\n{}", viewing.summary());
        }
    }
}

#[test]
fn on_the_same_site_each_player_renews_by_cookie() {
    let (browser, (port, cors)) = (Browser::wait_for_turn(), trusted_page());
    let cinema = Cinema::new(FILM_SECONDS, &format!("{RENEWAL}\nby = [\"cookie\"]\n{cors}"));
    let runs = ALL.map(|player| Run { is_first_party: true, ..Run::new(&cinema, player, "film", &short()) });
    for (run, ending) in play(&browser, port, &runs) {
        let viewing = run.assert_played(&ending);
        assert!(viewing.lifetimes() >= 3 && viewing.flagged("renewed") > 0, "{}", viewing.summary());
    }
}

#[test]
fn with_no_renewal_that_it_can_use_each_player_is_cut_off() {
    let browser = Browser::wait_for_turn();
    let (plain, renewing) = (Cinema::new(FILM_SECONDS, ""), Cinema::new(FILM_SECONDS, RENEWAL));
    let mut runs = Vec::from(ALL.map(|player| Run::new(&plain, player, "film", &short())));
    // It is offered both a header and a cookie.
    runs.push(Run::new(&renewing, NATIVE, "film", &short()));
    for (run, ending) in play(&browser, 0, &runs) {
        run.assert_cut_off(&ending, "expired");
        assert_eq!(run.cinema.viewing(&run.title).flagged("renewal_offered") > 0, std::ptr::eq(run.cinema, &renewing));
    }
}

/// Each segment's URL comes from the manifest, which still has the first token.
#[test]
fn a_redirect_does_not_carry_any_player_through_an_on_demand_title() {
    let browser = Browser::wait_for_turn();
    let cinema = Cinema::new(FILM_SECONDS, "");
    let runs = ALL.map(|player| Run::new(&cinema, player, "film", &format!("{} --renew redirect", short())));
    for (run, ending) in play(&browser, 0, &runs) {
        run.assert_cut_off(&ending, "expired");
        let viewing = cinema.viewing(&run.title);
        assert!(viewing.flagged("renewed") > 0, "no redirect was followed:\n{}", viewing.summary());
    }
}

#[test]
fn a_query_token_is_handed_over_to_the_path() {
    let (browser, cinema) = (Browser::wait_for_turn(), Cinema::new(CLIP_SECONDS, ""));
    let runs = ALL.map(|player| Run { carrier: Carrier::Query, ..Run::new(&cinema, player, "clip", "") });
    for (run, ending) in play(&browser, 0, &runs) {
        assert!(run.assert_played(&ending).flagged("handover") > 0);
    }
}

#[test]
fn a_query_token_is_handed_over_to_a_first_party_cookie() {
    let (browser, (port, cors)) = (Browser::wait_for_turn(), trusted_page());
    let cinema = Cinema::new(CLIP_SECONDS, &format!("[manifests]\nhandover = \"cookie\"\n{cors}"));
    let runs = ALL.map(|player| Run {
        carrier: Carrier::Query,
        is_first_party: true,
        ..Run::new(&cinema, player, "clip", "")
    });
    for (run, ending) in play(&browser, port, &runs) {
        assert!(run.assert_played(&ending).flagged("handover") > 0);
    }
}

#[test]
fn absolute_urls_keep_the_path_token() {
    let (browser, cinema) = (Browser::wait_for_turn(), Cinema::new(CLIP_SECONDS, ""));
    for (run, ending) in play(&browser, 0, &ALL.map(|player| Run::new(&cinema, player, ABSOLUTE, ""))) {
        run.assert_played(&ending);
    }
}

#[test]
fn scripted_players_send_the_token_in_a_header() {
    let (browser, cinema) = (Browser::wait_for_turn(), Cinema::new(CLIP_SECONDS, ""));
    let runs = SCRIPTED.map(|player| Run { carrier: Carrier::Header, ..Run::new(&cinema, player, "clip", "") });
    for (run, ending) in play(&browser, 0, &runs) {
        assert!(run.assert_played(&ending).flagged("preflight") > 0);
    }
}

/// Each player, with the token in the path, a header and a cookie, on manifests that name the origin and its base path.
fn play_across_a_renewal(kind: &str, players: &[Player]) -> Vec<Viewing> {
    let (browser, (port, cors)) = (Browser::wait_for_turn(), trusted_page());
    let cinema = broadcast::start(&cors);
    let run = |player, carrier| Run {
        carrier,
        is_first_party: carrier == Carrier::Cookie,
        watches: Some(WATCHED_SECONDS),
        ..Run::new(&cinema, player, &format!("{kind}-{carrier:?}").to_lowercase(), &short())
    };
    let carriers = [Carrier::Path, Carrier::Header, Carrier::Cookie];
    let runs: Vec<_> = players.iter().flat_map(|&player| carriers.map(|carrier| run(player, carrier))).collect();
    let judge = |(run, ending): (&Run, Value)| {
        let viewing = cinema.viewing(&run.title);
        let story = format!("{}: {ending}\n{}", run.title, viewing.summary());
        assert!(ending["error"].is_null() && ending["isNative"] == false, "{story}");
        assert!(ending["seconds"].as_f64().unwrap() >= WATCHED_SECONDS as f64, "{story}");
        viewing.assert_renewed_through(WATCHED_SECONDS);
        viewing
    };
    play(&browser, port, &runs).into_iter().map(judge).collect()
}

#[test]
fn an_on_demand_title_that_names_the_origin_plays_on_each_carrier() {
    play_across_a_renewal(ON_DEMAND, &SCRIPTED[..3]);
}

#[test]
fn a_live_channel_that_names_the_origin_plays_on_each_carrier() {
    play_across_a_renewal(LIVE, &SCRIPTED[..3]);
}

#[test]
fn a_low_latency_channel_that_names_the_origin_plays_in_parts_on_each_carrier() {
    for viewing in play_across_a_renewal(LOW_LATENCY, &SCRIPTED[..2]) {
        assert!(viewing.asked_for("/seg_") > viewing.asked_for("/whole_"), "{}", viewing.summary());
    }
}
