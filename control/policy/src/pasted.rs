//! What can be told from a pasted token or signed URL, of any format, without verifying it.

use catgate_core::config::Carriers;
use catgate_core::token::{Pasted, UnverifiedToken};

use crate::{Error, Result, input};

/// The token in `text`, if it is not a CAT.
pub fn foreign_token(text: &str, names: &Carriers) -> Result<Option<Pasted>> {
    let whole = text.trim().trim_matches(['"', '\'']).replace(['\r', '\n'], "");
    let whole = whole.split('#').next().unwrap_or_default();
    let cleaned = input::clean_token(text);
    // A URL with a CAT may well have an `md5` of its own.
    if UnverifiedToken::parse(&cleaned).is_ok() {
        return Ok(None);
    }
    Ok(Pasted::find(whole, names).or_else(|| Pasted::find(&cleaned, names)).transpose()?)
}

/// The `token_id` that the log would show.
pub fn token_id(text: &str, names: &Carriers) -> Result<String> {
    match foreign_token(text, names)? {
        Some(token) => token.id.ok_or_else(|| {
            Error::new("a canned CloudFront policy is known only by its URL")
                .help("give the whole URL, from https:// on")
        }),
        None => UnverifiedToken::parse(&input::clean_token(text))
            .and_then(|token| token.danger_unverified_id())
            .map_err(|fault| {
                Error::from(fault)
                    .context("cannot tell the token's id")
                    .help("`catgate check --json URL` prints its `token_id`")
            }),
    }
}
