//! The simulator's models of each CDN's HTTP cache.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use catgate_control::time;
use catgate_sim::{CacheModel, Deployment, Options};
use catgate_tests::big_file;
use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{Project, TITLE};

const MODELS: [CacheModel; 2] = [CacheModel::Fastly, CacheModel::Cloudflare];

fn start(project: &Project, model: CacheModel) -> Edge {
    Edge::with(Deployment::of(&project.policy()).unwrap(), Options { http_cache: Some(model), ..Options::default() })
}

#[test]
fn a_crowd_costs_the_origin_one_fetch_for_each_variant() {
    let origin = Origin::new(|asked| {
        std::thread::sleep(Duration::from_millis(200));
        response(200, &[], &asked.target)
    });
    let project = Project::with_origin(&origin.url());
    project.run(&["keys", "new", "--use", "watermark"]).ok();
    project.extend_policy(
        "[[route]]\npath = \"/vod/*/\"\n[route.watermark]\nsegments = \"seg_{number}.m4s\"\n\
         a = \"{dir}/a/{file}\"\nb = \"{dir}/b/{file}\"",
    );
    let tokens: Vec<_> = (0..40).map(|_| project.token()).collect();
    for model in MODELS {
        let edge = &start(&project, model);
        std::thread::scope(|scope| {
            for (viewer, token) in tokens.iter().enumerate() {
                let path = format!("{TITLE}seg_3.m4s?CMCD=bl%3D{viewer}");
                scope.spawn(move || assert!(edge.get(token, &path).text().ends_with("/seg_3.m4s")));
            }
        });
        let mut asked: Vec<_> = origin.take().into_iter().map(|asked| asked.target).collect();
        asked.sort();
        assert_eq!(asked, ["a", "b"].map(|variant| format!("{TITLE}{variant}/seg_3.m4s")), "{model:?}");
        assert_eq!((edge.simulator.usage().requests, edge.simulator.usage().origin_requests), (40, 2));
        assert_eq!(edge.get("forged", &format!("{TITLE}seg_3.m4s")).status, 403, "a copy is no way in");
    }
}

#[test]
fn a_late_segment_and_a_live_playlist_are_not_held_back() {
    for model in MODELS {
        let count = AtomicUsize::new(0);
        let origin = Origin::new(move |asked| {
            let number = count.fetch_add(1, Ordering::SeqCst);
            let playlist = format!("#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{number}\n");
            match asked.target.strip_prefix(TITLE).unwrap() {
                "late.m4s" if number == 0 => response(404, &[], ""),
                "late.m4s" => response(200, &[], number.to_string()),
                "live.m3u8" => response(200, &[], playlist),
                "unchecked.m3u8" => response(200, &[("cache-control", "no-cache")], playlist),
                "personal.m4s" => response(200, &[("cache-control", "private")], number.to_string()),
                _ => response(200, &[("cache-control", "max-age=60")], playlist),
            }
        });
        let project = Project::with_origin(&origin.url());
        let (edge, token, now) = (start(&project, model), project.token(), time::now());
        let at = |seconds, file: &str| {
            edge.simulator.set_clock(Some(now + seconds));
            edge.get(&token, &format!("{TITLE}{file}"))
        };
        assert_eq!([at(0, "late.m4s").status, at(2, "late.m4s").status], [404, 200], "{model:?}");
        for (file, after, is_kept) in [
            ("late.m4s", 30, true),
            ("lasting.m3u8", 30, true),
            ("short.m3u8", 70, false),
            ("live.m3u8", 2, false),
            ("unchecked.m3u8", 2, false),
            ("personal.m4s", 0, false),
        ] {
            assert_eq!(at(2, file).body == at(2 + after, file).body, is_kept, "{model:?}: {file}");
        }
    }
}

#[test]
fn ranges_of_a_file_of_any_size_play() {
    let small = big_file::bytes(0, 999);
    let origin = Origin::new(move |asked| match asked.headers.text("range") {
        None if asked.target.ends_with("small.mp4") => response(200, &[("etag", "\"1\"")], &small),
        _ => big_file::answer(asked),
    });
    let project = Project::with_origin(&origin.url());
    // Fastly's module keeps each range. Cloudflare keeps a small file whole, and learns that it cannot keep a large one.
    for (model, fetches) in MODELS.into_iter().zip([[2..=2, 2..=2], [1..=1, 5..=8]]) {
        let (edge, token) = (start(&project, model), project.token());
        for ((file, first), fetches) in [("small.mp4", 100), ("large.mp4", 2_500_000_000)].into_iter().zip(fetches) {
            for first in [first, first + 100, first, first + 100] {
                let range = format!("bytes={first}-{}", first + 99);
                let reply = edge.send("GET", &token, &format!("{TITLE}{file}"), &[("range", &range)]);
                assert_eq!((reply.status, reply.body), (206, big_file::bytes(first, first + 99)), "{model:?} {range}");
            }
            assert!(fetches.contains(&origin.take().len()), "{model:?}: {file}");
        }
        assert_eq!(edge.send("GET", &token, &format!("{TITLE}small.mp4"), &[("if-none-match", "\"1\"")]).status, 304);
        origin.take();
    }
}

#[test]
fn an_edge_that_observes_shares_nothing() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.write("policy.toml", format!("mode = \"observe\"\n{}", project.read("policy.toml")));
    let edge = start(&project, CacheModel::Fastly);
    for _ in 0..2 {
        assert_eq!(catgate_tests::client::get(edge.address, &format!("{TITLE}1.m4s")).status, 200);
    }
    assert_eq!(origin.take().len(), 2);
}
