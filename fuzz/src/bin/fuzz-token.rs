//! Any bytes as an envelope, and as signed claims.

#![no_main]

use catgate_core::text::to_base64;
use catgate_fuzz::native::Native;
use catgate_fuzz::{EDGE, NOW, signed_cwt, signed_jws};

const HEADER: &str = "cta-common-access-token";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let get = |token: &str, path| Native::default().get(&EDGE, NOW, path, &[(HEADER, token), ("user-agent", "TV")]);
    for unsigned in [to_base64(bytes), String::from_utf8_lossy(bytes).into()] {
        assert!(get(&unsigned, "/sd/a.m4s").asked.is_empty());
    }
    let token = if bytes.starts_with(b"{") { signed_jws(bytes) } else { signed_cwt(bytes) };
    for path in ["/sd/a.m4s?a=1", "/marked/t/t90.m4s"] {
        let served = get(&token, path);
        assert!(served.headers.iter().all(|(_, value)| !value.iter().any(u8::is_ascii_control)));
        // Whatever the edge renews, it must accept.
        if let Some(renewed) = served.headers.text(HEADER).filter(|_| served.status == 200) {
            assert_eq!(get(&renewed, path).status, 200);
        }
    }
});
