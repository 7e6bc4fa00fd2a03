//! `origin`, `[origin_auth]`, `[shield]` and the `[origins.NAME]` tables.

use std::collections::BTreeMap;
use std::path::PathBuf;

use catgate_core::config::{self, SecretId};
use catgate_core::text::{one_of, quoted};
use serde_json::Value;

use super::compiler::{Compiler, FOLDER_ORIGIN, SHORTEST_ORIGIN_SECRET};
use super::settings::{Origin, Shield, SigV4, Text};
use crate::{Error, Result, input};

/// A player has about a segment's length in hand.
const DEFAULT_STANDBY_AFTER_MS: u32 = 3000;
const LONGEST_NAME: usize = 48;

#[derive(Default)]
pub(super) struct Origins {
    /// Empty where there is no default origin.
    pub default: String,
    pub default_auth: Option<config::OriginAuth>,
    pub named: Vec<config::Origin>,
    /// The folders that stand in for servers, by the URL that the bundle gives each.
    pub folders: BTreeMap<String, PathBuf>,
}

impl Compiler<'_> {
    pub fn origins(&mut self) -> Result<Origins> {
        let (settings, mut origins) = (&self.file.settings, Origins::default());
        match &settings.origin {
            Some(url) if settings.origins.contains_key(url.get_ref().as_str()) => {
                let error = self.file.mistake(url, "the default origin is a URL or a folder, and not a name");
                return Err(error.help(format!("write `origin = {:?}` on each route", url.get_ref())));
            }
            Some(url) => origins.default = self.url_or_folder(url, FOLDER_ORIGIN.into(), &mut origins.folders)?,
            None => self.check_no_default_is_needed()?,
        }
        origins.default_auth = settings.origin_auth.as_ref().map(|auth| self.origin_auth(auth)).transpose()?;

        let mut used: Vec<_> = settings.route.iter().filter_map(|route| route.origin.as_ref()).collect();
        let first_choices = used.iter().map(|name| self.named(name)).collect::<Result<Vec<_>>>()?;
        used.extend(first_choices.iter().filter_map(|origin| origin.standby.as_ref()));
        for (name, written) in &settings.origins {
            if let Some(standby) = &written.standby {
                self.named(standby)?;
            }
            // The edge is given only the secrets that it has a use for.
            if !used.iter().any(|used| used.get_ref() == name.get_ref()) {
                self.warnings.push(self.file.mistake(name, "no route uses this origin, so it is left out").to_line());
                continue;
            }
            let is_first_choice = first_choices.iter().any(|chosen| std::ptr::eq(*chosen, written));
            let origin = self.origin(name, written, &mut origins.folders)?;
            origins.named.push(config::Origin { standby: origin.standby.filter(|_| is_first_choice), ..origin });
        }
        Ok(origins)
    }

    pub fn shield(&mut self, shield: &Shield) -> Result<config::Shield> {
        let site = shield.site.get_ref();
        if !is_plain_name(site) {
            let error = self.file.mistake(&shield.site, "a shield's code has lower-case letters, digits and `-`");
            return Err(error.help("`fastly pops` lists them, such as `stockholm-bma`"));
        }
        Ok(config::Shield { site: site.clone(), secret: self.secret_line(&shield.secret_file)? })
    }

    fn check_no_default_is_needed(&self) -> Result<()> {
        let settings = &self.file.settings;
        let help = r#"add `origin = "https://…"` at the top, or name one of the [origins.NAME] tables on each route"#;
        if let Some(auth) = &settings.origin_auth {
            let error = self.file.mistake(&auth.header, "[origin_auth] is for the default origin, and there is none");
            return Err(error.help("a table under [origins] takes `auth`"));
        }
        match settings.route.iter().find(|route| route.origin.is_none()) {
            Some(route) => Err(self.file.mistake(&route.path, "this route has no `origin`").help(help)),
            None if settings.route.is_empty() => Err(Error::new("the policy has no `origin`").help(help)),
            None => Ok(()),
        }
    }

    fn url_or_folder(
        &mut self,
        url: &Text,
        stand_in: String,
        folders: &mut BTreeMap<String, PathBuf>,
    ) -> Result<String> {
        if url.get_ref().contains("://") {
            return self.base_url(url);
        }
        let folder = self.file.resolve(url.get_ref());
        if !folder.is_dir() {
            self.warnings
                .push(format!("the origin `{}` is not a folder; a URL starts with https://", folder.display()));
        }
        // One folder gets one URL, by which it is known to hold the same files.
        let url = folders.iter().find(|(_, earlier)| **earlier == folder).map_or(stand_in, |(url, _)| url.clone());
        folders.insert(url.clone(), folder);
        Ok(url)
    }

    fn origin(
        &mut self,
        name: &Text,
        origin: &Origin,
        folders: &mut BTreeMap<String, PathBuf>,
    ) -> Result<config::Origin> {
        let text = name.get_ref();
        if !is_plain_name(text) {
            let message =
                format!("an origin's name takes up to {LONGEST_NAME} lower-case letters, digits, `-` and `_`");
            return Err(self.file.mistake(name, message));
        }
        let url = self.url_or_folder(&origin.url, FOLDER_ORIGIN.replace("://", &format!("://{text}.")), folders)?;
        let is_bucket = origin.query_file.is_some() || origin.sigv4.is_some();
        let credentials = [origin.auth.is_some(), origin.query_file.is_some(), origin.sigv4.is_some()];
        let credentials = credentials.into_iter().filter(|&is_given| is_given).count();
        let mistakes = [
            (credentials > 1, "an origin takes only one of `auth`, `query_file` and `sigv4`"),
            (
                credentials > 0 && folders.contains_key(&url),
                "a folder checks no credential; a URL starts with https://",
            ),
            (!is_bucket && !origin.keep_query.is_empty(), "`keep_query` goes with `query_file` or `sigv4`"),
            (origin.standby.is_none() && origin.standby_after_ms.is_some(), "`standby_after_ms` goes with `standby`"),
            (
                origin.standby.as_ref().is_some_and(|other| other.get_ref() == text),
                "an origin cannot be its own standby",
            ),
        ];
        if let Some((_, message)) = mistakes.into_iter().find(|(is_made, _)| *is_made) {
            return Err(self.file.mistake(name, message));
        }
        let after_ms = self.number(&origin.standby_after_ms, DEFAULT_STANDBY_AFTER_MS, 100..=15_000)?;
        Ok(config::Origin {
            name: text.clone(),
            url,
            auth: origin.auth.as_ref().map(|auth| self.origin_auth(auth)).transpose()?,
            query: origin.query_file.as_ref().map(|file| self.fixed_query(file, &origin.keep_query)).transpose()?,
            sigv4: origin.sigv4.as_ref().map(|sigv4| self.sigv4(sigv4)).transpose()?,
            keep_query: origin.keep_query.iter().map(|name| self.http_name(name)).collect::<Result<_>>()?,
            standby: origin.standby.as_ref().map(|other| config::Standby { origin: other.get_ref().clone(), after_ms }),
        })
    }

    fn fixed_query(&mut self, file: &Text, kept: &[Text]) -> Result<SecretId> {
        let text = self.read(file, input::read_text)?;
        // Azure's portal also offers it at the end of a whole URL.
        let query = text.trim().split_once('?').map_or(text.trim(), |(_, query)| query);
        let parameters: Option<Vec<_>> = query.split('&').map(|parameter| parameter.split_once('=')).collect();
        let is_escaped = query.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"#'<>`\\".contains(&byte));
        let has_secret = |all: &Vec<(&str, &str)>| all.iter().any(|(_, value)| value.len() >= SHORTEST_ORIGIN_SECRET);
        let Some(parameters) = parameters.filter(|all| is_escaped && has_secret(all)) else {
            let message = format!(
                "the file must hold one escaped query, such as `sv=…&sig=…`, with a value of at least \
                 {SHORTEST_ORIGIN_SECRET} characters"
            );
            return Err(self.file.mistake(file, message));
        };
        match kept.iter().find(|kept| parameters.iter().any(|(name, _)| name.eq_ignore_ascii_case(kept.get_ref()))) {
            Some(name) => Err(self.file.mistake(name, "the fixed query has this parameter, so no viewer may set it")),
            None => Ok(self.secrets.insert(query.as_bytes())),
        }
    }

    fn sigv4(&mut self, written: &SigV4) -> Result<config::SigV4> {
        let (file, text) = (self.file, self.read(&written.credentials_file, input::read_text)?);
        let mistake = |message: String| {
            let help = r#"write {"access_key_id": "…", "secret_access_key": "…"}, and perhaps "session_token""#;
            file.mistake(&written.credentials_file, message).help(help)
        };
        // The parser's own message can quote a secret.
        let json: Value = serde_json::from_str(&text).map_err(|_| mistake("the file is not JSON".into()))?;
        // The second spelling is that of `aws configure export-credentials`.
        let mut member = |ours: &str, theirs: &str| match json.get(ours).or(json.get(theirs)) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::String(value)) if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(Some(self.secrets.insert(value.as_bytes())))
            }
            Some(_) => Err(mistake(format!("`{ours}` must be ASCII text with no spaces"))),
        };
        let session_token = member("session_token", "SessionToken")?;
        let mut required =
            |ours, theirs| member(ours, theirs)?.ok_or_else(|| mistake(format!("the file has no `{ours}`")));
        let (access_key_id, secret_access_key) =
            (required("access_key_id", "AccessKeyId")?, required("secret_access_key", "SecretAccessKey")?);
        Ok(config::SigV4 {
            region: self.http_name(&written.region)?,
            service: written.service.as_ref().map_or(Ok("s3".into()), |service| self.http_name(service))?,
            access_key_id,
            secret_access_key,
            session_token,
        })
    }
}

impl<'a> Compiler<'a> {
    fn named(&self, name: &Text) -> Result<&'a Origin> {
        let origins = &self.file.settings.origins;
        origins.get(name.get_ref().as_str()).ok_or_else(|| {
            let known = one_of(origins.keys().map(Text::get_ref));
            let error =
                self.file.mistake(name, format!("no table under [origins] is named {}", quoted(name.get_ref())));
            error.help(format!("the policy has {known}"))
        })
    }
}

fn is_plain_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len())
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}
