//! A private bucket and a standby, on all three hosts.

use std::net::SocketAddr;

use catgate_tests::bucket::{self, ACCESS_KEY_ID, Bucket, REGION};
use catgate_tests::client::{self, Reply};
use catgate_tests::edge::Edge;
use catgate_tests::hosts::viceroy;
use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::origin::{Origin, closed_port, response};
use catgate_tests::project::{MASTER, Project, TITLE};
use catgate_tests::tools::decoded_frames;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

/// Each file's name, and how a player is likely to spell it.
const AWKWARD: [(&str, &str); 9] = [
    ("two words.ts", "two%20words.ts"),
    ("a+b.ts", "a+b.ts"),
    ("a b.ts", "a%20b.ts"),
    ("100%.ts", "100%25.ts"),
    ("café 映画.ts", "caf%c3%a9%20%E6%98%A0%E7%94%BB.ts"),
    ("QualityLevels(800)/Fragments(video=0,format=ts)", "QualityLevels(800)/Fragments(video=0,format=ts)"),
    ("~tilde!$&'*:@.ts", "%7Etilde!$&'*:@.ts"),
    ("[1]{2}^|.ts", "%5B1%5D%7B2%7D%5E%7C.ts"),
    ("\"<quoted>`.ts", "%22%3Cquoted%3E%60.ts"),
];

/// Calls `check` with each host's name, its address, and a way to find a reply's log record.
fn on_each_host(project: &Project, check: impl Fn(&str, SocketAddr, &dyn Fn(&Reply) -> Value)) {
    let simulator = Edge::watching(project);
    check("the simulator", simulator.address, &|reply| simulator.record(reply));
    project.build("fastly").ok();
    let fastly = viceroy::start(&project.path("fastly"));
    check("Viceroy", fastly.address, &|reply| fastly.record(reply));
    project.build("workers").ok();
    let workers = workerd::start(&project.path("workers"), Front::Nothing);
    check("workerd", workers.address, &|reply| workers.record(reply));
}

#[test]
fn each_host_reads_a_private_bucket_and_only_its_objects() {
    let (bucket, project, unused) = (Bucket::start(), Project::sample(), Origin::echo());
    for (name, _) in AWKWARD {
        project.write(&format!("media{TITLE}{name}"), name);
    }
    project.write("media/wrong/a.ts", "a");
    bucket.upload(&project.path("media"));
    assert_eq!(client::get(bucket.address, &format!("/films{MASTER}")).status, 403, "the bucket is private");
    let frames = decoded_frames(project.path(&format!("media{MASTER}")).to_str().unwrap(), &[]).unwrap();

    project.write("s3.json", bucket::credentials());
    project.write("wrong.json", bucket::credentials().replace("EXAMPLEKEY", "ANOTHERKEY"));
    project.write("policy.toml", project.read("policy.toml").replace("\"media\"", &format!("{:?}", unused.url())));
    let origin = |name: &str, url: &str, file: &str| {
        format!("[origins.{name}]\nurl = '{url}'\nsigv4 = {{ region = '{REGION}', credentials_file = '{file}' }}\n")
    };
    let routes = "[[route]]\npath = '/vod/*/'\norigin = 'bucket'\n[[route]]\npath = '/wrong/'\norigin = 'wrong'\n\
                  [[route]]\npath = '/films'\norigin = 'all-buckets'";
    // By another name, or the policy would be refused for reaching the same files twice.
    let root = format!("http://localhost:{}", bucket.address.port());
    let origins = [
        origin("bucket", &bucket.url(), "s3.json") + "keep_query = ['v', 'a']\n",
        origin("wrong", &bucket.url(), "wrong.json"),
        origin("all-buckets", &root, "s3.json"),
    ];
    project.extend_policy(&(origins.concat() + routes));
    let token = project.token_with(|spec| (spec.paths, spec.exp) = (vec!["/".into()], spec.exp.map(|exp| exp + 3600)));

    on_each_host(&project, |host, address, record| {
        let send = |method, path: &str, headers: &[(&str, &str)]| {
            client::send(address, method, &format!("/cat/{token}{path}"), headers)
        };
        for (name, usual) in AWKWARD {
            let escaped: Vec<_> =
                name.split('/').map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()).collect();
            for spelling in [usual, &escaped.join("/")] {
                let reply = send("GET", &format!("{TITLE}{spelling}"), &[]);
                assert_eq!((reply.status, reply.text().as_str()), (200, name), "{host}: {spelling}");
            }
        }
        let file = format!("{TITLE}two%20words.ts");
        for (range, bytes) in [("bytes=0-2", "two"), ("bytes=4-", "words.ts"), ("bytes=-2", "ts")] {
            let reply = send("GET", &file, &[("range", range)]);
            assert_eq!((reply.status, reply.text().as_str()), (206, bytes), "{host}: {range}");
        }
        assert_eq!(send("GET", &file, &[("range", "bytes=500-")]).status, 416, "{host}");
        let head = send("HEAD", &file, &[]);
        assert_eq!((head.status, head.header("content-length").as_deref()), (200, Some("12")), "{host}");
        assert_eq!(send("GET", &file, &[("if-none-match", &head.header("etag").unwrap())]).status, 304, "{host}");

        for query in
            ["acl", "tagging", "versionId=1", "response-content-type=text/html", "X-Amz-Signature=0", "v=2+%2f&a&v=1"]
        {
            let reply = send("GET", &format!("{file}?{query}"), &[]);
            assert_eq!(reply.text(), "two words.ts", "{host}: {query}");
            assert_eq!(reply.header("content-type"), head.header("content-type"), "{host}: {query}");
        }
        for path in [TITLE, &format!("{TITLE}?list-type=2"), &format!("{TITLE}absent.ts"), "/films", "/films/"] {
            let reply = send("GET", path, &[]);
            assert_eq!((reply.status, reply.text().contains('<')), (404, false), "{host}: {path}: {reply:?}");
        }
        let refused = send("GET", "/wrong/a.ts", &[]);
        assert_eq!((refused.status, &record(&refused)["error"]), (502, &"the origin answered 403".into()), "{host}");
        assert!(!format!("{:?}{}", refused.headers, refused.text()).contains(ACCESS_KEY_ID), "{host}");

        assert_eq!(decoded_frames(&format!("http://{address}/cat/{token}{MASTER}"), &[]).unwrap(), frames, "{host}");
    });
}

