//! The licence agrees with the edge.

use std::net::IpAddr;

use catgate_control::policy::Policy;
use catgate_core::location::Location;
use catgate_core::{Edge, FetchError, Host, OriginRequest, Reason, Request, Response, StoreError, block_on, explain};
use catgate_service::{MintRequest, Service, Settings, Viewer};
use catgate_tests::content::{Shop, outcome};
use catgate_tests::service::eventually;
use serde_json::{Value, json};

use super::{lenient, pick, rights};

const IN_FRANCE: &str = "[[geo.override]]\nip = '127.0.0.0/8'\ncountry = 'FR'";

fn shop(routes: &str, files: &[(&str, &[(&str, &str)])]) -> (Shop, String) {
    let project = lenient(&format!("{routes}\n{IN_FRANCE}"));
    files.iter().for_each(|(name, titles)| project.write(name, rights(titles)));
    let shop = Shop::open(project);
    shop.sell("alice", "film");
    let (kid, _) = shop.new_key("film");
    (shop, kid)
}

fn token(shop: &Shop, mut request: Value) -> String {
    (request["account"], request["title"]) = ("alice".into(), "film".into());
    shop.api.mint(request)["token"].as_str().unwrap().into()
}

#[test]
fn a_title_that_leaves_the_rights_file_is_still_refused() {
    let routes = "[[route]]\npath = '/trailers/*/'\n[[route]]\npath = '/vod/*/'\nrights = 'rights.json'";
    let (shop, kid) = shop(routes, &[("rights.json", &[("film", "GB")])]);
    let token = token(&shop, json!({ "paths": ["/trailers/film/", "/vod/film/"] }));
    assert_eq!(shop.outcome(&token, &kid), "403 geo");
    shop.project.write("rights.json", rights(&[("film", "FR")]));
    eventually("the film plays in France", || shop.outcome(&token, &kid) == "granted");
    shop.project.write("rights.json", rights(&[("other", "FR")]));
    eventually("the film is refused again", || shop.outcome(&token, &kid) == "403 geo");
}

#[test]
fn a_title_with_no_windows_is_refused_where_an_unlisted_one_is_licensed() {
    let routes = "[[route]]\npath = '/free/*/'\n[[route]]\npath = '/vod/*/'\nrights = 'rights.json'";
    for (listed, expected) in [(("film", ""), "403 forbidden"), (("other", "FR"), "granted")] {
        let (shop, kid) = shop(routes, &[("rights.json", &[listed, ("third", "FR")])]);
        assert_eq!(shop.outcome(&token(&shop, json!({ "paths": "/free/film/" })), &kid), expected);
    }
}

#[test]
fn a_viewer_who_may_see_only_hd_gets_the_key() {
    let routes =
        "[[route]]\npath = '/vod/*/'\nrights = 'hd.json'\n[[route]]\npath = '/vod/*/uhd/'\nrights = 'uhd.json'";
    let (shop, kid) = shop(routes, &[("hd.json", &[("film", "GB FR")]), ("uhd.json", &[("film", "GB")])]);
    let ask = |path| shop.outcome(&token(&shop, json!({ "paths": path })), &kid);
    assert_eq!(["/vod/film/", "/vod/film/uhd/"].map(ask), ["granted", "403 geo"]);
}

#[test]
fn a_token_for_another_cdn_gets_the_key() {
    let (shop, kid) = shop("[[route]]\npath = '/vod/*/'", &[]);
    for format in ["cwt", "jws"] {
        let token = token(&shop, json!({ "paths": "/vod/film/", "cdn": "akamai", "format": format }));
        assert_eq!(shop.outcome(&token, &kid), "granted");
    }
}

#[test]
fn a_token_gets_the_key_and_a_lease_of_each_title_that_it_names() {
    let (shop, _) = shop("[[route]]\npath = '/vod/*/'", &[]);
    shop.sell("alice", "sequel");
    let ((kid, _), device_key) = (shop.new_key("sequel"), catgate_core::text::to_base64([9; 32]));
    let token = token(&shop, json!({ "paths": ["/vod/film/", "/vod/sequel/"] }));
    assert_eq!(outcome(shop.license(&token, "lease", json!({ "kids": [kid], "device_key": device_key }))), "granted");
    let record = shop.api.audit("kind=license").pop().unwrap();
    assert_eq!(record["title"], "sequel");
    let check_in = json!({ "id": record["lease"], "device_key": device_key, "played": 1 });
    assert_eq!(outcome(shop.license(&token, "lease/check-in", check_in)), "granted");
}

