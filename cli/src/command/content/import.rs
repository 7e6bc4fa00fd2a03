//! `catgate content subscriptions import`.

use std::collections::HashMap;
use std::path::Path;

use anstream::println;
use catgate_control::table::{self, ACCOUNT, Headings, Row, Table};
use catgate_control::{Error, Result, input, time};
use catgate_core::text::{one_of, quoted};
use catgate_service::{ApiError, Period};

use super::target::Target;
use crate::print;

const PRODUCT: Headings = &["product", "productid", "plan", "planid", "package", "packageid", "sku"];
const FROM: Headings = &["from", "validfrom", "start", "starts", "startat", "startsat", "startdate", "starttime"];
const UNTIL: Headings = &[
    "until",
    "validuntil",
    "validto",
    "to",
    "end",
    "ends",
    "endat",
    "endsat",
    "enddate",
    "endtime",
    "expires",
    "expiresat",
    "expiry",
    "expirydate",
    "expiration",
    "expirationdate",
];

struct Wanted {
    /// How an error names it.
    source: String,
    account: String,
    product: Option<String>,
    period: Period,
}

pub fn run(target: &Target, file: &Path, product: Option<&str>, complete: impl Fn(Period) -> Period) -> Result<()> {
    let in_file = |error: Error| error.context(format!("nothing was set from `{}`", file.display()));
    let rows = read(&input::read_text(file)?).map_err(in_file)?;
    let (mut seen, mut subscriptions) = (HashMap::new(), Vec::new());
    for Wanted { source, account, product: own, period } in &rows {
        let missing = || Error::new(format!("{source} has no product")).help("name one with --product");
        let product = own.as_deref().or(product).ok_or_else(missing).map_err(in_file)?;
        match seen.insert((account, product), (source, period.from, period.until)) {
            None => subscriptions.push((source, account, product, *period)),
            Some((_, from, until)) if (from, until) == (period.from, period.until) => {}
            Some((earlier, ..)) => {
                let message = format!("{earlier} and {source} give {} two periods of one product", quoted(account));
                return Err(in_file(Error::new(message)));
            }
        }
    }
    // An export lists subscriptions that are over too. Each still replaces what the account held.
    let now = time::now();
    let is_over = |period: &Period| period.until.is_some_and(|until| until <= now);
    let set = target.transact(|tx| {
        subscriptions.iter().try_for_each(|&(source, account, product, own)| {
            let from = own.from.or(own.until.filter(|_| is_over(&own)).map(|until| until - 1));
            let held = tx.subscribe(account, product, complete(Period { from, ..own }));
            held.map(drop).map_err(|error| ApiError::bad_request(format!("{source}: {}", error.message)))
        })
    });
    set.map_err(in_file)?;
    let (count, over) = (subscriptions.len(), subscriptions.iter().filter(|(.., period)| is_over(period)).count());
    let over = if over == 0 { String::new() } else { format!(", {over} of them already over") };
    println!("Set {count} subscription{}{over}", if count == 1 { "" } else { "s" });
    Ok(())
}

fn read(text: &str) -> Result<Vec<Wanted>> {
    let Ok(table) = Table::parse(text, &[ACCOUNT]) else {
        let listed =
            |account: String| Wanted { source: quoted(&account), account, product: None, period: Period::default() };
        return Ok(table::parse_ids(text, ACCOUNT)?.into_iter().map(listed).collect());
    };
    let columns = [ACCOUNT, PRODUCT, FROM, UNTIL].map(|headings| table.column(headings));
    let unread =
        table.header.iter().enumerate().filter(|(index, name)| !name.is_empty() && !columns.contains(&Some(*index)));
    let unread: Vec<_> = unread.map(|(_, name)| quoted(name)).collect();
    if !unread.is_empty() {
        let known = one_of(["account", "product", "from", "until"]);
        print::warning(&format!("these columns are not read as {known}, and are ignored: {}", unread.join(", ")));
    }
    let [account, product, from, until] = columns;
    let wanted = |row: &Row| {
        let moment = |column, parse: fn(&str) -> Result<i64>| row.cell(column).map(parse).transpose();
        let (from, until) = (moment(from, time::parse_start), moment(until, time::parse_end));
        Ok(Wanted {
            source: format!("line {}", row.line),
            account: row.id(account)?.into(),
            product: row.cell(product).map(String::from),
            period: Period {
                from: from.map_err(|error| row.error(error))?,
                until: until.map_err(|error| row.error(error))?,
            },
        })
    };
    table.rows.iter().map(wanted).collect()
}
