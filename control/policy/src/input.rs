//! The one place that decodes what people save and paste.

use std::path::Path;

use crate::{Error, Result};

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| Error::file("read", path, cause))?;
    decode(&bytes).map_err(|error| error.context(format!("cannot read `{}`", path.display())))
}

pub fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd_byte) = bytes.as_chunks();
        let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<std::result::Result<String, _>>().ok();
        text.filter(|_| odd_byte.is_empty()).ok_or_else(|| Error::new("it starts as UTF-16 and is then damaged"))
    };
    // Our files start with an ASCII character, so a zero byte gives UTF-16 away even without a mark.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Error::new("it is UTF-32").help("save it as UTF-8"));
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = bytes.iter().take(error.utf8_error().valid_up_to()).filter(|&&byte| byte == b'\n').count() + 1;
            Error::new(format!("line {line} is neither UTF-8 nor UTF-16")).help("save it as UTF-8")
        })?,
    };
    // Old DOS tools end a file with Ctrl-Z.
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// A token without the spaces, line breaks, quotes and `Bearer` that come with pasting, or the URL around it.
pub fn clean_token(pasted: &str) -> String {
    let is_noise = |character: char| character.is_whitespace() || "\"'`“”‘’\u{feff}\u{200b}".contains(character);
    // An EdgeAuth token may have colons, spaces and commas of its own.
    if pasted.contains("~hmac=") && !pasted.trim_matches(is_noise).starts_with("http") {
        let token = pasted.trim_matches(is_noise);
        let named = token.split_once('=').filter(|(name, _)| !["ip", "st", "exp", "acl"].contains(name));
        return named.map_or(token, |(_, value)| value).into();
    }
    let in_url = catgate_core::first_token(pasted.trim_matches(is_noise));
    // A token has no colon, so whatever comes before one is a header's name.
    let value = in_url.as_deref().or(pasted.rsplit(':').next()).unwrap_or_default();
    let words = value.split(is_noise).filter(|word| !word.is_empty());
    words
        .skip_while(|word| word.eq_ignore_ascii_case("bearer"))
        .collect::<String>()
        .trim_end_matches([',', ';'])
        .to_owned()
}

/// Parses TOML, pointing at the line of any mistake.
pub fn parse_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|cause| {
        let span = cause.span().unwrap_or(0..0);
        let line = text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        let error = Error::new(
            cause.message().trim().replace("unknown field", "unknown key").replace("missing field", "missing key"),
        );
        let error = match text.lines().nth(line) {
            Some(line) if line.contains(['“', '”', '‘', '’']) => {
                error.help("replace the curly quotes with straight ones")
            }
            Some(line) if line.contains('\u{a0}') => error.help("the line has a no-break space: retype its spaces"),
            Some(line) if line.contains('\\') => {
                error.help("inside double quotes, write a backslash twice, or use `/`")
            }
            _ => error,
        };
        error.at(path, text, span)
    })
}

/// Checks a TOML file's `version` before anything else, since a later one will have keys that this release lacks.
pub fn check_version(path: &Path, text: &str, known: i64) -> Result<()> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: Option<toml::Spanned<i64>>,
    }

    match parse_toml::<Versioned>(path, text)?.version {
        Some(version) if *version.get_ref() == known => Ok(()),
        Some(version) => {
            let message = format!("the file has version {version}, and this catgate reads version {known}");
            Err(Error::new(message).at(path, text, version.span()))
        }
        None => {
            let error = Error::new("missing key `version`").help(format!("start the file with `version = {known}`"));
            Err(error.at(path, text, 0..0))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_reads_the_same() {
        let text = "a = \"é\"\nb = 1\n";
        for saved in [text.to_owned(), format!("\u{feff}{}", text.replace('\n', "\r\n")), text.replace('\n', "\r")] {
            let little: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_named_by_its_line() {
        assert_eq!(decode(b"a\ncaf\xe9").unwrap_err().to_string(), "line 2 is neither UTF-8 nor UTF-16");
    }

    #[test]
    fn pasted_tokens_are_cleaned() {
        for pasted in [
            "ab.cd",
            " ab.cd\r\n",
            "\"ab.cd\",",
            "“ab.cd”",
            "Bearer ab.\n  cd",
            "'bearer ab.cd'",
            "Authorization: Bearer ab.cd",
            "https://cdn.example/cat/ab.cd/a.ts",
            "/a.ts?x=1&CAT=ab.cd",
        ] {
            assert_eq!(clean_token(pasted), "ab.cd", "{pasted}");
        }
    }
}
