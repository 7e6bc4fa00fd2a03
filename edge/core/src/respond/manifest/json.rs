//! The JSON that a manifest sends a player to: content steering, for HLS and DASH, and the asset list of an interstitial.

use serde_json::Value;

use super::leader::Leader;
use super::links::{Form, Links};
use super::place::Party;
use super::splice::Fault;

const STEERING_MEMBERS: [&str; 4] =
    ["\"RELOAD-URI\"", "\"PATHWAY-CLONES\"", "\"PATHWAY-PRIORITY\"", "\"SERVICE-LOCATION-PRIORITY\""];

pub(super) fn lead(text: &str, links: &Links) -> Result<Option<Vec<u8>>, Fault> {
    let is_asset_list = text.contains("\"ASSETS\"") && (text.contains("\"URI\"") || text.contains("[]"));
    if !is_asset_list && !STEERING_MEMBERS.iter().any(|member| text.contains(member)) {
        return Err(Fault::Unrecognised);
    }
    let json = text.trim_start_matches('\u{feff}').as_bytes();
    let written: Value = serde_json::from_slice(json).or(Err(Fault::Uneditable("it is not well-formed JSON")))?;
    let (mut edited, document) = (written.clone(), [links.document()]);
    let mut leader = Leader::new(links, &document, Form::AsWritten)?;
    let mut lead = |uri: Option<&mut Value>| {
        if let Some(Value::String(uri)) = uri
            && let Some(led) = leader.text(uri)?
        {
            *uri = led;
        }
        Ok::<_, Fault>(())
    };

    lead(edited.get_mut("RELOAD-URI"))?;
    for asset in edited.get_mut("ASSETS").and_then(Value::as_array_mut).into_iter().flatten() {
        lead(asset.get_mut("URI"))?;
    }
    if let Some(clones) = edited.get_mut("PATHWAY-CLONES").and_then(Value::as_array_mut) {
        let mut kept = Vec::new();
        for mut clone in clones.drain(..) {
            if let Some(replacement) = clone.get_mut("URI-REPLACEMENT") {
                for list in ["PER-VARIANT-URIS", "PER-RENDITION-URIS"] {
                    let uris = replacement.get_mut(list).and_then(Value::as_object_mut);
                    uris.into_iter().flat_map(|uris| uris.values_mut()).try_for_each(|uri| lead(Some(uri)))?;
                }
                if !move_host(replacement, links) {
                    continue;
                }
            }
            kept.push(clone);
        }
        *clones = kept;
    }
    Ok((edited != written).then(|| serde_json::to_vec(&edited).unwrap_or_default()))
}

/// A clone is the player's own URLs with another host, token and all. `false` where that host may not have the token.
fn move_host(replacement: &mut Value, links: &Links) -> bool {
    let Some(fields) = replacement.as_object_mut() else { return true };
    let Some(host) = fields.get("HOST").and_then(Value::as_str) else { return true };
    match links.party_of_host(host) {
        Party::Edge => {}
        Party::Origin | Party::NearlyEdge => drop(fields.insert("HOST".into(), links.url.site.host.clone().into())),
        // A header or a cookie does not follow it there, and the token in its path may be stale.
        Party::TokenHost(_) if links.token().is_some() && !links.has_good_prefix() => {
            let parameters = fields.entry("PARAMS").or_insert_with(|| Value::Object(Default::default()));
            if let Some((parameters, (name, token))) = parameters.as_object_mut().zip(links.give_parameter()) {
                parameters.insert(name.into(), token.into());
            }
        }
        Party::TokenHost(_) => {}
        _ => return !links.may_have_token_in_urls(),
    }
    true
}
