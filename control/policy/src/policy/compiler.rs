//! What every part of compiling shares, and the settings at the top of the file.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use catgate_core::config::{self, Carriers, Requirement, Rights, Secrets};
use catgate_core::url::{NormalPath, UrlParts};
use toml::Spanned;

use super::file::{PolicyFile, key_use_of};
use super::settings::{self, Text};
use crate::keys::{KeySet, KeyUse, shared_kid};
use crate::sources::Sources;
use crate::{Error, Result, input};

/// The bundle's origin when the policy names a folder. The simulator answers it, and no resolver does.
pub const FOLDER_ORIGIN: &str = "http://origin.catgate.invalid";

pub(super) const DEFAULT_MAX_LIFETIME: u32 = 172_800;

pub(super) const DEFAULT_CLOCK_SKEW: u32 = 5;

const MOST_CLOCK_SKEW: u32 = 3600;

pub(super) const SHORTEST_ORIGIN_SECRET: usize = 16;

pub(super) struct Compiler<'a> {
    pub file: &'a PolicyFile,
    pub sources: &'a mut Sources,
    pub secrets: Secrets,
    pub data: BTreeMap<String, String>,
    /// Catalogues already compiled, by name, for routes that share one.
    pub rights: BTreeMap<String, Rights>,
    pub route_titles: BTreeMap<String, String>,
    pub warnings: Vec<String>,
}

