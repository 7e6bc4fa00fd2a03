use std::path::PathBuf;

use anstream::println;
use catgate_control::{Result, time};
use catgate_core::text::quoted;
use catgate_service::{Period, Subscription};
use serde_json::json;

use super::import;
use super::target::Target;
use super::text::{print_table, trimmed};
use crate::command::parse_period;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Give an account a product, or change the period for which it has one
    Set {
        #[command(flatten)]
        holding: Holding,
        #[command(flatten)]
        period: PeriodArgs,
    },
    /// Set many at once, from a list of accounts or from CSV; either all are set, or none
    Import {
        #[command(flatten)]
        target: Target,
        /// One account a line, or CSV with the column `account` and any of `product`, `from` and `until`
        file: PathBuf,
        /// The product, for rows that name none
        #[arg(long, value_parser = trimmed)]
        product: Option<String>,
        #[command(flatten)]
        period: PeriodArgs,
    },
    /// Show what an account holds
    List {
        #[command(flatten)]
        target: Target,
        #[arg(value_parser = trimmed)]
        account: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Take a product away from an account, at once
    Delete(Holding),
}

#[derive(clap::Args)]
pub struct Holding {
    #[command(flatten)]
    target: Target,
    /// As your back end names it when it asks for a token
    #[arg(value_parser = trimmed)]
    account: String,
    #[arg(value_parser = trimmed)]
    product: String,
}

#[derive(clap::Args)]
pub struct PeriodArgs {
    /// Unix seconds, RFC 3339 or a date [default: now]
    #[arg(long, value_name = "TIME", value_parser = time::parse_start)]
    from: Option<i64>,
    /// When it ends, or its last day; for a rental, by when it must be started [default: never]
    #[arg(long, value_name = "TIME", value_parser = time::parse_end)]
    until: Option<i64>,
    /// In place of --until, a length such as 30d
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_period, conflicts_with = "until")]
    length: Option<i64>,
}

impl PeriodArgs {
    /// The flags give whatever `own` leaves out.
    fn complete(&self, own: Period) -> Period {
        let from = own.from.or(self.from).unwrap_or_else(time::now);
        Period { from: Some(from), until: own.until.or(self.until).or(self.length.map(|seconds| from + seconds)) }
    }
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Set { holding: Holding { target, account, product }, period } => {
                let period = period.complete(Period::default());
                show(vec![target.transact(|tx| tx.subscribe(&account, &product, period))?]);
            }
            Self::Import { target, file, product, period } => {
                import::run(&target, &file, product.as_deref(), |own| period.complete(own))?;
            }
            Self::List { target, account, json } => match target.transact(|tx| tx.subscriptions(&account))? {
                held if json => println!("{:#}", json!({ "subscriptions": held })),
                held => show(held),
            },
            Self::Delete(Holding { target, account, product }) => {
                target.transact(|tx| tx.unsubscribe(&account, &product))?;
                println!("{} no longer holds {}", quoted(&account), quoted(&product));
            }
        }
        Ok(())
    }
}

fn show(subscriptions: Vec<Subscription>) {
    let rows = subscriptions.into_iter().map(|held| {
        let [until, window_ends] = [held.until, held.window_ends].map(|time| time.map_or("-".into(), time::show));
        let active = if held.active { "yes" } else { "no" };
        [held.account, held.product, active.into(), time::show(held.from), until, window_ends]
    });
    print_table(["ACCOUNT", "PRODUCT", "ACTIVE", "FROM", "UNTIL", "WINDOW ENDS"], rows);
}
