//! Keeping tokens, credentials and terminal escapes out of what doctor says.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;
use url::Url;

/// No signed token is shorter.
const SHORTEST_TOKEN: usize = 56;
/// A shorter value is hidden only after its `=`, since it may be an ordinary word too.
const SHORTEST_SECRET: usize = 8;
/// How a JWS, and each wire form of a CWT, starts in base64.
const TOKEN_STARTS: [&str; 6] = ["eyJ", "2D3", "0oR", "0YR", "hE", "hF"];
/// What gives away another CDN's token in a path.
const SIGNED: [&str; 6] = ["hmac=", "token=", "sig=", "signature=", "md5=", "policy="];
const LONGEST_TEXT: usize = 400;

pub(crate) struct Veil {
    /// The names that introduce a token in a path.
    prefixes: Vec<String>,
    secrets: BTreeSet<String>,
}

impl Veil {
    pub fn new(prefixes: Vec<String>) -> Self {
        Self { prefixes, secrets: BTreeSet::new() }
    }

    /// Takes a header's value, or a query, and each value inside it.
    pub fn learn(&mut self, text: &str) {
        for part in text.split([';', '&', ',', ' ']).take(64) {
            let value = part.split_once('=').map(|(_, value)| value).filter(|value| value.len() > 1).unwrap_or(part);
            self.secrets.extend([value.into(), decoded(value)].into_iter().filter(|value| !value.is_empty()));
        }
    }

    /// The path of the content: still escaped, and with no token.
    pub fn path(&self, url: &Url) -> String {
        let names: Vec<_> = url.path().split('/').skip(1).map(|name| name.split(';').next().unwrap_or(name)).collect();
        let mut rest = names.as_slice();
        while let [prefix, token, tail @ ..] = rest
            && !tail.is_empty()
            && (self.prefixes.iter().any(|known| known == prefix) || starts_as_token(token))
        {
            rest = tail;
        }
        let is_kept = |&(index, name): &(usize, &&str)| !self.is_token(name, index + 1 < rest.len());
        format!("/{}", rest.iter().enumerate().filter(is_kept).map(|(_, name)| *name).collect::<Vec<_>>().join("/"))
    }

    /// The same file, asked for with no token and no query.
    pub fn bare(&self, url: &Url) -> Url {
        let mut bare = url.clone();
        bare.set_path(&self.path(url));
        bare.set_query(None);
        bare
    }

    /// The site is left out where it is `home`.
    pub fn show(&self, url: &Url, home: Option<&Url>) -> String {
        let is_home = home.is_some_and(|home| home.origin() == url.origin());
        let site = if is_home { String::new() } else { site_of(url) };
        printable(&format!("{site}{}{}", self.path(url), if url.query().is_some() { "?…" } else { "" }))
    }

    /// Someone else's words, which may quote a request in backticks.
    pub fn text(&self, text: &str) -> String {
        let mut longest_first: Vec<_> = self.secrets.iter().collect();
        longest_first.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        let veiled = text.split('`').map(|piece| {
            // A quotation that was cut short can end in part of a secret.
            let whole = match piece.strip_suffix('…') {
                Some(cut) => format!("{}…", cut.rfind('/').map_or("", |slash| &cut[..=slash])),
                None => piece.to_owned(),
            };
            let words = whole.split(' ').map(|word| match word.split_once('?') {
                Some((path, query)) if !query.is_empty() && !is_bare_name(query) => format!("{path}?…"),
                _ => word.to_owned(),
            });
            longest_first.iter().fold(words.collect::<Vec<_>>().join(" "), |text, secret| match secret.len() {
                SHORTEST_SECRET.. => text.replace(secret.as_str(), "…"),
                _ if text == **secret => "…".into(),
                _ => text.replace(&format!("={secret}"), "=…"),
            })
        });
        let joined = veiled.collect::<Vec<_>>().join("`");
        let names = joined.split('/').map(|name| if starts_as_token(name) { "…" } else { name });
        printable(&names.collect::<Vec<_>>().join("/"))
    }

    fn is_token(&self, name: &str, is_folder: bool) -> bool {
        let name = decoded(name);
        let has = |kind: fn(&u8) -> bool| name.as_bytes().iter().any(kind);
        let is_random = has(u8::is_ascii_digit) && has(u8::is_ascii_uppercase) && has(u8::is_ascii_lowercase);
        starts_as_token(&name)
            || SIGNED.iter().any(|sign| name.to_ascii_lowercase().contains(sign))
            || (name.len() >= SHORTEST_TOKEN && is_folder && is_random && !name.contains(' '))
            || (name.len() >= SHORTEST_TOKEN
                && self.secrets.iter().any(|secret| secret.len() >= SHORTEST_TOKEN && name.contains(secret.as_str())))
    }
}

fn starts_as_token(name: &str) -> bool {
    name.len() >= SHORTEST_TOKEN && TOKEN_STARTS.iter().any(|start| name.starts_with(start))
}

/// As in `?CAT=`, where the edge says what it looked for.
fn is_bare_name(query: &str) -> bool {
    query.strip_suffix('=').is_some_and(|name| name.len() < 16 && !name.contains('='))
}

/// Scheme, host and port, with no password.
pub(crate) fn site_of(url: &Url) -> String {
    url.origin().ascii_serialization()
}

pub(crate) fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Whether a terminal would act on it, or turn the text around it.
pub(crate) fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars().take(LONGEST_TEXT) {
        if is_unprintable(character) { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown + if text.chars().nth(LONGEST_TEXT).is_some() { "…" } else { "" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_carrier_shows_its_token() {
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..200 {
            let secret: String = (0..random.usize(12..300)).map(|_| random.alphanumeric()).collect();
            for target in [
                format!("/cat/{secret}/vod/a.ts"),
                format!("/t/2D3{secret:x<60}/vod/a.ts"),
                format!("/vod/a.ts;CAT={secret}"),
                format!("/vod/a.ts?md5={secret}"),
                format!("/vod/a.ts?{secret}"),
                format!("/vod/hdntl=exp=1~acl=%2f*~hmac={secret}/a.ts"),
            ] {
                let url = Url::parse(&format!("https://me:{secret}@cdn.example{target}")).unwrap();
                let shown = Veil::new(vec!["cat".into()]).show(&url, None);
                assert_eq!(shown.trim_end_matches("?…"), "https://cdn.example/vod/a.ts");
            }
            let mut veil = Veil::new(Vec::new());
            veil.learn(&format!("a=1&sig={secret}"));
            for quoted in [secret.clone(), format!("a=1&sig={secret}"), format!("/a.ts?other={secret}x")] {
                let said = veil.text(&format!("expected more, got {}", catgate_core::text::quoted(&quoted)));
                assert!(said.starts_with("expected more, got `") && !said.contains(&secret[..10]), "{said}");
            }
        }
    }

    #[test]
    fn text_cannot_steer_a_terminal() {
        assert_eq!(Veil::new(Vec::new()).text("a\x1b[2J\n\u{202e}"), "a\\u{1b}[2J\\n\\u{202e}");
    }
}