impl Compiler<'_> {
    /// Reads a file that the policy names. Its faults point at the line that names it.
    pub fn read<T>(&mut self, name: &Text, read: impl FnOnce(&std::path::Path) -> Result<T>) -> Result<T> {
        let path = self.file.resolve(name.get_ref());
        self.sources.note(&path);
        read(&path).map_err(|error| self.file.locate(error, name))
    }

    pub fn number(&self, given: &Option<Spanned<u32>>, default: u32, allowed: RangeInclusive<u32>) -> Result<u32> {
        match given {
            None => Ok(default),
            Some(number) if allowed.contains(number.get_ref()) => Ok(*number.get_ref()),
            Some(number) => Err(self
                .file
                .mistake(number, format!("expected a number from {} to {}", allowed.start(), allowed.end()))),
        }
    }

    /// Text that tokens are compared with, where a stray space would refuse every viewer.
    pub fn name(&self, name: &Text) -> Result<String> {
        match name.get_ref() {
            text if text.is_empty() || text.trim() != text => {
                Err(self.file.mistake(name, "this must not be empty, or start or end with a space"))
            }
            text => Ok(text.clone()),
        }
    }

    /// The name of a header, cookie, parameter or path segment.
    pub fn http_name(&self, name: &Text) -> Result<String> {
        let text = name.get_ref();
        let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        if text.bytes().all(is_safe) && text.bytes().any(|byte| byte != b'.') {
            return Ok(text.clone());
        }
        Err(self.file.mistake(name, "a name here takes only letters, digits, `-`, `_` and `.`"))
    }

    /// A site and perhaps a base path, with no trailing slash.
    pub fn base_url(&self, url: &Text) -> Result<String> {
        let parts = UrlParts::split(url.get_ref())
            .filter(|parts| !parts.authority.contains('@') && !parts.target.contains(['?', '#']));
        let parts = parts.ok_or_else(|| {
            self.file.mistake(url, "expected a URL such as https://origin.example.com, with no password or query")
        })?;
        let normal = parts
            .site()
            .and_then(|site| Ok(format!("{site}{}", NormalPath::parse(parts.target)?.as_str().trim_end_matches('/'))));
        normal.map_err(|refusal| self.file.locate(refusal.into(), url))
    }

    pub fn origin_auth(&mut self, auth: &settings::OriginAuth) -> Result<config::OriginAuth> {
        let secret = self.secret_line(&auth.secret_file)?;
        Ok(config::OriginAuth { header: self.http_name(&auth.header)?, secret })
    }

    pub fn secret_line(&mut self, file: &Text) -> Result<config::SecretId> {
        let secret = self.read(file, input::read_text)?;
        let secret = secret.trim();
        if secret.len() < SHORTEST_ORIGIN_SECRET || !secret.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            let message = format!("the file must hold one line of at least {SHORTEST_ORIGIN_SECRET} ASCII characters");
            return Err(self.file.mistake(file, message).help("`openssl rand -hex 32` prints a good one"));
        }
        Ok(self.secrets.insert(secret.as_bytes()))
    }

    pub fn carriers(&self, token: &settings::Token) -> Result<Carriers> {
        let names = |given: &Option<Vec<Text>>, default| match given {
            Some(names) => names.iter().map(|name| self.http_name(name)).collect(),
            None => Ok(default),
        };
        let default = Carriers::default();
        Ok(Carriers {
            path: names(&token.path, default.path)?,
            query: names(&token.query, default.query)?,
            header: names(&token.header, default.header)?,
            cookie: names(&token.cookie, default.cookie)?,
            foreign: None,
        })
    }

    pub fn client(&self, client: &Spanned<settings::Client>) -> Result<config::Client> {
        let client = client.get_ref();
        if let Some(header) = client.header.as_ref().filter(|_| client.trusted_hops == 0) {
            return Err(self
                .file
                .mistake(header, "this header is read only behind a trusted proxy")
                .help("set `trusted_hops = 1`, or more"));
        }
        if let Some(scheme) =
            client.scheme.as_ref().filter(|scheme| !["http", "https"].contains(&scheme.get_ref().as_str()))
        {
            return Err(self.file.mistake(scheme, "expected `http` or `https`"));
        }
        Ok(config::Client {
            trusted_hops: client.trusted_hops.into(),
            header: client.header.as_ref().map(|header| self.http_name(header)).transpose()?,
            scheme: client.scheme.as_ref().map(|scheme| scheme.get_ref().clone()),
        })
    }

    pub fn edge_keys(&mut self, key_use: KeyUse) -> Result<Vec<config::Key>> {
        let Some(name) = &self.file.settings.edge_keys else { return Ok(Vec::new()) };
        let keys = self.read(name, |path| KeySet::read(path)?.edge_keys(key_use))?;
        Ok(keys.iter().map(|key| key.for_bundle(&mut self.secrets)).collect())
    }

    pub fn issuers(&mut self, cdn_id: &str) -> Result<Vec<config::Issuer>> {
        if self.file.settings.issuer.is_empty() {
            return Err(Error::new("the policy has no issuer, so no token could pass")
                .help("add an [[issuer]] table with `name` and `keys`"));
        }
        // Or the edge would be given whatever keys were left in the files.
        if let Some(shared) = &self.file.shared
            && self.file.key_rings().iter().all(|ring| ring.shared.is_none())
        {
            let (database, issuer) = (shared.name(), shared.issuer());
            return Err(Error::new(format!("`{database}` has the keys of issuer `{issuer}`, which the policy lacks")));
        }
        let mut issuers: Vec<config::Issuer> = Vec::new();
        for written in &self.file.settings.issuer {
            let issuer = self.issuer(written, cdn_id)?;
            for earlier in &issuers {
                if earlier.name == issuer.name {
                    return Err(self.file.mistake(&written.name, "an earlier issuer has the same name"));
                }
                if let Some(kid) = shared_kid(&issuer.keys, earlier.keys.iter().map(|key| &key.kid)) {
                    let message =
                        format!("issuer `{}` also has a key `{kid}`, and a key belongs to one issuer", earlier.name);
                    return Err(self.file.mistake(&written.keys, message));
                }
            }
            issuers.push(issuer);
        }
        self.check_decryption_keys(&issuers)?;
        Ok(issuers)
    }

    fn key_set(&mut self, issuer: &settings::Issuer) -> Result<KeySet> {
        let ring = self.file.key_ring_of(issuer);
        match &ring.shared {
            Some(shared) => self.sources.noting_key_set(shared, || ring.read_set()),
            None => self.read(&issuer.keys, KeySet::read),
        }
    }

    fn issuer(&mut self, issuer: &settings::Issuer, cdn_id: &str) -> Result<config::Issuer> {
        let max_lifetime = self.number(&issuer.max_lifetime, DEFAULT_MAX_LIFETIME, 1..=u32::MAX)?;
        let clock_skew = self.number(&issuer.clock_skew, DEFAULT_CLOCK_SKEW, 0..=MOST_CLOCK_SKEW)?;
        let mut set = self.key_set(issuer)?;
        let decryption_keys = self.read(&issuer.keys, |_| set.take(KeyUse::Decryption))?;
        let (keys, skipped) = self.read(&issuer.keys, |_| set.verifiers(key_use_of(issuer)))?;
        self.warnings.extend(skipped);
        let foreign = self.foreign(issuer, &keys)?;
        if keys.is_empty() && !issuer.unsigned_encrypted {
            return Err(self
                .file
                .mistake(&issuer.keys, "the key set has no ES256 or HS256 key")
                .help("make one with `catgate keys new`"));
        }
        let keys = keys.iter().map(|key| key.for_bundle(&mut self.secrets)).collect();
        Ok(config::Issuer {
            name: self.name(&issuer.name)?,
            audience: issuer.audience.as_ref().map_or_else(|| Ok(cdn_id.into()), |audience| self.name(audience))?,
            require: issuer.require.clone().unwrap_or_else(|| {
                [Requirement::Exp, Requirement::Path]
                    .into_iter()
                    .chain(foreign.is_none().then_some(Requirement::Cdn))
                    .collect()
            }),
            foreign,
            max_lifetime,
            clock_skew,
            paths: issuer.paths,
            kid_optional: issuer.kid_optional,
            keys,
            decryption_keys: decryption_keys.iter().map(|key| key.for_bundle(&mut self.secrets)).collect(),
            unsigned_encrypted: issuer.unsigned_encrypted,
            claim_labels: self.claim_labels(issuer)?,
        })
    }
}
