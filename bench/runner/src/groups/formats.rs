//! Tokens that are not CATs.

use catgate_control::keys::{Key, Material};
use catgate_core::text::to_base64;
use serde_json::{Value, json};

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, ORIGIN_HEADERS, SEGMENT, TITLE, VIEWER_HEADERS};
use crate::guest::Guest;
use crate::row::Row;
use crate::stock;
use crate::timing::interleaved;

pub const GROUP: Group = Group {
    name: "formats",
    title: "Other token formats",
    method: "\
Each row is a whole decision for a segment on a fresh instance, and each ratio is how many times as long it takes as what
it is compared with. The EdgeAuth token has an `acl` for the title's folder and a session id, and travels in the query.
It is compared with an HS256 CWT under the same policy. The JWT has a 2,048-bit key, and travels in `Authorization`.",
    run,
};

const TURNS: usize = 150;
const RUNS: usize = 15;
const AKAMAI_KEY: [u8; 16] = [7; 16];
const AKAMAI: &str = "[[issuer]]\nname = 'akamai'\nformat = 'edgeauth'\nkeys = 'theirs.json'";
const LOGIN: &str = "[[issuer]]\nname = 'login'\nformat = 'jwt'\nkeys = 'theirs.json'\naudience = 'video'\ngrants = ['/vod/']\nmax_lifetime = 4294967295";
/// A public key, and a token under it that lasts until 2100, since catgate cannot sign with RSA.
const RS256: &str = include_str!("rs256.json");

fn run() -> Result<Vec<Row>> {
    let (core, peers, rs256) = (Guest::core()?, Guest::peers()?, serde_json::from_str::<Value>(RS256)?);
    let akamai =
        Fixture::with(AKAMAI, &[("theirs.json", &json!({ "kty": "oct", "k": to_base64(AKAMAI_KEY) }).to_string())])?;
    let login = Fixture::with(LOGIN, &[("theirs.json", &rs256["key"].to_string())])?;

    let fields = format!("exp={}~acl={TITLE}*~id=sess_0123456789abcdef", akamai.now + 3600);
    let mac = Key { material: Material::Shared(AKAMAI_KEY.into()), ..akamai.hs256.clone() }.sign(fields.as_bytes())?;
    let target = format!("{SEGMENT}?__token__={fields}~hmac={}", hex::encode(mac));
    let bearer = format!("Bearer {}", rs256["token"].as_str().ok_or("the file has no token")?);
    let headers = [&VIEWER_HEADERS[..], &[("authorization", bearer.as_str())]].concat();
    let [hs256, edgeauth, stock, jwt] = interleaved(
        TURNS,
        RUNS,
        [
            core.fresh(akamai.segment(&akamai.token(&akamai.hs256)?)),
            core.fresh(akamai.request(&target, &VIEWER_HEADERS, &ORIGIN_HEADERS, &[])),
            stock::verification(&login, &peers)?,
            core.fresh(login.request(SEGMENT, &headers, &ORIGIN_HEADERS, &[])),
        ],
    )?;
    Ok(vec![
        Row::cost("EdgeAuth, against our HS256", edgeauth, hs256).at_most(1.2),
        Row::cost("RS256 JWT, against a stock `p256` verification", jwt, stock).at_most(1.0),
    ])
}