/// Most specific first.
const ROUTES: [&str; 4] = ["/vod/*/uhd/", "/vod/*/", "/trailers/*/", "/live/*/"];
/// Each with the routes on which it names the film's folder.
const SCOPES: [(&str, &[&str]); 11] = [
    ("/vod/film/", &["/vod/*/"]),
    ("/vod/film", &["/vod/*/"]),
    ("/vod/film/uhd/", &["/vod/*/", "/vod/*/uhd/"]),
    ("/trailers/film/", &["/trailers/*/"]),
    ("/*/film/", &["/vod/*/", "/trailers/*/", "/live/*/"]),
    ("^/(vod|live)/film/", &["/vod/*/", "/live/*/"]),
    ("/", &[]),
    ("/vod/", &[]),
    ("/vod/other/", &[]),
    ("^/vod/[^/a-e]+/", &[]),
    ("^/vod/[^/f]+/", &[]),
];
const PLACES: &str = "
    [[geo.override]]\nip = '192.0.2.1/32'\ncountry = 'GB'\nnetwork = 'clean'
    [[geo.override]]\nip = '192.0.2.2/32'\ncountry = 'FR'\nnetwork = 'clean'
    [[geo.override]]\nip = '192.0.2.3/32'\ncountry = 'GB'\nnetwork = 'vpn'
    [[geo.override]]\nip = '192.0.2.4/32'\ncountry = 'DE'\nnetwork = 'clean'
";

/// A platform that has the policy's rights and overrides.
struct Platform<'a>(&'a Policy);

impl Host for Platform<'_> {
    type Body = ();

    async fn fetch(&self, _: &OriginRequest) -> Result<Response<()>, FetchError> {
        Err(FetchError::Unreachable)
    }

    async fn read_body(&self, (): (), _: usize) -> Result<Vec<u8>, FetchError> {
        Err(FetchError::Unreachable)
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.0.data.get(key).cloned().map(String::into_bytes))
    }

    async fn locate(&self, address: IpAddr) -> Option<Location> {
        Some(self.0.local_geo.override_for(address))
    }

    fn log(&self, _: &str) {}
}

struct Written {
    path: &'static str,
    is_public: bool,
    /// Whether its rights, if it has any, list the film.
    lists: Option<bool>,
}

/// The rule in the manual. `covers` and `serves` say what the edge does with the film on a route.
fn should_license(
    routes: &[Written],
    aimed: &[&str],
    covers: impl Fn(&str) -> bool,
    serves: impl Fn(&str) -> bool,
) -> bool {
    let carries = |route: &&Written| {
        route.lists.is_some_and(|lists| lists || (aimed.contains(&route.path) && covers(route.path)))
    };
    let covered = || routes.iter().filter(|route| covers(route.path));
    if routes.iter().filter(carries).any(|route| !route.is_public) {
        covered().filter(carries).any(|route| serves(route.path))
    } else if routes.iter().any(|route| route.lists == Some(true)) {
        routes.iter().any(|route| route.lists == Some(true) && serves(route.path))
    } else {
        let has_guarded = covered().any(|route| !route.is_public);
        covered().any(|route| route.is_public != has_guarded && serves(route.path))
    }
}

