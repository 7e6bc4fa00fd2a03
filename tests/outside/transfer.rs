//! Origins that are slow, large or broken, which a canned response in the table cannot be.

use std::time::{Duration, Instant};

use catgate_core::ORIGIN_TIMEOUT;
use catgate_tests::hosts::viceroy;
use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{Project, TITLE};

#[test]
fn both_runtimes_stream_time_out_and_never_pass_off_half_a_segment() {
    // More than the memory that either platform gives a request.
    const LARGE: usize = 160 << 20;
    let origin = Origin::new(|asked| match asked.target.strip_prefix(TITLE) {
        Some("large.mp4") => response(200, &[], vec![7; LARGE]),
        Some("cut.m4s") => b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\nhalf".into(),
        Some("cut-chunks.m4s") => b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n".into(),
        Some("slow.m4s") => {
            std::thread::sleep(2 * ORIGIN_TIMEOUT);
            response(200, &[], "late")
        }
        _ => response(404, &[], ""),
    });
    let project = Project::with_origin(&origin.url());
    project.build("fastly").ok();
    project.build("workers").ok();
    let servers = [
        ("Viceroy", viceroy::start(&project.path("fastly"))),
        ("workerd", workerd::start(&project.path("workers"), Front::Nothing)),
    ];
    let token = &project.token();

    std::thread::scope(|scope| {
        for (name, server) in &servers {
            let get = move |file: &str| server.get(token, &format!("{TITLE}{file}"));
            scope.spawn(move || {
                let large = get("large.mp4");
                assert_eq!((large.body.len(), large.is_complete), (LARGE, true), "{name}");
                for file in ["cut.m4s", "cut-chunks.m4s"] {
                    let cut = get(file);
                    assert!(cut.status != 200 || !cut.is_complete, "{name}: {file}: {cut:?}");
                }
                let (started, slow) = (Instant::now(), get("slow.m4s"));
                assert_eq!((slow.status, &server.record(&slow)["flags"][0]), (504, &"origin_timeout".into()), "{name}");
                assert!(started.elapsed() > ORIGIN_TIMEOUT - Duration::from_secs(1), "{name}");
            });
        }
    });
}
