//! The titles that a scope is said to reach, held against what the edge serves.

use std::collections::BTreeSet;
use std::sync::Arc;

use catgate_control::mint::TokenSpec;
use catgate_control::reach::Atlas;
use catgate_control::time;
use catgate_core::config::{PathSyntax, Route};
use catgate_core::token::Encoding;
use catgate_core::url::NormalPath;
use catgate_tests::native::Native;
use catgate_tests::project::Project;

use super::pick;

/// Each with the titles that it may be given. Where one has none, any star in it is at the second folder.
const ROUTES: [(&str, &[&str]); 11] = [
    ("/", &[""]),
    ("/vod/", &["", "all"]),
    ("/vod/*/", &["", "", "{1}"]),
    ("/vod/*/hd/", &["", "{1}-hd"]),
    ("/vod/t_*/", &["", "vod_{1}"]),
    ("/vod/film/", &["", "feature"]),
    ("/vod/film/hd", &[""]),
    ("/vod/a(*)/", &["a{1}"]),
    ("/live/*/", &[""]),
    ("/live/*/*/", &["{1}", "{2}"]),
    ("/*/t_*/hd/", &["{2}"]),
];
const PREFIXES: [&[&str]; 4] = [
    &["/vod", "/vod", "/live", "/*", "/v*"],
    &["/film", "/f%69lm", "/t_1", "/a(1)", "/a%281%29", "/Film", "/*", "/t_*", "/*_1", ""],
    &["", "", "/hd", "/*"],
    &["/", "/", ""],
];
const REGEXES: [&[&str]; 3] = [
    &["^/vod", "^/(vod|live)", "^/[^/]+", "^/v.d", "^/live/t_1/|/vod"],
    &["/film", "/(film|t_1)", "/t_[12]", r"/a\(1\)", "/a%281%29", "/[a-m]+", "/[fF]ilm", "/t_.*", "(/film)?"],
    &["/", "/.*", "(/|$)", "/hd/", r"/[^/]+/zz$", ""],
];
/// `zz` stands for the names that no route or scope has.
const FOLDERS: [&[&str]; 3] = [
    &["/vod", "/live", "/vzz"],
    &[
        "",
        "/film",
        "/Film",
        "/hd",
        "/t_1",
        "/t_2",
        "/t_zz",
        "/zz_1",
        "/t_zz_1",
        "/a(1)",
        "/a%281%29",
        "/a(zz)",
        "/a(zz)_1",
        "/zz",
    ],
    &["", "/hd", "/zz"],
];

/// The title of a path, by the manual. `None` where the policy does not say.
fn title_of(routes: &[Route], path: &NormalPath) -> Option<String> {
    let covering = || routes.iter().filter(|route| route.path.covers(path));
    let by_star = || covering().find(|route| route.path.stars() > 0).and(path.decoded().split('/').nth(2));
    covering().find(|route| !route.title.is_empty()).map(|route| route.title_of(path)).or(by_star().map(String::from))
}

