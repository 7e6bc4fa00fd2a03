//! Any URL, with a good token wherever it has a `T`, and an EdgeAuth token for each `^`. What follows a zero byte is the origin's response.

#![no_main]

use catgate_core::url::NormalPath;
use catgate_fuzz::native::Native;
use catgate_fuzz::{EDGE, NOW, signed_edgeauth, signed_jws};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |&byte| byte == 0);
    let token = signed_jws(br#"{"iss":"i","sub":"s","paths":["/vod/t/","/marked/t/"]}"#);
    let target = String::from_utf8_lossy(parts.next().unwrap_or_default())
        .replace("CAT", "\0")
        .replace('T', &token)
        .replace('\0', "CAT")
        .replace('^', &signed_edgeauth("acl=/vod/t/*!/marked/t/?*.m4s~id=s"));
    let served = Native::serving(parts.next().unwrap_or_default()).get(&EDGE, NOW, &target, &[("range", "bytes=5-")]);
    assert!(!served.line.contains(&token));
    for request in served.asked {
        let path = request.url.strip_prefix("https://origin.example.com").unwrap().split('?').next().unwrap();
        assert!(path.starts_with("/vod/t/") || path.starts_with("/marked/t/"));
        assert!(request.url.is_ascii() && !request.url.contains(&token));
        // The edge's own labels may take a path past the length limit, and nothing else may stop it being normal.
        assert!(path.len() > 2000 || NormalPath::parse(path).unwrap().as_str() == path);
    }
});
