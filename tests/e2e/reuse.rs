//! The WASI 0.3 component, whose instances serve many requests, and several at once.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::time::Duration;

use catgate_control::time;
use catgate_sim::{Deployment, Limits, Options, Reuse};
use catgate_tests::client::{self, Reply};
use catgate_tests::edge::{Edge, LASTING, reused};
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{MASTER, Project, SEGMENT, TITLE};
use catgate_tests::publish::rig::revoke;

const PATIENCE: Duration = Duration::from_secs(60);
/// Longer than any test.
const HANG: Option<Duration> = Some(Duration::from_secs(3600));

/// With the clock stopped, so that no copy ages by itself. Returns that time too.
fn start(project: &Project, options: Options) -> (Edge, i64) {
    let (edge, now) = (Edge::with(Deployment::of(&project.policy()).unwrap(), options), time::now());
    edge.simulator.set_clock(Some(now));
    (edge, now)
}

fn with_limits(edit: impl FnOnce(&mut Limits)) -> Options {
    let mut options = reused(LASTING);
    edit(&mut options.limits);
    options
}

/// Each reads the secrets once, while the clock stands still.
fn instances(edge: &Edge) -> usize {
    edge.simulator.variable_reads()
}

fn token_of(project: &Project, viewer: usize) -> String {
    project.token_with(|token| token.sub = Some(format!("viewer-{viewer}")))
}

fn has_flag(edge: &Edge, reply: &Reply, flag: &str) -> bool {
    edge.record(reply)["flags"].as_array().is_some_and(|flags| flags.contains(&flag.into()))
}

/// An origin that answers nothing until this many requests are waiting for it.
fn gathering(count: usize) -> Origin {
    let waiting = Arc::new((Mutex::new(0), Condvar::new()));
    Origin::new(move |asked| {
        if asked.target.contains("held") {
            let (arrived, change) = &*waiting;
            let mut arrived = arrived.lock().unwrap();
            *arrived += 1;
            change.notify_all();
            assert!(!change.wait_timeout_while(arrived, PATIENCE, |arrived| *arrived < count).unwrap().1.timed_out());
        }
        response(200, &[], &asked.target)
    })
}

#[test]
fn an_instance_reads_the_store_and_the_secrets_once_and_ends_as_on_spin() {
    let project = Project::sample();
    let (edge, _) = start(&project, reused(Reuse { idle: LASTING.idle, ..Reuse::default() }));
    let token = project.token();
    (0..128).for_each(|_| assert_eq!(edge.get(&token, SEGMENT).status, 200));
    assert_eq!((instances(&edge), edge.simulator.store_reads()), (1, 2), "the bundle and the head");
    assert_eq!((edge.get(&token, SEGMENT).status, instances(&edge)), (200, 2));

    let (edge, _) = start(&project, reused(Reuse::default()));
    assert_eq!(edge.get(&token, SEGMENT).status, 200);
    std::thread::sleep(Duration::from_millis(2500));
    assert_eq!((edge.get(&token, SEGMENT).status, instances(&edge)), (200, 2));
}

#[test]
fn time_and_revocation_still_apply_to_a_token_that_the_instance_has_seen() {
    let project = Project::sample();
    let (edge, now) = start(&project, reused(LASTING));
    let [revoked, other] = [0, 1].map(|viewer| token_of(&project, viewer));
    let reasons_at = |at| {
        edge.simulator.set_clock(Some(at));
        [&revoked, &other].map(|token| edge.reason(token, SEGMENT))
    };
    assert_eq!(reasons_at(now), ["ok", "ok"]);
    revoke(&project, 0..1);
    edge.simulator.deploy(Deployment::of(&project.policy()).unwrap());
    assert_eq!(reasons_at(now + 10), ["revoked", "ok"]);
    assert_eq!(reasons_at(now + 3600), ["expired", "expired"]);
}