#[test]
fn a_viewer_is_licensed_exactly_when_their_cdn_would_serve_them_some_of_the_title() {
    let (project, mut random) = (lenient(PLACES), fastrand::Rng::with_seed(6));
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    let base = project.read("policy.toml");
    for (name, territories) in [("gb", "GB"), ("fr", "FR"), ("both", "GB FR")] {
        project.write(&format!("{name}.json"), rights(&[("film", territories)]));
    }
    project.write("none.json", rights(&[("other", "GB FR")]));
    let folders = ["/vod/film/", "/vod/film/uhd/", "/trailers/film/", "/live/film/"];
    let files: Vec<_> =
        folders.iter().flat_map(|folder| ["sd", "hd"].map(|name| format!("{folder}{name}/1.m4s"))).collect();

    let mut outcomes = [0; 2];
    for round in 0..60 {
        let (mut routes, mut text) = (Vec::new(), String::new());
        for path in ROUTES {
            if path != "/vod/*/" && random.u8(..4) == 0 {
                continue;
            }
            let file = pick(&mut random, &["", "", "", "gb", "fr", "both", "none"]);
            let is_public = path == "/trailers/*/" && random.bool();
            let lines = [
                if file.is_empty() { "" } else { &format!("rights = '{file}.json'") },
                pick(&mut random, &["", "", "vpn = 'deny'"]),
                pick(&mut random, &["", "heights = { 'sd/' = 480, 'hd/' = 1080 }", "heights = { 'hd/' = 1080 }"]),
                pick(&mut random, &["", "", "", "on_unknown = 'allow'", "report_only = ['quality', 'vpn']"]),
            ];
            text += &format!("[[route]]\npath = '{path}'\npublic = {is_public}\n{}\n", lines.join("\n"));
            routes.push(Written { path, is_public, lists: (!file.is_empty()).then_some(file != "none") });
        }
        project.write("policy.toml", format!("{base}{text}"));
        let service = Service::open(&project.path("policy.toml"), Settings::default()).unwrap();
        let policy = service.policy();
        let route_of = |file: &str| {
            policy.bundle.routes.iter().find(|route| route.path.covers_decoded(file)).map(|route| route.path.as_str())
        };

        for number in 0..10 {
            let scopes: Vec<_> = (0..random.usize(1..=2)).map(|_| pick(&mut random, &SCOPES)).collect();
            let aimed: Vec<_> = scopes.iter().flat_map(|(_, aimed)| aimed.iter().copied()).collect();
            let cdn = pick(&mut random, &["fastly", "akamai"]);
            let request = MintRequest {
                account: format!("viewer-{round}-{number}"),
                title: Some("film".into()),
                paths: scopes.iter().map(|(path, _)| path.to_string()).collect(),
                cdn: vec![cdn.into()],
                max_height: pick(&mut random, &[None, None, Some(480), Some(1080)]),
                market: pick(&mut random, &[None, Some("FR")]).map(String::from),
                user_agent: vec!["TV".into()],
                format: Some(pick(&mut random, &["cwt", "jws"]).into()),
                ..MintRequest::default()
            };
            let token = service.mint(&request, None).unwrap().token;
            let mut bundle = policy.bundle.clone();
            (bundle.cdn_id, bundle.issuers[0].audience) = (cdn.into(), cdn.into());
            let load = |bundle: &_| {
                let json = serde_json::to_string::<catgate_core::config::Bundle>(bundle).unwrap();
                Edge::load(Some(&json), Some(&policy.secrets_json()), |_| None).unwrap()
            };
            let edge = load(&bundle);
            bundle.routes.clear();
            let without_routes = load(&bundle);

            for host in 1..=5 {
                let peer = Some(IpAddr::from([192, 0, 2, host]));
                let headers = [("cta-common-access-token", token.as_str()), ("user-agent", "TV")].into_iter().collect();
                let viewer = Viewer { peer, headers, query: None };
                let reason = |edge, file: &str| {
                    let (now_ms, url) = (service.clock().now_ms(), format!("https://cdn.example.com{file}"));
                    let headers = viewer.headers.clone();
                    let request = Request { id: String::new(), now_ms, peer, method: "GET".into(), url, headers };
                    block_on(explain(Ok(edge), &request, &Platform(&policy))).record.reason
                };
                let on = |route: &str| files.iter().filter(|file| route_of(file) == Some(route)).collect::<Vec<_>>();
                let covers = |route: &str| on(route).iter().any(|file| reason(&without_routes, file) != Reason::Path);
                let serves = |route: &str| on(route).iter().any(|file| reason(&edge, file) == Reason::Ok);

                let verdict = service.judge(&viewer, Some("film")).unwrap();
                let expected = should_license(&routes, &aimed, covers, serves);
                assert_eq!(verdict.title.is_ok(), expected, "{verdict:?} for {request:?} under\n{text}");
                outcomes[usize::from(expected)] += 1;
            }
            let stranger = Viewer { peer: Some([192, 0, 2, 1].into()), ..Viewer::default() }.with_token(&token);
            assert_eq!(service.judge(&stranger, Some("film")).unwrap().reason, Some(Reason::UserAgent));
        }
    }
    assert!(outcomes.iter().all(|count| *count > 500), "{outcomes:?}");
}
