//! The hosts that a command was given, which are the only ones that it may ask.

use catgate_control::{Error, Result};
use url::Url;

#[derive(Default)]
pub struct Hosts {
    /// Each host, with its one port or else any.
    given: Vec<(String, Option<u16>)>,
}

impl Hosts {
    /// That host and port, and for plain HTTP on port 80 the same host's HTTPS.
    pub fn add_site(&mut self, url: &Url) {
        let (host, port) = (url.host_str().unwrap_or_default(), url.port_or_known_default());
        self.given.push((host.into(), port));
        if port == Some(80) {
            self.given.push((host.into(), Some(443)));
        }
    }

    /// `HOST`, `HOST:PORT` or a URL.
    pub fn add(&mut self, written: &str) -> Result<()> {
        let unusable = |_| Error::new("--allow-host takes a name such as ads.example.com, or one with a port");
        if written.contains("://") {
            self.add_site(&web_url(written).map_err(unusable)?);
            return Ok(());
        }
        let url = web_url(&format!("http://{written}")).map_err(unusable)?;
        let port = url.port().or(written.ends_with(":80").then_some(80));
        self.given.push((url.host_str().unwrap_or_default().into(), port));
        Ok(())
    }

    pub fn has(&self, url: &Url) -> bool {
        let fits = |(host, port): &(String, Option<u16>)| {
            url.host_str() == Some(host) && port.is_none_or(|port| url.port_or_known_default() == Some(port))
        };
        matches!(url.scheme(), "http" | "https") && self.given.iter().any(fits)
    }
}

/// A URL that someone pasted. The error does not quote it, since it may hold a token.
pub fn web_url(written: &str) -> Result<Url> {
    let url = Url::parse(written).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| Error::new("expected a URL that starts with https:// or http://"))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Error::new("the URL has a user name or a password").help("give it with -H 'Authorization: …'"));
    }
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Nothing here opens a connection.
    #[test]
    fn only_what_was_given_is_taken() {
        let mut hosts = Hosts::default();
        hosts.add_site(&web_url("https://cdn.example/a.m3u8").unwrap());
        ["ADS.example", "keys.example:8443"].iter().for_each(|host| hosts.add(host).unwrap());
        let has = |url: &&str| hosts.has(&Url::parse(url).unwrap());
        assert!(["https://CDN.example:443/", "http://ads.example:81/", "https://keys.example:8443/"].iter().all(has));
        let others = [
            "http://cdn.example/",
            "https://cdn.example:444/",
            "https://cdn.example.other.example/",
            "https://cdn.example@other.example/",
            "https://keys.example/",
            "ftp://ads.example/",
        ];
        assert!(!others.iter().any(has));
    }
}