#[test]
fn each_host_turns_to_the_standby_and_gives_it_only_its_own_credential() {
    let first = Origin::new(|asked| match asked.target.rsplit('/').next().unwrap() {
        "silent.ts" => {
            std::thread::sleep(catgate_core::ORIGIN_TIMEOUT * 2);
            response(200, &[], "late")
        }
        "broken.ts" => response(503, &[], "down"),
        _ => response(200, &[], "first"),
    });
    let second = Origin::new(|_| response(200, &[], "second"));
    let project = Project::with_origin(&first.url());
    project.write("secret", "the first origin's secret");
    project.write("sas", "sv=1&sig=0123456789abcdef%2B");
    project.extend_policy(&format!(
        "[origins]\n\
         first = {{ url = '{}', standby = 'second', auth = {{ header = 'X-Edge', secret_file = 'secret' }} }}\n\
         gone = {{ url = 'http://{}', standby = 'second' }}\n\
         second = {{ url = '{}', query_file = 'sas' }}\n\
         [[route]]\npath = '/vod/'\norigin = 'first'\npublic = true\n\
         [[route]]\npath = '/gone/'\norigin = 'gone'\npublic = true",
        first.url(),
        closed_port(),
        second.url()
    ));
    on_each_host(&project, |host, address, record| {
        second.take();
        assert_eq!(client::get(address, "/vod/good.ts").text(), "first", "{host}");
        for (path, cause) in [("/vod/silent.ts", "timed out"), ("/vod/broken.ts", "503"), ("/gone/a.ts", "unreachable")]
        {
            let reply = client::get(address, path);
            let (record, asked) = (record(&reply), second.take());
            assert_eq!((reply.text().as_str(), &record["flags"][0]), ("second", &"standby".into()), "{host}: {path}");
            assert!(record["error"].as_str().unwrap().contains(cause), "{host}: {record}");
            assert_eq!(asked[0].target, format!("{path}?sv=1&sig=0123456789abcdef%2B"), "{host}");
            assert_eq!(asked[0].headers.text("x-edge"), None, "{host}");
        }
    });
}