#[test]
fn a_scope_reaches_the_titles_that_the_edge_serves_for_it() {
    let (project, host, mut random) = (Project::sample(), Native::default(), fastrand::Rng::with_seed(5));
    project.run(&["keys", "new", "--alg", "hs256"]).ok();
    let (base, now) = (project.read("policy.toml"), time::now());
    let key = project.policy().key_rings[0].signer(None, now).unwrap();
    let folders = FOLDERS.iter().fold(vec![String::new()], |above, names| {
        above.iter().flat_map(|above| names.iter().map(move |name| format!("{above}{name}"))).collect()
    });
    let files: BTreeSet<_> = folders.iter().flat_map(|folder| [folder.clone(), format!("{folder}/zz")]).collect();
    let files: Vec<_> = files.iter().map(|file| NormalPath::parse(file).unwrap()).collect();

    let (mut bounded, mut spanning) = (0, 0);
    for _ in 0..250 {
        let mut written = String::new();
        for (path, titles) in ROUTES {
            let (title, is_public) = (pick(&mut random, titles), random.u8(..8) == 0);
            let title = if title.is_empty() { String::new() } else { format!("title = '{title}'") };
            if random.u8(..3) == 0 {
                written += &format!("[[route]]\npath = '{path}'\npublic = {is_public}\n{title}\n");
            }
        }
        std::fs::write(project.path("policy.toml"), format!("{base}{written}")).unwrap();
        let (policy, edge) = (Arc::new(project.policy()), project.core());
        let (atlas, mut routes) = (Atlas::new(Arc::clone(&policy)), policy.bundle.routes.clone());
        for route in &mut routes {
            route.title = policy.route_titles.get(route.path.as_str()).cloned().unwrap_or_default();
        }

        for _ in 0..6 {
            let is_regex = random.u8(..3) == 0;
            let parts = if is_regex { &REGEXES[..] } else { &PREFIXES[..] };
            let entries = 0..random.usize(1..=2);
            let paths: Vec<String> =
                entries.map(|_| parts.iter().map(|options| pick(&mut random, options)).collect()).collect();
            let encoding = pick(&mut random, &[Encoding::Cwt, Encoding::Jws]);
            let token =
                TokenSpec { paths: paths.clone(), encoding, iat: now, ..project.spec(&policy) }.mint(&key).unwrap();
            let story = format!("{paths:?} as {encoding} under\n{written}");

            let (mut served, mut is_unsaid) = (BTreeSet::new(), false);
            let is_opened = |file: &NormalPath| {
                let ask = |headers: &[(&str, &str)]| host.get(&edge, now + 5, file.as_str(), headers).status == 200;
                ask(&[("cta-common-access-token", &token)]) && !ask(&[])
            };
            for file in files.iter().filter(|file| is_opened(file)) {
                let title = title_of(&routes, file);
                // The bare name of a title's folder is not a file.
                let below = NormalPath::parse(&format!("{}/zz", file.as_str())).unwrap();
                let is_folder = !file.as_str().rsplit('/').next().unwrap().contains("zz")
                    && title_of(&routes, &below).is_some()
                    && Route::serving(routes.iter(), below.decoded()).is_ok();
                is_unsaid |= title.is_none() && !is_folder && !below.decoded().contains("/film/");
                served.extend(title);
            }
            let reach = atlas.reach(&paths, PathSyntax::Prefix).unwrap();
            let (titles, spans) = (reach.titles("film"), reach.spans_titles("film"));
            assert!(spans || (served.is_subset(&titles) && !is_unsaid), "{served:?} exceeds {titles:?}: {story}");
            if !is_regex {
                assert!(titles.is_subset(&served), "{titles:?} exceeds {served:?}: {story}");
                assert_eq!(spans, is_unsaid || served.iter().any(|title| title.contains("zz")), "{story}");
            }
            for title in ["t_1", "vod_1", "film-hd", "a1", "a(1)", "feature"] {
                let homes = reach.homes(title).into_iter().map(|home| home.place);
                let homes = homes.filter(|place| !place.route.is_some_and(|route| route.public));
                let file = |path: &str| format!("{path}{}", if path.ends_with('/') { "zz" } else { "" });
                let mut homes: Vec<_> = homes.map(|place| NormalPath::parse(&file(&place.path)).unwrap()).collect();
                homes.retain(|file| title_of(&routes, file).is_some());
                assert!(!served.contains(title) || !homes.is_empty(), "{title} has no home: {story}");
                for file in &homes {
                    // An expression may want other names than these below the home.
                    assert!(is_regex || is_opened(file), "{file:?} is not served: {story}");
                    assert_eq!(title_of(&routes, file).unwrap(), title, "{story}");
                }
            }
            *if spans { &mut spanning } else { &mut bounded } += usize::from(!served.is_empty());
        }
    }
    assert!(bounded > 100 && spanning > 100, "{bounded} bounded, {spanning} spanning");
}
