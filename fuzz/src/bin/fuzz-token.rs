//! Any bytes as an envelope, and as claims that are signed or encrypted.

#![no_main]

use catgate_core::location::Location;
use catgate_core::text::to_base64;
use catgate_fuzz::native::Native;
use catgate_fuzz::{
    EDGE, NOW, encrypted, signed_cloudfront, signed_cwt, signed_edgeauth, signed_jws, signed_jwt, with_encrypted_claim,
};

const HEADER: &str = "cta-common-access-token";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut host = Native::default();
    host.location = Some(Location { latitude: Some(51.5), longitude: Some(-0.12), ..Location::default() });
    let get = |token: &str, path| host.get(&EDGE, NOW, path, &[(HEADER, token), ("user-agent", "TV")]);
    for unsigned in [to_base64(bytes), String::from_utf8_lossy(bytes).into()] {
        assert!(get(&unsigned, "/sd/a.m4s").asked.is_empty());
    }
    let foreign = match bytes {
        _ if bytes.starts_with(br#"{"Statement""#) => signed_cloudfront(bytes),
        [b'{', ..] => format!("CAT={}", signed_jwt(bytes)),
        _ => format!("__token__={}", signed_edgeauth(&String::from_utf8_lossy(bytes))),
    };
    let get_manifest = |target: &str| Native::serving("#EXTM3U\n").get(&EDGE, NOW, target, &[]);
    // Whatever the edge gives in exchange, it must accept.
    if let Some(location) = get_manifest(&format!("/sd/t/i.m3u8?{foreign}")).headers.text("location") {
        assert_eq!(get_manifest(&location).reason(), "ok");
    }
    let token = if bytes.starts_with(b"{") { signed_jws(bytes) } else { signed_cwt(bytes) };
    let hidden = with_encrypted_claim(bytes).map(|claims| signed_cwt(&claims));
    let tokens = [token, to_base64(encrypted(bytes))].into_iter().chain(hidden);
    for (token, path) in
        tokens.flat_map(|token| ["/sd/a.m4s?a=1", "/marked/t/t90.m4s"].map(|path| (token.clone(), path)))
    {
        let served = get(&token, path);
        assert!(served.headers.iter().all(|(_, value)| !value.iter().any(u8::is_ascii_control)));
        // Whatever the edge renews, it must accept.
        if let Some(renewed) = served.headers.text(HEADER).filter(|_| served.status == 200) {
            assert_eq!(get(&renewed, path).status, 200);
        }
    }
});
