//! The tables that concern players: `[cors]`, `[manifests]` and `[renewal]`.

use catgate_core::config::{self, Delivery};
use catgate_core::url::UrlParts;

use super::compiler::Compiler;
use super::settings::Text;
use crate::Result;

impl Compiler<'_> {
    pub fn cors(&mut self) -> Result<config::Cors> {
        let Some(cors) = &self.file.settings.cors else { return Ok(config::Cors::default()) };
        for origin in cors.origins.iter().filter(|origin| origin.get_ref() == "null") {
            let message =
                "any sandboxed page can send the origin `null`, so it is never echoed; `*` lets such pages play";
            self.warnings.push(self.file.mistake(origin, message).to_line());
        }
        let origins = cors.origins.iter().map(|origin| self.page_origin(origin));
        Ok(config::Cors { origins: origins.collect::<Result<_>>()? })
    }

    pub fn manifests(&self) -> Result<config::Manifests> {
        let (written, usual) = (&self.file.settings.manifests, config::Manifests::default());
        Ok(config::Manifests {
            rewrite: written.rewrite.unwrap_or(usual.rewrite),
            token_sites: written.token_hosts.iter().map(|host| self.site(host)).collect::<Result<_>>()?,
            handover: written.handover.unwrap_or(usual.handover),
        })
    }

    pub fn renewal(&self, keys: &[config::Key]) -> Result<config::Renewal> {
        let usual = config::Renewal::default();
        let Some(table) = &self.file.settings.renewal else { return Ok(usual) };
        if keys.is_empty() {
            let help = "name a file with `edge_keys`, and run `catgate keys new --use renewal`";
            return Err(self
                .file
                .mistake(table, "renewal needs a key of the edge's own, and there is none")
                .help(help));
        }
        let written = table.get_ref();
        let lifetime = self.number(&written.lifetime, usual.lifetime, 2..=u32::MAX)?;
        Ok(config::Renewal {
            by: written.by.clone().unwrap_or_else(|| vec![Delivery::Header, Delivery::Cookie]),
            window: self.number(&written.window, lifetime / 2, 1..=lifetime)?,
            ceiling: self.number(&written.ceiling, usual.ceiling, 1..=u32::MAX)?,
            lifetime,
        })
    }

    /// What a page sends as `Origin`. An app's web view has a scheme of its own, as in `capacitor://localhost`.
    fn page_origin(&self, text: &Text) -> Result<String> {
        let written = text.get_ref().to_ascii_lowercase();
        let (scheme, host) = written.split_once("://").unwrap_or(("https", &written));
        if written == "*" {
            return Ok(written);
        }
        if matches!(scheme, "http" | "https") {
            return self.site(text);
        }
        let host = host.strip_suffix('/').unwrap_or(host);
        let is_made_of = |text: &str, marks: &str| {
            !text.is_empty() && text.chars().all(|next| next.is_ascii_alphanumeric() || marks.contains(next))
        };
        // Some televisions send the origin of a packaged page as `file://`, with or without the app's name.
        if is_made_of(scheme, "+-.") && (is_made_of(host, "-._:[]") || written == "file://") {
            return Ok(format!("{scheme}://{host}"));
        }
        Err(self.file.mistake(text, "expected one origin such as capacitor://localhost, with no path or `*`"))
    }

    /// Scheme, host and port, as a browser writes them. A bare host name means HTTPS.
    fn site(&self, text: &Text) -> Result<String> {
        let url =
            if text.get_ref().contains("://") { text.get_ref().clone() } else { format!("https://{}", text.get_ref()) };
        let site =
            UrlParts::split(&url).filter(|parts| matches!(parts.target, "" | "/")).and_then(|parts| parts.site().ok());
        site.map(|site| site.to_string()).ok_or_else(|| {
            self.file.mistake(text, "expected one site such as https://app.example.com, with no path or `*`")
        })
    }
}
