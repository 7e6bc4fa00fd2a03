//! Each format that is not CAT, judged by its makers' own code.

use std::process::Command;

use catgate_control::time;
use catgate_tests::client;
use catgate_tests::foreign::link_hash;
use catgate_tests::native::Native;
use catgate_tests::nginx::Nginx;
use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::{Value, json};

const SITE: &str = "https://cdn.example.com";
const VIEWER: &str = "203.0.113.7";
/// As clients spell them.
const FILES: [&str; 5] =
    ["/vod/t/a.m4s", "/vod/t/a%20b.m4s", "/vod/t/caf%C3%A9.m4s", "/vod/t/~a(1),b=c!.m4s", "/vod/t/100%25+x.m4s"];

fn signed(jobs: &[Value]) -> Vec<String> {
    let mut node = Command::new("node");
    node.arg(tools::workspace().join("tests/signers/sign.cjs")).arg(json!(jobs).to_string());
    let output = node.env("NODE_PATH", tools::installed("signers/node_modules")).output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn with(base: &Value, changes: Value) -> Value {
    let mut job = base.as_object().unwrap().clone();
    job.extend(changes.as_object().unwrap().clone());
    job.into()
}

/// The reason for a request at some time, having checked that no part of a token went further.
fn judge(project: &Project) -> impl Fn(i64, &str, &[(&str, &str)]) -> String + use<> {
    let core = project.core();
    move |now, target, headers| {
        let served = Native::default().get(&core, now, target.trim_start_matches(SITE), headers);
        let passed_on =
            format!("{:?} {}", served.asked.iter().map(|asked| &asked.url).collect::<Vec<_>>(), served.line);
        assert!(
            ["hmac", "Signature", "Policy", "Key-Pair", "xpires", "md5="].iter().all(|part| !passed_on.contains(part)),
            "{passed_on}"
        );
        served.reason()
    }
}

#[test]
fn akamais_tokens_open_what_they_name() {
    const KEY: &str = "000102030405060708090a0b0c0d0e0f";
    let now = time::now();
    for (algorithm, salt, escape_early) in
        [("sha256", "", false), ("sha256", "pepper", true), ("sha1", "", true), ("md5", "pepper", false)]
    {
        let project = Project::sample();
        project.write("salt", format!("{salt}\n"));
        let salted = if salt.is_empty() { "" } else { "salt_file = 'salt'" };
        project.add_issuer("akamai", "edgeauth", &format!("algorithm = '{algorithm}'\n{salted}"), KEY, &[]);
        project.import("akamai", "ffffffffffffffffffffffffffffffff", &[]);
        let ask = judge(&project);
        let base = json!({ "signer": "edgeauth", "key": KEY, "algorithm": algorithm, "salt": salt, "escapeEarly": escape_early, "endTime": now + 60 });

        let full = json!({ "acl": ["/live/ch-?/*.ts", "/vod/t/*"], "ip": VIEWER, "startTime": now, "sessionId": "s/1", "payload": "a b:c" });
        let elsewhere = json!({ "acl": "/*", "ip": "2001:db8::1" });
        let mut jobs =
            vec![with(&base, full), with(&base, elsewhere), with(&base, json!({ "acl": "/*", "key": "00" }))];
        jobs.extend(FILES.map(|url| with(&base, json!({ "url": url }))));
        let tokens = signed(&jobs);
        let escaped =
            url::form_urlencoded::byte_serialize(tokens[0].as_bytes()).collect::<String>().replace('+', "%20");
        let as_a_browser_sends = tokens[0].replace(' ', "%20");
        let decoded: Vec<_> = percent_encoding::percent_decode_str(&tokens[0]).collect();
        let after_a_player: String = url::form_urlencoded::byte_serialize(&decoded).collect();
        for token in [as_a_browser_sends.clone(), escaped].into_iter().chain(escape_early.then_some(after_a_player)) {
            assert_eq!(ask(now, &format!("/vod/t/a.m4s?CMCD=br%3D1&__token__={token}"), &[]), "ok", "{token}");
            assert_eq!(
                ask(now, "/live/ch-1/x/a.ts", &[("cookie", &format!("a=b; __token__={token}"))]),
                "ok",
                "{token}"
            );
        }
        let by = |seconds, path: &str, token: &str| ask(now + seconds, &format!("{path}?__token__={token}"), &[]);
        for (seconds, path, reason) in [
            (0, "/vod/t2/a.m4s", "path"),
            (0, "/live/ch-12/a.ts", "path"),
            (60, FILES[0], "expired"),
            (-9, FILES[0], "not_yet_valid"),
        ] {
            assert_eq!(by(seconds, path, &as_a_browser_sends), reason);
        }
        assert_eq!([by(0, FILES[0], &tokens[1]), by(0, FILES[0], &tokens[2])], ["ip", "bad_signature"]);
        for (token, own) in tokens[3..].iter().zip(FILES) {
            FILES.iter().for_each(|path| {
                assert_eq!(by(0, path, token), if *path == own { "ok" } else { "bad_signature" }, "{own} {path}")
            });
        }
    }
}

#[test]
fn cloudfronts_urls_and_cookies_open_what_they_name() {
    let (now, project) = (time::now(), Project::sample());
    let keys = ["2048", "EC"].map(|kind| (format!("K{kind}"), project.private_key("key.pem", kind)));
    project.add_issuer("aws", "cloudfront", "", &keys[0].1, &["--kid", &keys[0].0]);
    project.import("aws", &keys[1].1, &["--kid", &keys[1].0]);
    let ask = judge(&project);
    for ((id, key), algorithm) in keys.iter().flat_map(|key| [(key, "SHA1"), (key, "SHA256")]) {
        let base = json!({ "signer": "cloudfrontUrl", "keyPairId": id, "privateKey": key, "algorithm": algorithm, "dateLessThan": (now + 60) * 1000 });
        let files = FILES.into_iter().chain(["/vod/t/q.m4s?b=2&a=it's/1"]);
        let canned = files.map(|file| with(&base, json!({ "url": format!("{SITE}{file}") })));
        for url in signed(&canned.collect::<Vec<_>>()) {
            assert_eq!(ask(now, &format!("{url}&CMCD=br%3D1&_HLS_msn=3"), &[]), "ok", "{url}");
            assert_eq!(ask(now + 60, &url, &[]), "expired");
            for changed in [url.replace("/t/", "/u/"), format!("{url}&x=1"), url.replace("Expires=1", "Expires=2")] {
                assert_eq!(ask(now, &changed, &[]), "bad_signature", "{changed}");
            }
        }

        let file = format!("{SITE}/vod/t/a.m4s");
        let condition = json!({ "DateLessThan": { "AWS:EpochTime": now + 60 } });
        let policy = json!({ "Statement": [{ "Resource": "http*://*.example.com/vod/t/*", "Condition": condition }] })
            .to_string();
        let custom = [
            json!({ "url": format!("{file}?a=1"), "ipAddress": "203.0.113.0/24", "dateGreaterThan": now * 1000 }),
            json!({ "url": file, "ipAddress": "198.51.100.1" }),
            json!({ "url": "https://other.example.com/vod/t/a.m4s", "ipAddress": VIEWER }),
            json!({ "url": file, "policy": policy }),
            json!({ "signer": "cloudfrontCookies", "policy": policy }),
            json!({ "signer": "cloudfrontCookies", "url": file }),
        ];
        let [limited, elsewhere, other_host, wide, wide_cookies, canned_cookies] =
            signed(&custom.map(|job| with(&base, job))).try_into().unwrap();
        assert_eq!([0, -9].map(|seconds| ask(now + seconds, &limited, &[])), ["ok", "not_yet_valid"]);
        assert_eq!(ask(now, &limited.replace("a=1", "a=2"), &[]), "path");
        assert_eq!([ask(now, &elsewhere, &[]), ask(now, &other_host.replace("other.", "cdn."), &[])], ["ip", "path"]);
        assert_eq!(["/t/x/b.m4s", "/u/a.m4s"].map(|to| ask(now, &wide.replace("/t/a.m4s", to), &[])), ["ok", "path"]);
        let by = |cookies: &str| {
            ["/vod/t/a.m4s", "/vod/t/b.m4s", "/vod/u/a.m4s"].map(|path| ask(now, path, &[("cookie", cookies)]))
        };
        assert_eq!(
            [by(&wide_cookies), by(&canned_cookies)],
            [["ok", "ok", "path"], ["ok", "bad_signature", "bad_signature"]]
        );
    }
}

#[test]
fn joses_tokens_verify_under_their_own_algorithm_only() {
    let now = time::now();
    // Moduli that fill their first byte, and that leave PSS one byte fewer.
    let kinds = [
        ("RS256", "2048"),
        ("RS256", "4096"),
        ("PS256", "2048"),
        ("PS256", "2049"),
        ("PS256", "3070"),
        ("ES256", "EC"),
        ("EdDSA", "ED25519"),
        ("HS256", ""),
    ];
    for (alg, kind) in kinds {
        let project = Project::sample();
        let make = |file| {
            if kind.is_empty() {
                format!("{file}: a secret of more than thirty-two bytes")
            } else {
                project.private_key(file, kind)
            }
        };
        let (key, stranger) = (make("key.pem"), make("stranger.pem"));
        let pss = if alg == "PS256" { "algorithm = 'PS256'" } else { "" };
        project.add_issuer(
            "login",
            "jwt",
            &format!("audience = 'video'\ngrants = ['/vod/']\n{pss}"),
            &key,
            &["--kid", "k"],
        );
        let claims = json!({ "iss": "login", "aud": ["api", "video"], "sub": "auth0|1", "exp": now + 60 });
        let base = json!({ "signer": "jwt", "key": key, "claims": claims, "header": { "alg": alg, "kid": "k", "typ": "at+jwt" } });
        let mut cases = vec![
            (json!({}), "ok"),
            (json!({ "header": { "alg": alg } }), "ok"),
            (json!({ "key": stranger }), "bad_signature"),
            (
                json!({ "header": { "alg": alg, "kid": "k", "typ": "CATv1" } }),
                if matches!(alg, "RS256" | "EdDSA") { "bad_signature" } else { "unknown_key" },
            ),
            (json!({ "claims": with(&claims, json!({ "aud": "api" })) }), "wrong_audience"),
        ];
        if alg.ends_with("S256") && kind.len() == 4 {
            let public = String::from_utf8(project.openssl("pkey -in key.pem -pubout")).unwrap();
            cases.push((json!({ "header": { "alg": "HS256", "kid": "k" }, "key": public }), "bad_signature"));
            cases.push((
                json!({ "header": { "alg": if alg == "RS256" { "PS256" } else { "RS256" }, "kid": "k" } }),
                "bad_signature",
            ));
        }
        let (ask, jobs) = (judge(&project), cases.iter().map(|(job, _)| with(&base, job.clone())).collect::<Vec<_>>());
        for (token, (job, reason)) in signed(&jobs).iter().zip(&cases) {
            assert_eq!(
                ask(now, FILES[0], &[("authorization", &format!("Bearer {token}"))]),
                *reason,
                "{alg} {kind} {}",
                job["header"]
            );
        }
    }
}

#[test]
fn nginx_and_the_edge_give_the_same_verdicts() {
    const SECRET: &str = "s3cret word";
    let now = time::now();
    for template in ["$secure_link_expires$uri$remote_addr $secret", "${secret}x$host$uri$arg_expires"] {
        let project = Project::sample();
        project.add_issuer("links", "secure_link", &format!("template = '{template}'"), SECRET, &[]);
        let ask = judge(&project);
        let nginx = Nginx::start(&format!(
            r#"set_real_ip_from 127.0.0.1;
            location / {{
                secure_link $arg_md5,$arg_expires;
                secure_link_md5 "{}";
                if ($secure_link = "") {{ return 403; }}
                if ($secure_link = "0") {{ return 410; }}
                return 200;
            }}"#,
            template.replace("${secret}", SECRET).replace("$secret", SECRET)
        ));
        let hash = |uri: &str, expires: i64, address: &str| {
            let (uri, expires) =
                (percent_encoding::percent_decode_str(uri).decode_utf8().unwrap(), expires.to_string());
            let values = [
                ("$secure_link_expires", &*expires),
                ("$arg_expires", &expires),
                ("$uri", &uri),
                ("$remote_addr", address),
                ("$host", "cdn.example.com"),
                ("${secret}", SECRET),
                ("$secret", SECRET),
            ];
            link_hash(&values.iter().fold(template.to_owned(), |text, (name, value)| text.replace(name, value)))
        };

        let (later, mut targets) = (now + 3600, Vec::new());
        let respelt = [
            "/vod/%74/a.m4s",
            "/vod/x/../t/./a.m4s",
            "/vod/t/%2e%2e/t/a.m4s",
            "/vod/t/A.m4s",
            "/vod/t/a.m4s/",
            "/vod/t/caf%c3%a9.m4s",
        ];
        for (file, path) in FILES.iter().flat_map(|file| FILES.iter().chain(&respelt).map(move |path| (file, path))) {
            targets.push(format!("{path}?md5={}&expires={later}", hash(file, later, VIEWER)));
        }
        let (good, old, others) = (hash(FILES[0], later, VIEWER), now - 3600, hash(FILES[0], later, "198.51.100.1"));
        let queries = [
            format!("expires={later}&a=1&md5={good}=="),
            format!("MD5={good}&Expires={later}"),
            format!("md5={good}&expires={later}&expires=1&md5=x"),
            format!("md5={good}&expires=1&expires={later}"),
            format!("md5={good}&expires={}", later + 1),
            format!("md5={good}&expires=0{later}"),
            format!("md5={good}"),
            format!("md5={}&expires={later}", &good[1..]),
            format!("md5={others}&expires={later}"),
            format!("md5={}&expires={old}", hash(FILES[0], old, VIEWER)),
            format!("expires={later}"),
        ];
        targets.extend(queries.map(|query| format!("{}?{query}", FILES[0])));

        let mut statuses = std::collections::BTreeSet::new();
        for target in targets {
            let theirs =
                client::send(nginx.address, "GET", &target, &[("host", "cdn.example.com"), ("x-real-ip", VIEWER)])
                    .status;
            let ours = match ask(now, &target, &[]).as_str() {
                "ok" => 200,
                "expired" => 410,
                _ => 403,
            };
            assert_eq!(ours, theirs, "{template} {target}");
            statuses.insert(theirs);
        }
        assert_eq!(statuses.len(), 3);
    }
}
