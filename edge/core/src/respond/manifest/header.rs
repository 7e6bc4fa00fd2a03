//! References in headers.

use super::leader::Leader;
use super::links::{Form, Links, add_parameter};
use crate::base::text::lossy;

/// The URL of a `Location` or a `Link`, where it has to change.
pub(crate) fn lead_link(links: &Links, url: &str) -> Option<String> {
    Leader::new(links, &[links.document()], Form::Rooted).ok()?.text(url).ok()?
}

/// The same for a redirect, after which a playlist still needs its imported variables.
pub(crate) fn lead_redirect(links: &Links, location: &str) -> Option<String> {
    let (led, imports) = (lead_link(links, location), links.imports());
    if imports.is_empty() || links.target(&links.document(), location).ok()?.is_none() {
        return led;
    }
    let mut led = led.unwrap_or_else(|| location.into()).into_bytes();
    add_parameter(&mut led, &imports);
    Some(lossy(&led).into_owned())
}
