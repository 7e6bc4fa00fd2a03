//! Rights as CSV: a row for each entry, with the title's id beside it.

use std::collections::HashMap;

use super::title::{self, Entry, Title};
use crate::Result;
use crate::table::{Headings, Row, Table};

const CONTENT_ID: Headings = &["content_id", "title_id", "asset_id"];
const TERRITORY: Headings = &["territory", "territories", "country", "countries", "country_code"];
const START: Headings = &["start_at", "start", "start_date", "starts", "from"];
const END: Headings = &["end_at", "end", "end_date", "ends", "to", "until"];
const MONETIZATION: Headings = &["monetization", "monetisation"];
const PLATFORMS: Headings = &["platforms", "platform"];

pub(super) fn read(text: &str, warnings: &mut Vec<String>) -> Result<Vec<Title>> {
    let table = Table::parse(text, &[CONTENT_ID, TERRITORY, START, END])?;
    let columns = [CONTENT_ID, TERRITORY, START, END, MONETIZATION, PLATFORMS].map(|headings| table.column(headings));
    let [content_id, territory, start, end, monetization, platforms] = columns;
    let (mut titles, mut places, mut blank) = (Vec::new(), HashMap::new(), Vec::new());
    for row in &table.rows {
        let moment = |column, parse: fn(&str) -> Result<i64>| value(row, column).map(parse).transpose();
        let list = |column: Option<usize>| column.map(|_| title::members(value(row, column).unwrap_or_default()));
        let others = table
            .header
            .iter()
            .enumerate()
            .filter(|&(column, _)| !columns.contains(&Some(column)) && value(row, Some(column)).is_some());
        let entry = Entry {
            territories: title::parse_territories(row.cell(territory).unwrap_or_default())
                .map_err(|cause| row.error(cause))?,
            start_at: moment(start, title::parse_start).map_err(|cause| row.error(cause))?,
            end_at: moment(end, title::parse_end).map_err(|cause| row.error(cause))?,
            monetization: list(monetization),
            platforms: list(platforms),
            other_keys: others.map(|(_, heading)| heading.clone()).collect(),
        };
        if entry.has_empty_list() && entry.start_at.or(entry.end_at).is_some() {
            blank.push(row.line);
        }
        let id = row.id(content_id)?;
        let place = *places.entry(id).or_insert(titles.len());
        if place == titles.len() {
            titles.push(Title { content_id: id.into(), availability: Vec::new(), other_keys: Vec::new() });
        }
        titles[place].availability.push(entry);
    }
    warnings.extend(blank.first().map(|line| {
        let more = if blank.len() > 1 { format!(" (and {} more)", blank.len() - 1) } else { String::new() };
        format!("line {line}{more} of the rights has no monetization or no platform, which means no rights; write `all` to grant them")
    }));
    Ok(titles)
}

/// Databases write an empty cell as `NULL` or `\N`.
fn value(row: &Row, column: Option<usize>) -> Option<&str> {
    row.cell(column).filter(|cell| !cell.eq_ignore_ascii_case("null") && *cell != "\\N")
}
