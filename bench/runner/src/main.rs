//! Runs the benchmarks, prints their tables, and writes `target/bench.json`.

mod base;
mod chart;
mod docs;
mod fixture;
mod groups;
mod guest;
mod peer;
mod renewed;
mod row;
mod timing;

use catgate_control::files::{self, Access};
use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::base::{Result, target};
use crate::groups::GROUPS;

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
    let mut judged = Vec::new();
    for group in GROUPS.iter().filter(|group| groups.is_empty() || groups.iter().any(|name| name == group.name)) {
        let rows = (group.run)().map_err(|error| format!("{}: {error}", group.name))?;
        println!("{}\n\n{}", group.title, row::table(&rows));
        if docs {
            docs::update(group, &rows)?;
        }
        judged.extend(rows.into_iter().filter(|row| row.target.is_some()));
    }
    let path = target()?.join("bench.json");
    files::replace(&path, serde_json::to_string_pretty(&judged)? + "\n", Access::Public)?;
    let met = judged.iter().filter(|row| row.is_met()).count();
    println!("{met} of {} targets met. Wrote {}", judged.len(), path.display());
    Ok(())
}