#[test]
fn viewers_who_share_an_instance_get_nothing_of_each_other() {
    const AT_ONCE: usize = 16;
    let origin = gathering(AT_ONCE + 1);
    let project = Project::with_origin(&origin.url());
    revoke(&project, 100..101);
    let (edge, _) = start(&project, reused(LASTING));
    assert_eq!(edge.get(&project.token(), SEGMENT).status, 200);
    origin.take();

    let (edge, project, origin) = (&edge, &project, &origin);
    std::thread::scope(|scope| {
        for viewer in 0..=AT_ONCE {
            if viewer == AT_ONCE - 1 {
                // Among fifteen good requests that are still open.
                assert_eq!(edge.reason(&token_of(project, 100), SEGMENT), "revoked");
                assert_eq!(client::get(edge.address, SEGMENT).status, 401);
            }
            scope.spawn(move || {
                let (path, page) = (format!("{TITLE}held-{viewer}.m4s"), format!("https://{viewer}.example.com"));
                let reply = edge.send("GET", &token_of(project, viewer), &path, &[("user-agent", &page)]);
                let record = edge.record(&reply);
                assert_eq!((reply.status, reply.text()), (200, path.clone()));
                assert_eq!((&record["sub"], &record["path"]), (&format!("viewer-{viewer}").into(), &path.into()));
            });
            // One by one, since an instance that is busy is passed over.
            let asked = catgate_tests::hosts::wait_for(PATIENCE, || origin.take().pop()).unwrap();
            assert_eq!(asked.headers.text("user-agent"), Some(format!("https://{viewer}.example.com")));
            assert_eq!(instances(edge), 1 + viewer / AT_ONCE, "with viewer {viewer}");
        }
    });
}

#[test]
fn a_store_that_hangs_leaves_viewers_playing_on_the_last_good_copy() {
    let project = Project::sample();
    revoke(&project, 0..1);
    let (edge, now) = start(&project, reused(LASTING));
    let [revoked, good] = [0, 1].map(|viewer| token_of(&project, viewer));
    assert_eq!(edge.reason(&good, SEGMENT), "ok");

    edge.simulator.set_store_delay(HANG);
    edge.simulator.set_clock(Some(now + 60));
    let reply = edge.get(&good, SEGMENT);
    assert!(reply.status == 200 && has_flag(&edge, &reply, "last_good_copy"), "{reply:?}");
    let reads = edge.simulator.store_reads();
    assert_eq!((edge.reason(&revoked, SEGMENT), edge.simulator.store_reads()), ("revoked".into(), reads));

    edge.simulator.set_store_delay(None);
    edge.simulator.set_clock(Some(now + 70));
    assert!(!has_flag(&edge, &edge.get(&good, SEGMENT), "last_good_copy"));
}

#[test]
fn with_no_copy_a_store_that_hangs_is_a_logged_503_and_its_reads_go_side_by_side() {
    let project = Project::sample();
    let (edge, _) = start(&project, with_limits(|limits| limits.deadline = PATIENCE));
    edge.simulator.set_store_delay(HANG);
    std::thread::scope(|scope| {
        let request = scope.spawn(|| edge.get(&project.token(), SEGMENT));
        catgate_tests::hosts::wait_for(PATIENCE, || (edge.simulator.store_reads() == 2).then_some(())).unwrap();
        assert!(!request.is_finished(), "the head is asked for before the bundle has been given up on");
        let reply = request.join().unwrap();
        assert_eq!((reply.status, &edge.record(&reply)["error"]), (503, &"cannot read the key-value store".into()));
    });
}

#[test]
fn secrets_outlast_their_provider_and_new_ones_need_no_restart() {
    let project = Project::sample();
    project.run(&["keys", "rotate", "--alg", "hs256"]).ok();
    let (edge, now) = start(&project, reused(LASTING));
    let reason_at = |at, deployment| {
        edge.simulator.deploy(deployment);
        edge.simulator.set_clock(Some(at));
        edge.reason(&project.token(), SEGMENT)
    };
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    assert_eq!(reason_at(now, deployment.clone()), "ok");
    deployment.variables.clear();
    assert_eq!(reason_at(now + 20, deployment), "ok");
    project.run(&["keys", "rotate", "--alg", "hs256"]).ok();
    assert_eq!(reason_at(now + 40, Deployment::of(&project.policy()).unwrap()), "ok");
    assert_eq!(edge.simulator.variable_reads(), 3);
}

#[test]
fn a_slow_download_outlasts_its_instance_and_a_cancelled_one_lets_go_of_the_origin() {
    // Far more than the instance's memory, and than the sockets' buffers.
    const LARGE: usize = 64 << 20;
    let (listener, (report, outcomes)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let project = Project::with_origin(&format!("http://{}", listener.local_addr().unwrap()));
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(2) {
            assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
            let _ = report.send(stream.write_all(&response(200, &[], vec![7; LARGE])).is_ok());
        }
    });
    let brief = Reuse { idle: Duration::from_millis(100), ..LASTING };
    let (edge, _) = start(&project, with_limits(|limits| (limits.memory_bytes, limits.reuse) = (4 << 20, brief)));
    let open = || client::open(edge.address, "GET", &format!("/cat/{}{SEGMENT}", project.token()), &[]);

    let (status, _, mut slow) = open();
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!((status, std::io::copy(&mut slow, &mut std::io::sink()).unwrap()), (200, LARGE as u64));
    assert_eq!(outcomes.recv_timeout(PATIENCE), Ok(true));

    assert_eq!(open().0, 200);
    assert_eq!(outcomes.recv_timeout(PATIENCE), Ok(false), "the origin's connection is closed");
    assert_eq!((instances(&edge), edge.notices.all()), (2, Vec::new()));
}

