//! One verification by `p256` as it comes: the yardstick for a token's cost.

use catgate_control::keys::Material;

use crate::base::Result;
use crate::fixture::Fixture;
use crate::guest::Guest;
use crate::timing::{Subject, subject};

pub fn verification<'a>(fixture: &'a Fixture, peers: &Guest) -> Result<Subject<'a>> {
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
