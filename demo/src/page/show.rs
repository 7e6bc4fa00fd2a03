//! One viewer of the live channel: what the page shows of them, and what its buttons do to them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anstream::println;
use catgate_control::files::{self, Access, folder_of};
use catgate_control::init::MEDIA_FOLDER;
use catgate_control::keys::{Key, KeyRing};
use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::time::{self, DAY, HOUR};
use catgate_control::{Error, Result, input, territory};
use catgate_core::config::{Algorithm, Bias, Variant};
use catgate_core::location::{Location, NetworkKind};
use catgate_core::watermark::TitleKey;
use serde_json::{Value, json};

use super::channel::{Channel, PLAYLIST};
use crate::sample::TITLE;
use crate::stage::Stage;

const CHANNEL: &str = "channel_1";
const LICENSED: &str = "GB";
const UNLICENSED: &str = "US";
/// Programme-length, since the browser's own player has no hook to swap a token in.
const TOKEN_LIFETIME: i64 = 4 * HOUR;
const RECORDS_SHOWN: usize = 40;
const POSITIONS_SHOWN: usize = 32;

const ROUTES: &str = r#"
[[route]]
path = "/vod/*/"

[[route]]
path = "/live/*/"
vpn = "deny"
rights = "rights.json"

[route.watermark]
segments = "seg_{number}.m4s"
a = "{dir}/a/{file}"
b = "{dir}/b/{file}"
unmarked = ["*.m3u8", "init.mp4"]
"#;

#[derive(Clone, Copy)]
pub enum Action {
    Expire,
    NewToken,
    Country,
    Vpn,
    Rotate,
}

impl Action {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "expire" => Self::Expire,
            "token" => Self::NewToken,
            "country" => Self::Country,
            "vpn" => Self::Vpn,
            "rotate" => Self::Rotate,
            _ => return None,
        })
    }
}

pub struct Show {
    stage: Stage,
    channel: Channel,
    ring: KeyRing,
    watermark_key: TitleKey,
    /// The playback session, which stays the same from token to token, and so keeps its pattern.
    session: String,
    token: String,
    expires: i64,
    /// Where the edge's clock has been stopped.
    clock: Option<i64>,
    is_abroad: bool,
    has_vpn: bool,
    records: VecDeque<Value>,
    strip: BTreeMap<u64, Variant>,
}

impl Show {
    pub fn new(stage: Stage) -> Result<Self> {
        let folder = folder_of(&stage.policy);
        let availability = json!([{ "territory": LICENSED, "start_at": "2020-01-01T00:00:00Z", "end_at": null }]);
        let rights = json!({ "content_id": CHANNEL, "availability": availability });
        files::replace(&folder.join("rights.json"), rights.to_string(), Access::Public)?;
        files::replace(&stage.policy, input::read_text(&stage.policy)? + ROUTES, Access::Public)?;

        let policy = Policy::load(&stage.policy)?;
        let secret = policy.bundle.watermark_keys.first().and_then(|key| policy.secrets.get(key.secret_id()?));
        let secret = secret.ok_or_else(|| Error::new("the demo's policy has no watermark key"))?;
        let media = folder.join(MEDIA_FOLDER);
        let mut show = Self {
            channel: Channel::new(media.join("live").join(CHANNEL), &media.join(TITLE.trim_matches('/')))?,
            ring: PolicyFile::read(&stage.policy)?.key_ring(None)?,
            watermark_key: TitleKey::new(&secret, CHANNEL),
            session: format!("sess_{:08x}", u32::from_be_bytes(catgate_control::random()?)),
            token: String::new(),
            expires: 0,
            clock: None,
            is_abroad: false,
            has_vpn: false,
            records: VecDeque::new(),
            strip: BTreeMap::new(),
            stage,
        };
        show.act(Action::NewToken)?;
        Ok(show)
    }

    /// Changes only what the edge is told. What it then decides is up to the module.
    pub fn act(&mut self, action: Action) -> Result<()> {
        let now = time::now();
        match action {
            Action::Expire => self.clock = Some(self.expires),
            Action::NewToken => {
                (self.clock, self.expires) = (None, now + TOKEN_LIFETIME);
                self.token = self.stage.mint(|token| {
                    (token.sub, token.exp) = (Some(self.session.clone()), Some(self.expires));
                    token.paths = vec![format!("/live/{CHANNEL}/")];
                })?;
            }
            Action::Country => self.is_abroad = !self.is_abroad,
            Action::Vpn => self.has_vpn = !self.has_vpn,
            Action::Rotate => {
                self.ring.rotate(Key { nbf: Some(now), ..Key::generate("", Algorithm::Es256)? }, DAY, now)?;
            }
        }
        let network = Some(if self.has_vpn { vec![NetworkKind::Vpn] } else { Vec::new() });
        self.stage.simulator.set_location(Location { network, ..territory::location_in(Some(self.country())) });
        self.stage.simulator.set_clock(self.clock);
        Ok(())
    }

    /// Moves the channel on, and reads what the edge has logged.
    pub fn tick(&mut self) -> Result<()> {
        for line in self.stage.take_log() {
            println!("{line}");
            let record: Value = serde_json::from_str(&line).unwrap_or_default();
            // The log never says which variant was served. Only a holder of the key can work it out.
            if record["sub"] == self.session
                && matches!(record["status"].as_u64(), Some(200 | 206))
                && let Some(position) = record["watermark"]["position"].as_u64()
            {
                self.strip.insert(position, self.watermark_key.variant(Bias::Uniform, &self.session, position));
            }
            self.records.push_front(record);
        }
        self.records.truncate(RECORDS_SHOWN);
        while self.strip.len() > POSITIONS_SHOWN {
            self.strip.pop_first();
        }
        self.channel.publish()
    }

    /// The `State` of `page.js`.
    pub fn state(&self) -> Result<Value> {
        let keys = self.ring.list(self.clock.unwrap_or_else(time::now))?;
        let keys = keys.iter().rev().map(|(key, status)| json!({ "kid": key.kid, "status": status.to_string() }));
        let strip = self.strip.iter().map(|(position, variant)| {
            json!({ "position": position, "variant": if *variant == Variant::A { "A" } else { "B" } })
        });
        let stream = self.stage.url(Some(&self.token), &format!("/live/{CHANNEL}/{PLAYLIST}"));
        Ok(json!({
            // Browsers refuse the address that means "every interface".
            "stream": stream.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:"),
            "session": self.session,
            "expires": time::show(self.expires),
            "isClockMoved": self.clock.is_some(),
            "country": self.country(),
            "licensed": LICENSED,
            "hasVpn": self.has_vpn,
            "hasBadges": self.channel.has_badges,
            "keys": Value::from_iter(keys),
            "strip": Value::from_iter(strip),
            "records": self.records,
        }))
    }

    fn country(&self) -> &'static str {
        if self.is_abroad { UNLICENSED } else { LICENSED }
    }
}

pub fn lock(show: &Mutex<Show>) -> MutexGuard<'_, Show> {
    show.lock().unwrap_or_else(PoisonError::into_inner)
}