#[test]
fn half_a_segment_or_manifest_is_never_passed_off_as_whole() {
    let origin = Origin::new(|asked| match asked.target.contains("chunks") {
        true => b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n8\r\n#EXTM3U\n\r\n".into(),
        false => b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n#EXTM3U\n".into(),
    });
    let project = Project::with_origin(&origin.url());
    let (edge, _) = start(&project, reused(LASTING));
    for file in ["cut.m4s", "chunks.m4s", "cut.m3u8", "chunks.m3u8"] {
        let reply = edge.get(&project.token(), &format!("{TITLE}{file}"));
        assert!(reply.status != 200 || !reply.is_complete, "{file}: {reply:?}");
    }
    assert_eq!(instances(&edge), 1);
}

#[test]
fn a_trap_or_a_missed_deadline_costs_one_instance() {
    let origin = Origin::new(|asked| {
        if asked.target.contains("late") {
            std::thread::sleep(PATIENCE);
        }
        response(200, &[], if asked.target == MASTER { "#EXTM3U\n".repeat(400_000) } else { String::new() })
    });
    let project = Project::with_origin(&origin.url());
    let tight = |limits: &mut Limits| {
        (limits.memory_bytes, limits.deadline, limits.instances) = (3 << 20, Duration::from_secs(5), 2);
    };
    let ((edge, _), token) = (start(&project, with_limits(tight)), project.token());
    // More failures than there are instances, so a slot that leaked would show.
    for (path, status) in [(MASTER, 500), (&format!("{TITLE}late.m4s"), 504), (MASTER, 500), (MASTER, 500)] {
        assert_eq!([path, SEGMENT].map(|path| edge.get(&token, path).status), [status, 200], "{path}");
    }
    assert!(edge.notices.all().iter().any(|notice| notice.starts_with("an instance ended")));
}

#[test]
fn an_instance_does_not_grow_with_the_requests_that_it_serves() {
    let project = Project::sample();
    let ((edge, _), token) = (start(&project, with_limits(|limits| limits.memory_bytes = 3 << 20)), project.token());
    let (good, manifest) = (format!("/cat/{token}{SEGMENT}"), format!("/cat/{token}{MASTER}"));
    // A request's own headers would fill the memory twice over.
    let filler = "x".repeat(8000);
    for _ in 0..200 {
        for (target, status) in [(good.as_str(), 200), (&manifest, 200), (SEGMENT, 401)] {
            assert_eq!(client::send(edge.address, "GET", target, &[("user-agent", &filler)]).status, status);
        }
    }
    assert_eq!(instances(&edge), 1);
}

#[test]
fn a_build_writes_the_component_that_was_chosen_and_keeps_to_it() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    let build = |flags: &[&str]| {
        let steps = project.run(&[&["build", "--target", "spin", "--out", "spin"], flags].concat()).ok();
        let manifest: toml::Table = project.read("spin/spin.toml").parse().unwrap();
        let source = project.path("spin").join(manifest["component"]["catgate"]["source"].as_str().unwrap());
        let component = std::fs::read(source).unwrap();
        let is_reused = component == catgate_modules::SPIN_WASI3;
        assert!(is_reused || component == catgate_modules::SPIN);
        assert_eq!(steps.contains("--max-instance-reuse-count"), is_reused);
        is_reused
    };
    let flags: [&[&str]; 5] = [&[], &["--wasi", "0.3"], &[], &["--wasi", "0.2"], &[]];
    assert_eq!(flags.map(build), [false, true, true, false, false]);
    assert!(
        project.run(&["build", "--target", "fastly", "--out", "f", "--wasi", "0.3"]).error().contains("--target spin")
    );
    assert!(project.run(&["sim", "--idle-instance-timeout", "1m"]).error().contains("--wasi 0.3"));

    // Until the store has a bundle, the one in `spin.toml` serves.
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    deployment.variables.extend(deployment.store.remove_entry("bundle"));
    let edge = Edge::with(deployment, reused(LASTING));
    assert_eq!(edge.get(&project.token(), SEGMENT).text(), SEGMENT);
    let others: Vec<_> =
        edge.simulator.runtime().imports().into_iter().filter(|name| !name.starts_with("wasi:")).collect();
    assert_eq!(others.len(), 2, "{others:?}");
    assert!(others.iter().all(|name| name.starts_with("spin:") && name.ends_with("@3.0.0")), "{others:?}");
}
