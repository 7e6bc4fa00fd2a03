//! `mint KEY KID ISSUER PREFIX` or `verify KEY TOKEN ISSUER URL`, with keys and tokens in hex.

use std::collections::BTreeMap;
use std::error::Error;

use common_access_token::{
    Algorithm, KeyId, RegisteredClaims, Token, TokenBuilder, VerificationOptions, cat_keys, catu, current_timestamp,
    uri_components,
};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [action, key, subject, issuer, place] = arguments.as_slice() else {
        return Err("expected five arguments".into());
    };
    let key = hex::decode(key)?;
    if action == "mint" {
        let claims = RegisteredClaims::new()
            .with_issuer(issuer)
            .with_audience("fastly")
            .with_expiration(current_timestamp() + 600);
        let scope = catu::create(BTreeMap::from([(uri_components::PATH, catu::prefix_match(place))]));
        let token = TokenBuilder::new()
            .algorithm(Algorithm::HmacSha256)
            .protected_key_id(KeyId::string(subject))
            .registered_claims(claims);
        print!("{}", hex::encode(token.custom_cbor(cat_keys::CATU, scope).sign(&key)?.to_bytes()?));
        return Ok(());
    }
    let token = Token::from_bytes(&hex::decode(subject)?)?;
    token.verify(&key)?;
    let checks = VerificationOptions::new().verify_exp(true).expected_issuer(issuer).expected_audience("fastly");
    Ok(token.verify_claims(&checks.verify_catu(true).uri(place).verify_catm(true).http_method("GET"))?)
}
