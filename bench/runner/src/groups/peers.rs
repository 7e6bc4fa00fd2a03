//! Token validation alone, beside other libraries and the native floor.

use catgate_control::keys::Material;
use catgate_control::mint::TokenSpec;
use catgate_core::text::{from_base64, to_base64};

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, SEGMENT, SITE};
use crate::guest::Guest;
use crate::peer;
use crate::row::Row;
use crate::stock::signed_token;
use crate::timing::interleaved;

pub const GROUP: Group = Group {
    name: "peers",
    title: "Beside other libraries",
    method:
        "\
Each library gets the same token of standard claims as text, with its key already loaded, and checks the signature and the claims. catgate,
`common-access-token` 0.2.7 and `@eyevinn/cat` 0.16.4 also read the URL and match its path. `cat-token` 0.3.0-alpha.2
does not, and gets the token without the CWT tag, which it refuses. It runs natively because it depends on C code. The
`ring` row is one signature alone, in assembly: the floor. `common-access-token` tries the COSE_Sign1 form first, so a
COSE_Mac0 costs it two HMACs.",
    run,
};

const TURNS: usize = 40;
const RUNS: usize = 41;

fn run() -> Result<Vec<Row>> {
    let (fixture, core, peers) = (Fixture::new()?, Guest::core()?, Guest::peers()?);
    let Material::Shared(secret) = &fixture.hs256.material else { return Err("the key is not HS256".into()) };
    let (issuer, url) = (&fixture.policy.bundle.issuers[0], format!("{SITE}{SEGMENT}"));
    // `common-access-token` cannot read a claim with a text key, such as `acct`.
    let standard = TokenSpec { claims: Vec::new(), ..fixture.spec()? };
    let (hs256, es256) = (standard.mint(&fixture.hs256)?, standard.mint(&fixture.es256)?);
    let call = |export| {
        let texts = [("token", &hs256), ("url", &url), ("issuer", &issuer.name), ("audience", &issuer.audience)];
        let [token, url, issuer, audience] = texts.map(|(name, text)| (name, text.as_str().into()));
        fixture.call(export, [token, url, issuer, audience, ("secret", secret.clone())])
    };
    let ([point, signed, signature], secret) = (signed_token(&fixture)?.map(hex::encode), hex::encode(secret));

    let [ours, theirs, cat_token, eyevinn, cat_token_es256, ring] = interleaved(
        TURNS,
        RUNS,
        [
            core.reused(call("check_token"))?,
            peers.reused(call("common_access_token"))?,
            peer::native(&["cat-token-hs256", &secret, &untagged(&hs256)?, &issuer.name])?,
            peer::eyevinn(&[&secret, &fixture.hs256.kid, &hs256, &issuer.name, &issuer.audience, &url])?,
            peer::native(&["cat-token-es256", &point, &untagged(&es256)?, &issuer.name])?,
            peer::native(&["ring", &point, &signed, &signature])?,
        ],
    )?;
    Ok(vec![
        Row::cost("HS256, token and claims only, against `common-access-token` in WebAssembly", ours, theirs)
            .at_most(1.0),
        Row::micros("HS256, `cat-token`, native", cat_token),
        Row::micros("HS256, `@eyevinn/cat`, Node", eyevinn),
        Row::micros("ES256, `cat-token`, native", cat_token_es256),
        Row::micros("ES256, `ring`, native", ring),
    ])
}

fn untagged(token: &str) -> Result<String> {
    let bytes = from_base64(token).unwrap_or_default();
    Ok(to_base64(bytes.strip_prefix(&[0xd8, 61]).ok_or("the token has no CWT tag")?))
}
