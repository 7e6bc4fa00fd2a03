//! Wrapped keys and leases, as an app that follows `docs/reference/sealed-keys.md` would open them.

use std::time::Duration;

use catgate_control::time::{DAY, HOUR};
use catgate_core::text::{from_base64, to_base64};
use catgate_tests::content::{Shop, outcome};
use catgate_tests::project::Project;
use catgate_tests::tools;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit};
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, Serializable};
use serde_json::{Value, json};

struct Device(<X25519 as Kem>::PrivateKey);

fn bytes(value: &Value) -> Vec<u8> {
    from_base64(value.as_str().unwrap()).unwrap()
}

impl Device {
    fn new() -> Self {
        Self(X25519::gen_keypair().0)
    }

    fn key(&self) -> String {
        to_base64(X25519::sk_to_pk(&self.0).to_bytes())
    }

    fn open(&self, answer: &Value, context: &str) -> Option<Vec<u8>> {
        let sealed = bytes(&answer["sealed"]);
        let (enc, info) = (Deserializable::from_bytes(&sealed[..32]).unwrap(), context.as_bytes());
        hpke::single_shot_open::<hpke::aead::ChaCha20Poly1305, HkdfSha256, X25519>(
            &OpModeR::Base,
            &self.0,
            &enc,
            info,
            &sealed[32..],
            &[],
        )
        .ok()
    }

    fn epoch_key(&self, epoch: &Value) -> Option<Vec<u8>> {
        self.open(epoch, &format!("catgate epoch key v1 {} {}", epoch["session"].as_str().unwrap(), epoch["epoch"]))
    }

    fn unwrap(&self, epoch: &Value, wrapped: &Value) -> Option<Vec<u8>> {
        let (key, session) = (&wrapped["keys"][0], wrapped["session"].as_str().unwrap());
        let context = format!("catgate wrapped key v1 {session} {} {}", wrapped["epoch"], key["kid"].as_str().unwrap());
        let (sealed, cipher) =
            (bytes(&key["sealed"]), ChaCha20Poly1305::new_from_slice(&self.epoch_key(epoch)?).unwrap());
        cipher.decrypt(sealed[..12].try_into().unwrap(), Payload { msg: &sealed[12..], aad: context.as_bytes() }).ok()
    }

    fn lease(&self, answer: &Value) -> Option<Value> {
        Some(serde_json::from_slice(&self.open(answer, "catgate lease v1")?).unwrap())
    }
}

#[test]
fn the_vectors_open_as_they_say() {
    let text = std::fs::read(tools::workspace().join("tests/formats/content-v1/vectors.json")).unwrap();
    let vectors: Value = serde_json::from_slice(&text).unwrap();
    let device = Device(Deserializable::from_bytes(&bytes(&vectors["device"]["private_key"])).unwrap());
    let (answers, opened) = (&vectors["answers"], &vectors["opened"]);
    assert_eq!(device.key(), vectors["device"]["device_key"]);
    assert_eq!(device.epoch_key(&answers["epoch"]), Some(bytes(&opened["epoch_key"])));
    assert_eq!(device.unwrap(&answers["epoch"], &answers["wrapped"]), Some(bytes(&opened["content_key"])));
    assert_eq!(device.lease(&answers["lease"]).unwrap(), opened["lease"]);
}

#[test]
fn an_epoch_lasts_five_minutes_and_a_grace_and_is_then_refused() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, key) = shop.new_key("film");
    shop.sell("alice", "film");
    let (token, device) = (shop.token("alice", "film"), Device::new());
    let epoch = || shop.license(&token, "epoch", json!({ "device_key": device.key() })).1;
    let wrapped = |token: &str, epoch: i64| shop.license(token, "wrapped", json!({ "kids": [kid], "epoch": epoch }));

    let first = epoch();
    assert_eq!([&first["epoch"], &first["expires"], &first["retires"]], [0, clock.now() + 300, clock.now() + 360]);
    clock.advance(Duration::from_secs(299));
    shop.run("master-key rotate");
    assert_eq!(device.epoch_key(&epoch()).unwrap(), device.epoch_key(&first).unwrap());
    assert_eq!(outcome(wrapped(&token, 1)), "403 epoch_retired");
    assert_eq!(outcome(wrapped(&shop.token("alice", "film"), 0)), "403 epoch_retired");

    clock.advance(Duration::from_secs(1));
    let second = epoch();
    assert_eq!(device.unwrap(&second, &wrapped(&token, 1).1).as_ref(), Some(&key));
    assert_eq!(device.unwrap(&first, &wrapped(&token, 1).1), None);
    clock.advance(Duration::from_secs(59));
    assert_eq!(device.unwrap(&first, &wrapped(&token, 0).1), Some(key));
    clock.advance(Duration::from_secs(1));
    assert_eq!([outcome(wrapped(&token, 0)), outcome(wrapped(&token, 1))], ["403 epoch_retired", "granted"]);
}

