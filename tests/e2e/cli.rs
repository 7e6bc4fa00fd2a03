//! The command line, as a new user meets it.

use catgate_control::time;
use catgate_core::text::{from_base64, to_base64};
use catgate_tests::project::{Project, SEGMENT, TITLE};
use p256::pkcs8::{EncodePrivateKey, EncodePublicKey, LineEnding};
use serde_json::json;

fn mint(project: &Project, flags: &[&str]) -> String {
    project.run(&[&["token", "mint", "--path", TITLE], flags].concat()).ok()
}

#[test]
#[cfg(unix)]
fn init_guards_its_secrets_and_overwrites_nothing() {
    use std::os::unix::fs::PermissionsExt;
    let project = Project::empty();
    project.write(".gitignore", "notes.txt");
    project.run(&["init"]).ok();
    let private = format!("private/{}.jwk.json", project.policy().bundle.issuers[0].keys[0].kid);
    let git = |arguments: &[&str]| {
        std::process::Command::new("git")
            .args(arguments)
            .current_dir(project.path(""))
            .output()
            .unwrap()
            .status
            .success()
    };
    assert!(git(&["init", "-q"]));
    for secret in [&private, "edge.jwks.json"] {
        assert_eq!(project.path(secret).metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert!(git(&["check-ignore", secret]));
    }
    assert!(git(&["check-ignore", "notes.txt"]) && !git(&["check-ignore", "keys.jwks.json"]));

    let keys = project.read("keys.jwks.json");
    assert!(!keys.contains("\"d\""));
    assert!(project.run(&["init"]).error().contains("already exists"));
    let kid = project.policy().bundle.issuers[0].keys[0].kid.clone();
    assert!(project.run(&["keys", "rotate", "--kid", &kid]).error().contains("already a key"));
    assert_eq!(project.read("keys.jwks.json"), keys);
}

#[test]
fn check_lists_every_fault_with_what_was_expected() {
    let (project, now) = (Project::sample(), time::now());
    let token =
        mint(&project, &["--now", &now.to_string(), "--ip", "203.0.113.0/24", "--ua", "TV/1", "--cdn", "other"]);
    let run = project.run(&[
        "check",
        "--now",
        &(now + 552).to_string(),
        "-H",
        "User-Agent: Phone/2",
        &format!("/cat/{token}/vod/title_9/a.ts"),
    ]);
    assert_eq!(run.code, 1);
    for expected in [
        "DENY expired (403)",
        "expired 4 m 12 s ago",
        "expected `aud` to name `fastly`, got `other`",
        "expected the path to start with `/vod/title_12345/`, got `/vod/title_9/a.ts`",
        "expected a client in `203.0.113.0/24`, got 127.0.0.1",
        "got `Phone/2`",
    ] {
        assert!(run.stdout.contains(expected), "{expected} is missing from:\n{}", run.stdout);
    }
    assert!(!run.stdout.contains(&token));
}

#[test]
fn check_names_a_der_signature() {
    let project = Project::sample();
    let token = mint(&project, &["--format", "jws"]);
    let (signed, signature) = token.rsplit_once('.').unwrap();
    let der = p256::ecdsa::Signature::from_slice(&from_base64(signature).unwrap()).unwrap().to_der();
    let token = format!("{signed}.{}", to_base64(der));
    for arguments in [&["check", SEGMENT, "--token", &token][..], &["token", "inspect", &token]] {
        assert!(project.run(arguments).stdout.contains("signature is DER; ES256 needs 64 raw bytes"));
    }
}

#[test]
fn check_prints_the_log_record_as_json() {
    let project = Project::sample();
    let token = mint(&project, &["--sub", "sess_1", "--now", "1769904000", "--claim", "cti=hex:0a"]);
    let run = project.run(&[
        "check",
        "--json",
        "--now",
        "2026-02-01T00:00:01Z",
        "--ip",
        "::1",
        &format!("https://cdn.example.com{SEGMENT}?a=1&CAT={token}"),
    ]);
    let mut report = run.json();
    assert_eq!(report["checks"][0], json!({"name": "url", "result": "pass", "detail": format!("`{SEGMENT}`")}));
    for varying in ["checks", "request_id", "kid"] {
        assert!(report.as_object_mut().unwrap().remove(varying).is_some());
    }
    let expected = json!({
        "v": 1, "ts": "2026-02-01T00:00:01.000Z", "decision": "allow", "reason": "ok", "status": 200, "method": "GET", "path": SEGMENT,
        "client_ip": "::1", "sub": "sess_1", "iss": "token.platform.example.com", "token_id": "0a", "origin_path": format!("{SEGMENT}?a=1"),
    });
    assert_eq!((run.code, report), (0, expected));
}

#[test]
fn pasted_tokens_and_saved_files_just_work() {
    let project = Project::sample();
    let token = mint(&project, &[]);
    for file in ["policy.toml", "keys.jwks.json"] {
        let text = format!("\u{feff}{}", project.read(file).replace('\n', "\r\n"));
        project.write(file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    }
    let pasted = format!(" \"Bearer {}\n  {}\"\r\n", &token[..70], &token[70..]);
    project.run(&["check", SEGMENT, "--token", &pasted]).ok();
    project.run(&["check", SEGMENT, "-H", &format!("cta-common-access-token: {pasted}")]).ok();
    assert_eq!(
        project.run(&["token", "inspect", &pasted]).json()["claims"]["catu"],
        json!({"path": {"prefix": TITLE}})
    );
}

#[test]
fn a_mistake_in_a_policy_points_at_its_line() {
    let project = Project::sample();
    let good = project.read("policy.toml");
    let marked =
        "[[route]]\npath = \"/vod/*/\"\n[route.watermark]\nsegments = \"seg_{number}.m4s\"\na = \"{dir}/a/{file}\"\n";
    for (added, message) in [
        ("clock_skwe = 5".into(), "unknown key `clock_skwe`"),
        ("require = [\"exp\", \"paths\"]".into(), "unknown variant `paths`"),
        ("max_lifetime = 0".into(), "expected a number from 1"),
        ("audience = “cdn”".into(), "curly quotes"),
        ("[[route]]\npath = \"vod/\"".into(), "does not start with `/`"),
        ("[[route]]\npath = \"/a/\"\nvpn = \"block\"".into(), "expected one of `allow`, `warn`, `deny`"),
        ("[[route]]\npath = \"/a/\"\nvpn = { tro = \"deny\" }".into(), "unknown key `tro`"),
        ("[[route]]\npath = \"/a/\"\n[[route]]\npath = \"/%61/\"".into(), "same path"),
        ("[[issuer]]\nname = \"second\"\nkeys = \"keys.jwks.json\"".into(), "a key belongs to one issuer"),
        ("[[issuer]]\nname = \"second\"\nkeys = \"absent.json\"".into(), "cannot read `absent.json`"),
        ("[[geo.override]]\nip = \"::1\"\ncountry = \"UK\"".into(), "write `GB`"),
        ("[cors]\norigins = [\"https://*.example.com\"]".into(), "expected one site"),
        (format!("{marked}b = \"{{dir}}/a/{{file}}\""), "A and B are the same"),
        (format!("{marked}b = \"{{path}}\"\nbais = 1"), "unknown key `bais`"),
    ] {
        let policy = format!("{good}{added}");
        project.write("policy.toml", &policy);
        let error = project.run(&["check", SEGMENT]).error();
        assert!(
            error.contains(message) && error.contains(&format!("policy.toml:{}:", policy.lines().count())),
            "{added}\n{error}"
        );
    }
}

#[test]
fn keys_import_from_pem_and_jwk() {
    let secret = p256::SecretKey::from_slice(&[7; 32]).unwrap();
    let (pkcs8, public) = (
        secret.to_pkcs8_pem(LineEnding::CRLF).unwrap(),
        secret.public_key().to_public_key_pem(LineEnding::LF).unwrap(),
    );
    let sec1 = format!(
        "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n{}",
        *secret.to_sec1_pem(LineEnding::LF).unwrap()
    );
    let point = p256::ecdsa::VerifyingKey::from(secret.public_key()).to_sec1_point(false);
    let jwk = json!({"kty": "EC", "crv": "P-256", "x": to_base64(&point.as_bytes()[1..33]), "y": to_base64(&point.as_bytes()[33..]), "d": to_base64([7; 32])});

    let verifier = Project::sample();
    verifier.write("public.pem", public);
    verifier.run(&["keys", "import", "public.pem", "--kid", "../theirs"]).ok();
    assert!(verifier.run(&["token", "mint", "--path", "/", "--kid", "../theirs"]).error().contains("cannot read"));
    for form in [pkcs8.to_string(), pkcs8.replace("\r\n", "\\n"), sec1, jwk.to_string()] {
        let signer = Project::sample();
        signer.write("key", form);
        signer.run(&["keys", "import", "key", "--kid", "../theirs"]).ok();
        assert!(!signer.read("keys.jwks.json").contains("\"d\"") && !signer.path("theirs.jwk.json").exists());
        verifier.run(&["check", SEGMENT, "--token", &mint(&signer, &["--kid", "../theirs"])]).ok();
    }

    verifier.write("keys.jwks.json", json!({"keys": [jwk]}).to_string());
    let error = verifier.run(&["check", SEGMENT]).error();
    assert!(error.contains("must never reach the edge") && !error.contains(&to_base64([7; 32])));
}

#[test]
fn a_key_can_be_published_before_it_signs() {
    let (project, now) = (Project::sample(), time::now());
    project.run(&["keys", "rotate", "--kid", "next", "--start-in", "10m", "--now", &now.to_string()]).ok();
    let at = |seconds: i64| {
        let time = (now + seconds).to_string();
        let listed = project.run(&["keys", "list", "--json", "--now", &time]).json();
        let signer = project.run(&["token", "inspect", &mint(&project, &["--now", &time])]).json()["kid"].clone();
        json!([listed[0]["status"], listed[1]["status"], signer == "next"])
    };
    assert_eq!(at(599), json!(["current", "pending", false]));
    assert_eq!(at(600), json!(["previous", "current", true]));
    assert_eq!(at(600 + time::DAY), json!(["retired", "current", true]));
}

#[test]
fn rotations_at_once_lose_no_key() {
    let project = Project::sample();
    std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(|| project.run(&["keys", "rotate"]).ok()))));
    assert_eq!(project.policy().bundle.issuers[0].keys.len(), 7);
}

