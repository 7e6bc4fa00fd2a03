//! The baselines that build for WebAssembly. Each export returns 200 if it accepts its input.

#[path = "../../../guest/src/imports.rs"]
mod imports;

use std::hint::black_box;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use common_access_token::{Token, VerificationOptions};
use p256::ecdsa::signature::Verifier;
use p256::ecdsa::{Signature, VerifyingKey};

use self::imports::{bytes, text};

/// One verification, and nothing else: the key is already decoded.
#[unsafe(no_mangle)]
extern "C" fn stock_verify(_: i64) -> u32 {
    static KEY: LazyLock<Option<VerifyingKey>> = LazyLock::new(|| VerifyingKey::from_sec1_bytes(&bytes("point")?).ok());
    status(|| KEY.as_ref()?.verify(&bytes("signed")?, &Signature::from_slice(&bytes("signature")?).ok()?).ok())
}

/// From the token's text to a verdict on its MAC, times, issuer, audience and path.
#[unsafe(no_mangle)]
extern "C" fn common_access_token(_: i64) -> u32 {
    static SETTINGS: LazyLock<Option<(Vec<u8>, String, String)>> =
        LazyLock::new(|| Some((bytes("secret")?, text("issuer")?, text("audience")?)));
    status(|| {
        let (secret, issuer, audience) = SETTINGS.as_ref()?;
        let token = Token::from_bytes(&URL_SAFE_NO_PAD.decode(text("token")?).ok()?).ok()?;
        token.verify(secret).ok()?;
        let checks = VerificationOptions::new().verify_exp(true).expected_issuer(issuer).expected_audience(audience);
        token.verify_claims(&checks.verify_catu(true).uri(text("url")?)).ok()
    })
}

fn status(accepts: impl Fn() -> Option<()>) -> u32 {
    black_box(accepts()).map_or(403, |()| 200)
}
