//! The whole decision, beside one stock `p256` verification.

use std::sync::Arc;
use std::time::Duration;

use catgate_control::keys::{Key, Material};
use catgate_control::policy::{Policy, choose_key_tables};
use catgate_control::release::Releases;
use catgate_core::config::Algorithm;

use super::group::Group;
use crate::base::Result;
use crate::fixture::Fixture;
use crate::guest::{Call, Guest};
use crate::row::{Row, show};
use crate::timing::{Subject, interleaved, subject, timed};

pub const GROUP: Group = Group {
    name: "decision",
    title: "One decision",
    method: "\
Each ratio is how many times faster the whole decision is than one verification by `p256` 0.14 with its default features
and the key already decoded. The decision runs from a browser's request for a segment, with a CWT in the path, to the
origin request, the response's headers and the log line. A fresh instance also loads the bundle and grows its memory.
The policy is that of `catgate init`, with one ES256 key and its table. The row with no tables runs the stock verifier
with the modules' 32-bit limbs, so it shows how much of each ratio comes from that switch alone.

![The times of the table below, as bars](performance-decision.svg)",
    run,
};

const TURNS: usize = 150;
const RUNS: usize = 15;
/// Tokens that a long-lived instance has verified before it is timed.
const WARM_UP: usize = 300;

fn run() -> Result<Vec<Row>> {
    let (fixture, core, peers) = (Fixture::new()?, Guest::core()?, Guest::peers()?);
    let es256 = fixture.segment(&fixture.token(&fixture.es256)?);
    let (six_keys, no_tables) = (with_six_keys()?, without_tables()?);
    let [stock, fresh, untabled, fresh_of_six, second, reused, seen, hs256, renewed, instance] = interleaved(
        TURNS,
        RUNS,
        [
            stock(&fixture, &peers)?,
            subject(|| core.instance()?.time(&new_viewer(&fixture)?)),
            subject(|| core.instance()?.time(&new_viewer(&no_tables)?)),
            subject(|| core.instance()?.time(&new_viewer(&six_keys)?)),
            subject(|| {
                let mut instance = core.instance()?;
                instance.time(&es256)?;
                instance.time(&new_viewer(&fixture)?)
            }),
            new_tokens(&fixture, &core)?,
            core.reused(es256.clone())?,
            core.fresh(fixture.segment(&fixture.token(&fixture.hs256)?)),
            core.fresh(crate::renewed::request()?),
            subject(|| Ok(timed(|| core.instance().map(drop))?.1)),
        ],
    )?;
    let faster = |name: &'static str, time: Duration| {
        Row::new(name, stock.div_duration_f64(time), "×").detail(show(time)).charted(name, time)
    };
    Ok(vec![
        Row::micros("Stock `p256` verification, alone", stock).charted("Stock p256 verification, alone", stock),
        faster("ES256, fresh instance", fresh).at_least(2.0),
        faster("ES256, fresh instance, no key_tables", untabled),
        faster("ES256, fresh instance, six keys in parts", fresh_of_six),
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

pub fn stock<'a>(fixture: &'a Fixture, peers: &Guest) -> Result<Subject<'a>> {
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

/// With as many tables as a bundle carries, in the parts that Fastly's Config Store needs.
fn with_six_keys() -> Result<Fixture> {
    let mut fixture = Fixture::new()?;
    let Policy { bundle, secrets, .. } = &mut fixture.policy;
    for number in 1..6 {
        bundle.issuers[0].keys.push(Key::generate(&format!("next-{number}"), Algorithm::Es256)?.for_bundle(secrets));
    }
    choose_key_tables(bundle, |_, _| true);
    let entries = Releases::after(None, &fixture.policy).entries(8000);
    Arc::make_mut(&mut fixture.store).extend(entries.into_iter().map(|(name, value)| (name, value.into())));
    Ok(fixture)
}

fn without_tables() -> Result<Fixture> {
    let mut fixture = Fixture::new()?;
    fixture.policy.bundle.issuers[0].keys.iter_mut().for_each(|key| key.table = None);
    Arc::make_mut(&mut fixture.store).insert(catgate_core::BUNDLE_ENTRY.into(), fixture.policy.bundle_json().into());
    Ok(fixture)
}
