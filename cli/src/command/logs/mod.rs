mod query;
mod readiness;
mod review;
mod source;

use anstream::print;
use catgate_control::Result;
use catgate_forensics::review::clickhouse;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print the records that match, as JSON or CSV
    Query(query::Args),
    /// Find shared tokens and other abuse; exits 0 if it read any record, whatever it found
    Review(review::Args),
    /// Print SQL for reviewing logs in ClickHouse
    Sql {
        #[arg(value_enum)]
        part: Sql,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Sql {
    /// The table that takes the log
    Schema,
    /// The view that gives the findings
    Rules,
}

impl Args {
    pub fn run(self) -> Result<bool> {
        match self.command {
            Command::Query(args) => args.run()?,
            Command::Review(args) => args.run()?,
            Command::Sql { part: Sql::Schema } => print!("{}", clickhouse::SCHEMA),
            Command::Sql { part: Sql::Rules } => print!("{}", clickhouse::RULES),
        }
        Ok(true)
    }
}
