//! The `template` of a `secure_link` issuer, which is nginx's `secure_link_md5` with `$secret` for the secret.

use catgate_core::config::link;
use catgate_core::text::{one_of, quoted};

use crate::{Error, Result};

/// The one in nginx's manual.
pub(super) const USUAL: &str = "$secure_link_expires$uri$remote_addr $secret";

/// Variables and literal text. `expiry` is the name of the expiry's parameter.
pub(super) fn parse(template: &str, expiry: &str) -> Result<Vec<String>> {
    let mut parts = template.split('$');
    let mut pieces: Vec<String> = parts.next().into_iter().map(String::from).collect();
    for part in parts {
        let braced = part.strip_prefix('{').and_then(|rest| rest.split_once('}'));
        let end = part.find(|next: char| !next.is_ascii_alphanumeric() && next != '_');
        let (name, literal) = braced.unwrap_or_else(|| part.split_at(end.unwrap_or(part.len())));
        let variable =
            if name.strip_prefix("arg_") == Some(expiry) { link::EXPIRES.into() } else { format!("${name}") };
        if !link::VARIABLES.contains(&variable.as_str()) {
            return Err(Error::new(format!(
                "expected the variable {}, got {}",
                one_of(link::VARIABLES),
                quoted(&variable)
            )));
        }
        pieces.extend([variable, literal.into()]);
    }
    pieces.retain(|piece| !piece.is_empty());
    if !pieces.iter().any(|piece| piece == link::SECRET) {
        return Err(Error::new("the template has no `$secret`")
            .help("write `$secret` where nginx has the secret itself, and add that with `catgate keys import`"));
    }
    Ok(pieces)
}

/// Whether something that the viewer chooses is hashed after the last secret.
pub(super) fn has_secret_first(pieces: &[String]) -> bool {
    pieces.iter().rfind(|piece| piece.starts_with('$')).is_some_and(|last| last != link::SECRET)
}
