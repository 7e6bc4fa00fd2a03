//! The whole decision, beside one stock `p256` verification.

use std::time::Duration;

use catgate_control::keys::Material;
use catgate_core::{Edge, Headers};

use super::Group;
use crate::Result;
use crate::fixture::Fixture;
use crate::guest::{Call, Guest};
use crate::row::{Row, show};
use crate::timing::{Subject, interleaved, subject, timed};

pub const GROUP: Group = Group {
    name: "decision",
    title: "One decision",
    method: "Each ratio is how many times faster the whole decision is than one stock `p256` verification alone.",
    run,
};

const TURNS: usize = 60;
const RUNS: usize = 15;
/// Tokens that a long-lived instance has verified before it is timed.
const WARM_UP: usize = 300;

fn run() -> Result<Vec<Row>> {
    let (fixture, core, peers) = (Fixture::new()?, Guest::core()?, Guest::peers()?);
    let es256 = fixture.segment(&fixture.token(&fixture.es256)?);
    let [stock, fresh, second, reused, seen, hs256, renewed, instance] = interleaved(
        TURNS,
        RUNS,
        [
            stock(&fixture, &peers)?,
            subject(|| core.instance()?.time(&new_viewer(&fixture)?)),
            subject(|| {
                let mut instance = core.instance()?;
                instance.time(&es256)?;
                instance.time(&new_viewer(&fixture)?)
            }),
            new_tokens(&fixture, &core)?,
            core.reused(es256.clone())?,
            core.fresh(fixture.segment(&fixture.token(&fixture.hs256)?)),
            core.fresh(renewed()?),
            subject(|| Ok(timed(|| core.instance().map(drop))?.1)),
        ],
    )?;
    let faster = |name: &'static str, time: Duration| {
        Row::new(name, stock.div_duration_f64(time), "×").detail(show(time)).charted(name, time)
    };
    Ok(vec![
        Row::micros("Stock `p256` verification, alone", stock).charted("Stock p256 verification, alone", stock),
        faster("ES256, fresh instance", fresh).at_least(2.0),
        faster("ES256, second request, new token", second),
        faster("ES256, reused instance, new token", reused).at_least(4.5),
        faster("ES256, reused instance, token seen", seen).at_least(80.0),
        faster("HS256, fresh instance", hs256).at_least(15.0),
        faster("Renewed token, fresh instance", renewed).at_least(15.0),
        Row::micros("The host's part: making and dropping an instance", instance),
    ])
}

pub fn new_viewer(fixture: &Fixture) -> Result<Call> {
    Ok(fixture.segment(&fixture.token(&fixture.es256)?))
}

fn stock<'a>(fixture: &'a Fixture, peers: &Guest) -> Result<Subject<'a>> {
    let mut instance = peers.instance()?;
    Ok(subject(move || {
        let [point, signed, signature] = signed_token(fixture)?;
        instance.time(&fixture.call("stock_verify", [("point", point), ("signed", signed), ("signature", signature)]))
    }))
}

/// The public key, as many bytes as a token signs, and their signature.
pub fn signed_token(fixture: &Fixture) -> Result<[Vec<u8>; 3]> {
    let Material::Public(key) = fixture.es256.material.verifier() else { return Err("the key is not ES256".into()) };
    let signed = catgate_control::random::<160>()?;
    Ok([key.to_sec1_point(false).as_bytes().into(), signed.into(), fixture.es256.sign(&signed)?])
}

pub fn new_tokens<'a>(fixture: &'a Fixture, core: &Guest) -> Result<Subject<'a>> {
    let mut instance = core.instance()?;
    let mut subject = subject(move || instance.time(&new_viewer(fixture)?));
    subject(WARM_UP)?;
    Ok(subject)
}

/// A request with a token that the edge itself renewed from an ES256 one.
fn renewed() -> Result<Call> {
    let fixture = Fixture::with("[renewal]\nby = [\"header\"]", &[])?;
    let mut spec = fixture.spec()?;
    spec.exp = Some(fixture.now + 1);
    let request = catgate_core::Request {
        id: String::new(),
        now_ms: fixture.now * 1000,
        peer: None,
        method: "GET".into(),
        url: format!("{}/cat/{}{}", crate::fixture::SITE, spec.mint(&fixture.es256)?, crate::fixture::SEGMENT),
        headers: Headers::default(),
    };
    let edge = Edge::load(Some(&fixture.policy.bundle_json()), Some(&fixture.policy.secrets_json()), |_| None)?;
    let response = catgate_core::block_on(catgate_core::serve(Ok(&edge), &request, &EmptyOrigin));
    let token = response.headers.text("cta-common-access-token").ok_or("the edge renewed nothing")?;
    Ok(Call { logged: r#""flags":["renewed"]"#, ..fixture.segment(&token) })
}

struct EmptyOrigin;

impl catgate_core::Host for EmptyOrigin {
    type Body = ();

    async fn fetch(
        &self,
        _: &catgate_core::OriginRequest,
    ) -> std::result::Result<catgate_core::Response<()>, catgate_core::FetchError> {
        Ok(catgate_core::Response { status: 200, headers: Headers::default(), body: () })
    }

    async fn read_body(&self, (): (), _: usize) -> std::result::Result<Vec<u8>, catgate_core::FetchError> {
        Ok(Vec::new())
    }

    async fn data(&self, _: &str) -> std::result::Result<Option<Vec<u8>>, catgate_core::StoreError> {
        Ok(None)
    }

    fn log(&self, _: &str) {}
}
