use anstream::println;
use catgate_content::{Period, Subscription};
use catgate_control::{Result, time};
use catgate_core::text::quoted;
use serde_json::json;

use super::{Target, print_table, trimmed};
use crate::command::parse_period;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Give an account a product, or change the period for which it has one
    Set {
        #[command(flatten)]
        holding: Holding,
        /// Unix seconds or RFC 3339 [default: now]
        #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
        from: Option<i64>,
        /// When it ends; for a rental, by when it must be started [default: never]
        #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
        until: Option<i64>,
        /// In place of --until, a length such as 30d
        #[arg(long = "for", value_name = "DURATION", value_parser = parse_period, conflicts_with = "until")]
        length: Option<i64>,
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

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Set { holding: Holding { target, account, product }, from, until, length } => {
                let from = from.unwrap_or_else(time::now);
                let period = Period { from: Some(from), until: until.or(length.map(|seconds| from + seconds)) };
                show(vec![target.with_store(|store| store.subscribe(&account, &product, period))?]);
            }
            Self::List { target, account, json } => match target.with_store(|store| store.subscriptions(&account))? {
                held if json => println!("{:#}", json!({ "subscriptions": held })),
                held => show(held),
            },
            Self::Delete(Holding { target, account, product }) => {
                target.with_store(|store| store.unsubscribe(&account, &product))?;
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
