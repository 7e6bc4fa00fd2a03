//! Finding the key in a PEM file.

use p256::pkcs8::der::asn1::AnyRef;
use p256::pkcs8::der::{Decode, Encode, Reader, SliceReader};
use p256::pkcs8::{DecodePrivateKey, DecodePublicKey};
use p256::{PublicKey, SecretKey};

use super::key::Material;
use super::public::{RsaKey, ed25519_point};
use crate::{Error, Result};

/// Object identifiers, as DER has them: rsaEncryption, RSASSA-PSS and Ed25519.
const RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01";
const RSA_PSS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a";
const ED25519: &[u8] = b"\x2b\x65\x70";

/// Goes by the markers alone, since keys get indented, rewrapped, and flattened into one line with `\n`.
/// Of an RSA or Ed25519 private key, only the public half is read.
pub(super) fn read(text: &str, is_pss: bool) -> Result<Material> {
    let text = text.replace("\\n", "\n");
    // OpenSSL puts an `EC PARAMETERS` block first.
    let blocks = || text.split("-----BEGIN ").skip(1).filter_map(|block| block.split_once("-----"));
    let found = ["KEY", "CERTIFICATE"].iter().find_map(|kind| blocks().find(|(label, _)| label.ends_with(kind)));
    let (label, rest) = found.ok_or_else(|| Error::new("it has no key and no certificate"))?;
    if label.contains("ENCRYPTED") || rest.contains("ENCRYPTED") {
        return Err(Error::new("the key has a passphrase").help("`openssl pkey -in FILE -out PLAIN` removes it"));
    }
    let body: String = rest.split("-----END").next().unwrap_or_default().split_whitespace().collect();
    let der = catgate_core::text::from_base64(&body).ok_or_else(|| Error::new("the PEM block is not base64"))?;
    let material = match label {
        "PRIVATE KEY" => pkcs8(&der, is_pss),
        "EC PRIVATE KEY" => SecretKey::from_sec1_der(&der).ok().map(|key| Ok(Material::Private(key.into()))),
        // A version comes before the modulus.
        "RSA PRIVATE KEY" => pkcs1(&der, 1, is_pss),
        "RSA PUBLIC KEY" => pkcs1(&der, 0, is_pss),
        "PUBLIC KEY" => spki(&der, is_pss),
        "CERTIFICATE" => certificate(&der, is_pss),
        _ => None,
    };
    material.unwrap_or_else(|| Err(Error::new("it is not a P-256, RSA or Ed25519 key")))
}

/// A public key or a certificate without PEM's markers, as Keycloak and `x5c` give them, or in hex.
pub(super) fn read_bare(text: &str, is_pss: bool) -> Found {
    let body: String = text.split_whitespace().collect();
    let der = hex::decode(&body).ok().or_else(|| catgate_core::text::from_base64(&body))?;
    // A secret may be DER by chance, but not with a key of a usable size inside.
    spki(&der, is_pss).or_else(|| certificate(&der, is_pss)).or_else(|| pkcs1(&der, 0, is_pss).filter(Result::is_ok))
}

/// `None` where it is no key of a known kind.
type Found = Option<Result<Material>>;

fn pkcs1(der: &[u8], skipped: usize, is_pss: bool) -> Found {
    let members = sequence(der)?;
    let [modulus, exponent, ..] = members.get(skipped..)? else { return None };
    Some(RsaKey::new(modulus.value(), exponent.value(), is_pss).map(Material::Rsa))
}

fn pkcs8(der: &[u8], is_pss: bool) -> Found {
    let [_, algorithm, key, ..] = sequence(der)?[..] else { return None };
    match inside(algorithm)?.first()?.value() {
        kind @ (RSA | RSA_PSS) => pkcs1(key.value(), 1, is_pss || kind == RSA_PSS),
        ED25519 => {
            let seed = AnyRef::from_der(key.value()).ok()?.value().try_into().ok()?;
            Some(Ok(Material::Ed25519(ed25519_dalek::SigningKey::from_bytes(seed).verifying_key().to_bytes())))
        }
        _ => SecretKey::from_pkcs8_der(der).ok().map(|key| Ok(Material::Private(key.into()))),
    }
}

fn spki(der: &[u8], is_pss: bool) -> Found {
    let [algorithm, bits] = sequence(der)?[..] else { return None };
    // The first byte counts unused bits.
    let key = bits.value().strip_prefix(&[0])?;
    match inside(algorithm)?.first()?.value() {
        kind @ (RSA | RSA_PSS) => pkcs1(key, 0, is_pss || kind == RSA_PSS),
        ED25519 => Some(ed25519_point(key).map(Material::Ed25519)),
        _ => PublicKey::from_public_key_der(der).ok().map(|key| Ok(Material::Public(key.into()))),
    }
}

/// Only its key is read: not its dates, its names or who signed it.
fn certificate(der: &[u8], is_pss: bool) -> Found {
    inside(*sequence(der)?.first()?)?.iter().find_map(|member| spki(&member.to_der().ok()?, is_pss))
}

fn sequence(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    inside(AnyRef::from_der(der).ok()?)
}

fn inside(sequence: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    let (mut reader, mut members) = (SliceReader::new(sequence.value()).ok()?, Vec::new());
    while !reader.is_finished() {
        members.push(AnyRef::decode(&mut reader).ok()?);
    }
    Some(members)
}
