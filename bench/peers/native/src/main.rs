//! `ring POINT SIGNED SIGNATURE`, `cat-token-es256 POINT TOKEN ISSUER` or `cat-token-hs256 SECRET TOKEN ISSUER`, with
//! bytes in hex. For each count on standard input it runs that many times, and prints the nanoseconds of each.

use std::error::Error;
use std::time::Instant;

use cat_token::{CatTokenValidator, CryptographicAlgorithm, Decoder, Es256Algorithm, HmacSha256Algorithm};
use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [name, key, subject, extra] = arguments.as_slice() else { return Err("expected four arguments".into()) };
    let key = hex::decode(key)?;
    match name.as_str() {
        "ring" => {
            let (signed, signature) = (hex::decode(subject)?, hex::decode(extra)?);
            let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, key);
            time(|| key.verify(&signed, &signature).map_err(|_| "the signature does not verify".into()))
        }
        "cat-token-es256" => {
            let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&key)?;
            cat_token(&Es256Algorithm::new_verifier(key), subject, extra)
        }
        "cat-token-hs256" => cat_token(&HmacSha256Algorithm::new(&key), subject, extra),
        _ => Err(format!("no peer is called `{name}`").into()),
    }
}

fn cat_token(algorithm: &dyn CryptographicAlgorithm, token: &str, issuer: &str) -> Outcome {
    let decoder = Decoder::with_algorithm(algorithm);
    let validator = CatTokenValidator::for_expected_issuers([issuer]).dangerously_allow_unencrypted_privacy_claims();
    time(|| Ok(decoder.decode_base64(token)?.validate(&validator).map(drop)?))
}

fn time(run: impl Fn() -> Outcome) -> Outcome {
    for count in std::io::stdin().lines() {
        let times = (0..count?.parse::<u32>()?).map(|_| {
            let start = Instant::now();
            run().map(|()| start.elapsed().as_nanos().to_string())
        });
        println!("{}", times.collect::<Result<Vec<_>, _>>()?.join(" "));
    }
    Ok(())
}
