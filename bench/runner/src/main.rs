//! Runs the benchmarks, prints their tables, and writes `target/bench.json`.

mod base;
mod chart;
mod docs;
mod fixture;
mod groups;
mod guest;
mod large;
mod load;
mod peer;
mod postgres;
mod renewed;
mod row;
mod service;
mod spin;
mod stock;
mod timing;

use catgate_control::files::{self, Access};
use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::base::{Result, target};
use crate::groups::{GROUPS, HEADLINES};

#[derive(Parser)]
#[command(about = "Measures catgate beside its baselines")]
struct Arguments {
    /// The groups of rows to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(GROUPS.iter().map(|group| group.name)))]
    groups: Vec<String>,
    /// Rewrite their tables and the chart in docs/performance.md
    #[arg(long)]
    docs: bool,
}

fn main() -> Result<()> {
    let Arguments { groups, docs } = Arguments::parse();
    let (mut judged, mut headlines) = (Vec::new(), Vec::new());
    for group in GROUPS.iter().filter(|group| groups.is_empty() || groups.iter().any(|name| name == group.name)) {
        let rows = (group.run)().map_err(|error| format!("{}: {error}", group.name))?;
        println!("{}\n\n{}", group.title, row::table(&rows));
        if docs {
            docs::update(group, &rows)?;
        }
        let rows: Vec<_> = rows.into_iter().filter(|row| row.target.is_some()).collect();
        if HEADLINES.contains(&group.name) {
            headlines.extend(rows.clone());
        }
        judged.extend(rows);
    }
    if groups.len() != 1 && !headlines.is_empty() {
        println!("What a request costs on the platforms\n\n{}", row::table(&headlines));
    }
    let path = target()?.join("bench.json");
    files::replace(&path, serde_json::to_string_pretty(&judged)? + "\n", Access::Public)?;
    let met = judged.iter().filter(|row| row.is_met()).count();
    println!("{met} of {} targets met. Wrote {}", judged.len(), path.display());
    Ok(())
}
