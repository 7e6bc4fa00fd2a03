//! Real video, real sizes and real failures through the compiled module.

use std::io::{BufRead, BufReader};

use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, closed_port};
use catgate_tests::project::{MASTER, Project, SEGMENT, TITLE};
use catgate_tests::tools::{Process, decoded_frames};

#[test]
fn ffmpeg_decodes_the_same_frames_as_from_disk() {
    let project = Project::sample();
    let (edge, token) = (Edge::watching(&project), project.token());
    let from_disk = decoded_frames(project.path(&format!("media{MASTER}")).to_str().unwrap(), &[]).unwrap();
    assert!(from_disk.len() > 300);

    let bare = format!("http://{}{MASTER}", edge.address);
    assert_eq!(decoded_frames(&edge.url(&token, MASTER), &[]).unwrap(), from_disk);
    assert_eq!(decoded_frames(&format!("{bare}?CAT={token}"), &[]).unwrap(), from_disk);
    assert_eq!(
        decoded_frames(&bare, &["-headers", &format!("CTA-Common-Access-Token: {token}\r\n")]).unwrap(),
        from_disk
    );
    assert!(edge.log.all().iter().all(|line| line.contains(r#""decision":"allow""#) && !line.contains(&token)));

    assert!(decoded_frames(&bare, &[]).unwrap_err().contains("401"));
    let for_another_title = project.token_with(|token| token.paths = vec!["/vod/other/".into()]);
    assert!(decoded_frames(&edge.url(&for_another_title, MASTER), &[]).unwrap_err().contains("403"));
}

#[test]
fn a_folder_serves_ranges_heads_and_errors() {
    let project = Project::sample();
    let (edge, token) = (Edge::watching(&project), project.token());
    for path in [SEGMENT, MASTER] {
        let file = std::fs::read(project.path(&format!("media{path}"))).unwrap();
        let probe = edge.send("GET", &token, path, &[("range", "bytes=0-1")]);
        assert_eq!((probe.status, &probe.body[..]), (206, &file[..2]));
        assert_eq!(probe.header("content-range").unwrap(), format!("bytes 0-1/{}", file.len()));
        assert_eq!(edge.send("GET", &token, path, &[("range", "bytes=9999999-")]).status, 416);

        let head = edge.send("HEAD", &token, path, &[]);
        assert_eq!((head.status, head.header("content-length").unwrap()), (200, file.len().to_string()));
        assert_eq!(
            edge.send("GET", &token, path, &[("if-modified-since", &head.header("last-modified").unwrap())]).status,
            304
        );
    }
    let missing = edge.get(&token, &format!("{TITLE}missing.m4s"));
    assert_eq!((missing.status, &edge.record(&missing)["status"]), (404, &404.into()));
}

#[test]
fn a_folder_never_serves_the_keys_inside_it() {
    let project = Project::with_origin(".");
    project.write("clip.ts", "video");
    let (edge, token) = (Edge::watching(&project), project.token_with(|token| token.paths = vec!["/".into()]));
    let private = format!("/private/{}.jwk.json", project.policy().bundle.issuers[0].keys[0].kid);
    assert!(project.path(&private[1..]).exists());
    assert_eq!(["/clip.ts", &private, "/edge.jwks.json"].map(|path| edge.get(&token, path).status), [200, 404, 404]);
}

#[test]
fn a_body_that_the_origin_cuts_short_never_looks_whole() {
    for cut in ["content-length: 100\r\n\r\npart", "transfer-encoding: chunked\r\n\r\n4\r\npart\r\n"] {
        let origin = Origin::new(move |_| format!("HTTP/1.1 200 OK\r\n{cut}").into());
        let project = Project::with_origin(&origin.url());
        let reply = Edge::watching(&project).get(&project.token(), SEGMENT);
        assert!(reply.status == 0 || !reply.is_complete, "{reply:?}");
    }
}

#[test]
fn an_origin_that_is_down_gives_502() {
    let project = Project::with_origin(&format!("http://{}", closed_port()));
    let edge = Edge::watching(&project);
    let reply = edge.get(&project.token(), SEGMENT);
    assert_eq!((reply.status, &edge.record(&reply)["flags"][0]), (502, &"origin_unreachable".into()));
    assert!(edge.notices.all()[0].starts_with("cannot reach 127.0.0.1:"));
}

#[test]
#[cfg(target_os = "linux")]
fn memory_stays_flat_while_a_gigabyte_streams() {
    const GIGABYTE: u64 = 1 << 30;
    let project = Project::sample();
    std::fs::File::create(project.path(&format!("media{TITLE}film.mp4"))).unwrap().set_len(GIGABYTE).unwrap();
    let mut simulator = Process::piped(&mut project.command(&["sim", "--listen", "0", "--log", "edge.log"]));
    let mut notices = BufReader::new(simulator.0.stderr.take().unwrap()).lines();
    let address =
        notices.next().unwrap().unwrap().split("http://").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    let resident_kib = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", simulator.0.id())).unwrap();
        status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap()
    };
    assert_eq!(client::get(address, &format!("/cat/{}{SEGMENT}", project.token())).status, 200);
    let before = resident_kib();

    let (status, _, mut body) = client::open(address, "GET", &format!("/cat/{}{TITLE}film.mp4", project.token()), &[]);
    // A viewer who stops reading must not make the simulator buffer.
    std::thread::sleep(std::time::Duration::from_secs(1));
    let (mut received, mut peak) = (0, resident_kib());
    while let count @ 1.. = std::io::copy(&mut std::io::Read::take(&mut body, 8 << 20), &mut std::io::sink()).unwrap() {
        received += count;
        peak = peak.max(resident_kib());
    }
    println!("resident memory: {before} KiB before, {peak} KiB at most");
    assert_eq!((status, received), (200, GIGABYTE));
    assert!(peak < before + 16 * 1024);
    assert_eq!(project.read("edge.log").lines().count(), 2);
}

#[test]
fn the_demo_runs_to_its_end_in_an_empty_folder() {
    let printed = Project::empty().run(&["demo"]).ok();
    let verdicts = [
        "401 no_token",
        "403 expired",
        "403 bad_signature",
        "403 path",
        "403 ip",
        "403 user_agent",
        "403 wrong_cdn",
        "403 geo",
        "403 vpn",
        "403 revoked",
    ];
    for expected in verdicts.into_iter().chain(["decoded 300 frames"]) {
        assert!(printed.contains(expected), "{expected} is missing from:\n{printed}");
    }
}
