//! Any bytes as a document that names other files, for a viewer with a token in the path or the query.

#![no_main]

use catgate_fuzz::native::Native;
use catgate_fuzz::{EDGE, NOW, signed_jws};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut origin = Native::serving(bytes);
    if bytes.starts_with(b"\x1f\x8b") {
        origin.headers.set("content-encoding", "gzip");
    }
    for claims in [r#"{"iss":"i"}"#, r#"{"iss":"i","max_height":480}"#] {
        let token = signed_jws(claims.as_bytes());
        let served = origin.get(&EDGE, NOW, &format!("/cat/{token}/vod/a.mpd"), &[]);
        assert!(matches!(served.status, 200 | 403 | 502));
        // A token goes only at the start of a reference, or just after this edge's own name.
        let body = String::from_utf8_lossy(&served.body).to_ascii_lowercase();
        for (index, _) in body.match_indices(&format!("/cat/{}", token.to_ascii_lowercase())) {
            let before = &body[..index];
            assert!(
                before.ends_with("https://cdn.example.com")
                    || before.ends_with(|last: char| last.is_whitespace() || "\"'>=".contains(last))
                    || before
                        .rsplit(|last: char| "\"'> \n\r".contains(last))
                        .next()
                        .is_some_and(|start| start.ends_with(".."))
            );
        }
        assert!(matches!(origin.get(&EDGE, NOW, &format!("/sd/a.xml?CAT={token}"), &[]).status, 200 | 403 | 502));
    }
});