#[test]
fn mint_writes_each_limit_as_a_standard_claim() {
    let project = Project::sample();
    let flags = "--now 1000 --sub s --claim cti=null --path /live/ch-*/ --path /a.b --ip 203.0.113.7/24 --ip 2001:db8::/32 --asn AS64500 --ua A(1) --ua B \
                 --host CDN.example.com -H X-App:1 --method get --country us-ny --market se --max-height 480 --account u1 --renew cookie \
                 --on-expiry https://example.com/ --profile programme --runtime 90m";
    let token = mint(&project, &flags.split_whitespace().collect::<Vec<_>>());
    let expected = json!({
        "iss": "token.platform.example.com", "sub": "s", "aud": "fastly", "iat": 1000, "exp": 13_600, "catv": 1,
        "catu": {"host": {"exact": "cdn.example.com"}, "path": {"regex": [r"^(/vod/title_12345/|/live/ch-[^/]*/|(/a\.b)(/|$))"]}},
        "catnip": ["203.0.113.0/24", "2001:db8::/32", 64_500], "catm": ["GET"], "catgeoiso3166": ["US-NY"],
        "cath": {"user-agent": {"regex": [r"^(A\(1\)|B)$"]}, "x-app": {"exact": "1"}},
        "market": "SE", "market_exp": 1000 + 90 * time::DAY, "max_height": 480, "acct": "u1",
        "catr": {"0": 1, "1": 12_600, "2": 6300}, "catif": {"4": [307, {"Location": "https://example.com/"}]},
    });
    assert_eq!(project.run(&["token", "inspect", &token]).json()["claims"], expected);
    assert!(
        project
            .run(&["token", "mint", "--path", "/", "--exp", "1769904000000"])
            .error()
            .contains("looks like milliseconds")
    );
    assert!(
        project.run(&["token", "mint", "--path", "/", "--claim", "catreplay=1"]).error().contains("cannot enforce")
    );
}