#[test]
fn a_stolen_token_gets_no_key_that_is_for_sealing_only() {
    let shop = Shop::open(Project::sample());
    shop.run("keys new film --sealed-only");
    let (kid, key) = shop.new_key("film");
    shop.sell("alice", "film");
    let (token, device, thief) = (shop.token("alice", "film"), Device::new(), Device::new());
    let epoch = |key: String| shop.license(&token, "epoch", json!({ "device_key": key }));
    // Neither of these binds the playback session.
    assert_eq!([to_base64([0; 32]), to_base64([9; 31])].map(|key| outcome(epoch(key))), ["400 bad_request"; 2]);

    let (own, wrapped) =
        (epoch(device.key()).1, shop.license(&token, "wrapped", json!({ "kids": [kid], "epoch": 0 })).1);
    assert_eq!([device.unwrap(&own, &wrapped), thief.unwrap(&own, &wrapped)], [Some(key), None]);
    let lease = shop.license(&token, "lease", json!({ "kids": [kid], "device_key": thief.key() }));
    assert_eq!([outcome(epoch(thief.key())), outcome(lease)], ["403 wrong_device"; 2]);
    assert_eq!((shop.outcome(&token, &kid), shop.hls_key(&token, &kid).status), ("403 sealed_only".into(), 403));
    assert_eq!(shop.outcome(&token, &shop.run("keys new film --sealed-only=false")), "granted");
}

#[test]
fn a_lease_is_bound_to_its_device_its_plays_and_its_expiry() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, key) = shop.new_key("film");
    shop.sell("alice", "film");
    let (token, device, other) = (shop.token("alice", "film"), Device::new(), Device::new());
    let ask = || shop.license(&token, "lease", json!({ "kids": [kid], "device_key": device.key() }));
    let lease = device.lease(&ask().1).unwrap();
    let (id, expires, keys) = (&lease["id"], clock.now() + DAY, json!([{ "kid": kid, "k": to_base64(key) }]));
    assert_eq!(lease, json!({ "id": id, "title": "film", "expires": expires, "plays": 3, "played": 0, "keys": keys }));
    assert_eq!(other.lease(&ask().1), None);

    let check_in = |token: &str, device: &Device, played: u32| {
        shop.license(token, "lease/check-in", json!({ "id": id, "device_key": device.key(), "played": played }))
    };
    shop.sell("bob", "film");
    assert_eq!(outcome(check_in(&token, &other, 3)), "403 wrong_device");
    assert_eq!(outcome(check_in(&shop.token("bob", "film"), &device, 3)), "403 lease_expired");
    clock.advance(Duration::from_secs(DAY.unsigned_abs() - 1));
    assert_eq!([2, 0].map(|played| check_in(&token, &device, played).1["played"].clone()), [2, 2]);
    let again = device.lease(&ask().1).unwrap();
    assert_eq!([&again["id"], &again["expires"], &again["played"]], [id, &json!(expires), &json!(2)]);
    assert_eq!(
        [check_in(&token, &device, 3), check_in(&token, &device, 0), ask()].map(outcome),
        ["403 lease_spent"; 3]
    );

    clock.advance(Duration::from_secs(1));
    assert_eq!(outcome(check_in(&token, &device, 0)), "403 lease_expired");
    assert_eq!(device.lease(&ask().1).unwrap()["played"], 0);
    assert_eq!(outcome(check_in(&token, &device, 0)), "403 lease_expired");
}

#[test]
fn new_device_keys_do_not_bring_leases_without_end() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, _) = shop.new_key("film");
    shop.sell("alice", "film");
    let ask = |_| {
        let body = json!({ "kids": [kid], "device_key": Device::new().key() });
        outcome(shop.license(&shop.token("alice", "film"), "lease", body))
    };
    assert_eq!([0; 5].map(ask), ["granted"; 5]);
    assert_eq!(ask(0), "403 too_many_leases");
    clock.advance(Duration::from_secs(DAY.unsigned_abs()));
    assert_eq!(ask(0), "granted");
}

#[test]
fn a_lease_needs_offline_terms_and_ends_with_its_entitlement() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, _) = shop.new_key("film");
    shop.run("products set stream --kind base --title film");
    shop.run("products set rent --kind rental --title film --window 1h --offline-lifetime 30d --offline-plays 5");
    shop.put("/v1/accounts/alice/subscriptions/stream", json!({}));
    let (token, device) = (shop.token("alice", "film"), Device::new());
    let ask = || shop.license(&token, "lease", json!({ "kids": [kid], "device_key": device.key() }));
    let offer = json!({ "id": "rent", "kind": "rental", "name": null, "window": HOUR, "offline": { "lifetime": 30 * DAY, "plays": 5 } });
    assert_eq!(ask().1["offers"], json!([offer]));

    shop.put("/v1/accounts/alice/subscriptions/rent", json!({}));
    let lease = device.lease(&ask().1).unwrap();
    assert_eq!(lease["expires"], clock.now() + HOUR);
    shop.run("subscriptions delete alice rent");
    let check_in = json!({ "id": lease["id"], "device_key": device.key(), "played": 1 });
    assert_eq!(outcome(shop.license(&token, "lease/check-in", check_in)), "403 not_entitled");
}
