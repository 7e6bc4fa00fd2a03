//! Rights as JSON: one title, an array, JSON Lines, or pages that hold the array under a key.

use catgate_core::text::quoted;
use serde::Deserialize;
use serde_json::{Deserializer, Value};

use super::title::Title;
use crate::table::heading;
use crate::{Error, Result};

/// An empty list is the catalogue only under one of these, so that `{"errors": []}` takes nothing off the air.
const LIST_KEYS: [&str; 7] = ["items", "titles", "rights", "results", "records", "data", "content"];

pub(super) fn read(text: &str, warnings: &mut Vec<String>) -> Result<Vec<Title>> {
    let failed = |cause: serde_json::Error| Error::new(cause.to_string());
    if text.trim_start().starts_with('[') {
        let arrays = Deserializer::from_str(text).into_iter().collect::<serde_json::Result<Vec<Vec<Title>>>>();
        return Ok(arrays.map_err(failed)?.into_iter().flatten().collect());
    }
    let mut pages = Deserializer::from_str(text).into_iter::<Value>().peekable();
    if !matches!(pages.peek(), Some(Ok(first)) if !is_title(first)) {
        return Deserializer::from_str(text).into_iter().collect::<serde_json::Result<_>>().map_err(failed);
    }
    let (mut titles, mut next_page) = (Vec::new(), None);
    for page in pages {
        let (page, mut lists) = (page.map_err(failed)?, Vec::new());
        find_lists(&page, &mut lists);
        let [(key, list)] = lists[..] else { return Err(no_one_list(&lists)) };
        for (title, number) in list.iter().zip(1..) {
            let place = |error: Error| error.context(format!("title {number} of {}", quoted(key)));
            titles.push(Title::deserialize(title).map_err(failed).map_err(place)?);
        }
        next_page = sign_of_more(&page).map(quoted);
    }
    warnings.extend(next_page.map(|key| {
        format!(
            "the rights end with {key}, so there may be more pages, whose titles have no rights until they are added"
        )
    }));
    Ok(titles)
}

fn is_title(value: &Value) -> bool {
    value.get("content_id").or(value.get("availability")).is_some()
}

fn find_lists<'v>(wrapper: &'v Value, lists: &mut Vec<(&'v str, &'v [Value])>) {
    for (key, value) in wrapper.as_object().into_iter().flatten() {
        match value.as_array() {
            Some(list) if list.iter().any(is_title) => lists.push((key, list)),
            Some(list) if list.is_empty() && LIST_KEYS.contains(&heading(key).as_str()) => lists.push((key, list)),
            _ => find_lists(value, lists),
        }
    }
}

fn no_one_list(lists: &[(&str, &[Value])]) -> Error {
    match lists {
        [(one, _), (other, _), ..] => Error::new(format!("both {} and {} list titles", quoted(one), quoted(other)))
            .help("export only one of them"),
        _ => Error::new("it has no title: an object with `content_id` and `availability`, alone or in a list"),
    }
}

/// A key, such as `next_page` or `has_more`, that says that the export goes on.
fn sign_of_more(wrapper: &Value) -> Option<&str> {
    wrapper.as_object()?.iter().find_map(|(key, value)| {
        let is_set = !(value.is_null() || *value == false || *value == "" || *value == 0);
        let says_more = ["next", "hasnext", "hasmore"].iter().any(|start| heading(key).starts_with(start));
        if is_set && says_more { Some(key.as_str()) } else { sign_of_more(value) }
    })
}
