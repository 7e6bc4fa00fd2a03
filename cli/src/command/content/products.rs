use anstream::println;
use catgate_control::{Error, Result};
use catgate_core::text::{duration, quoted};
use catgate_service::{Kind, Offline, Product};
use serde_json::json;

use super::target::Target;
use super::text::{print_table, trimmed};
use crate::print;

/// How many of a product's titles the table shows.
const SHOWN_TITLES: usize = 4;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Add a product, or replace the one with this id
    Set {
        #[command(flatten)]
        target: Target,
        #[arg(value_parser = trimmed)]
        id: String,
        /// base, package, channel, catalogue, rental or purchase
        #[arg(long, value_parser = parse_kind)]
        kind: Kind,
        /// A title or channel that it grants, or a prefix such as 'sport-*'; repeat it for more
        #[arg(long = "title", value_name = "TITLE", required = true, value_parser = trimmed)]
        titles: Vec<String>,
        /// What a viewer is shown in an offer
        #[arg(long, value_parser = trimmed)]
        name: Option<String>,
        /// How long a rental lasts from its first use, such as 48h
        #[arg(long, value_name = "DURATION", value_parser = parse_seconds)]
        window: Option<u32>,
        /// Allow offline leases that last this long, such as 30d
        #[arg(long, value_name = "DURATION", value_parser = parse_seconds, requires = "offline_plays")]
        offline_lifetime: Option<u32>,
        /// The plays that each offline lease allows
        #[arg(long, value_name = "N", requires = "offline_lifetime")]
        offline_plays: Option<u32>,
        /// The streams of its titles that an account may play at once
        #[arg(long, value_name = "N")]
        max_streams: Option<u32>,
    },
    /// Show each product
    List {
        #[command(flatten)]
        target: Target,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete a product that no account holds
    Delete {
        #[command(flatten)]
        target: Target,
        #[arg(value_parser = trimmed)]
        id: String,
    },
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Set { target, id, kind, titles, name, window, offline_lifetime, offline_plays, max_streams } => {
                let offline = offline_lifetime.zip(offline_plays).map(|(lifetime, plays)| Offline { lifetime, plays });
                let product = Product { id, kind, name, titles, window, offline, max_streams };
                target.transact(|tx| tx.set_product(&product))?;
                for title in product.titles.iter().filter(|title| title.contains(',')) {
                    print::warning(&format!("{} is taken as one title; repeat --title for several", quoted(title)));
                }
                show(vec![product]);
            }
            Self::List { target, json } => match target.transact(|tx| tx.products(None))? {
                products if json => println!("{:#}", json!({ "products": products })),
                products => show(products),
            },
            Self::Delete { target, id } => {
                target.transact(|tx| tx.delete_product(&id))?;
                println!("Deleted {}", quoted(&id));
            }
        }
        Ok(())
    }
}

fn show(products: Vec<Product>) {
    let has_limits = products.iter().any(|product| product.max_streams.is_some());
    let rows = products.into_iter().map(|Product { id, kind, name, mut titles, window, offline, max_streams }| {
        if titles.len() > SHOWN_TITLES {
            let more = titles.drain(SHOWN_TITLES..).count();
            titles.push(format!("and {more} more"));
        }
        let window = window.map(|seconds| duration(seconds.into()));
        let offline = offline.map(|terms| format!("{}, {} plays", duration(terms.lifetime.into()), terms.plays));
        let streams = max_streams.map(|most| most.to_string());
        let [name, window, offline, streams] =
            [name, window, offline, streams].map(|cell| cell.unwrap_or_else(|| "-".into()));
        [id, kind.to_string(), name, window, offline, streams, titles.join(", ")]
    });
    if has_limits {
        return print_table(["ID", "KIND", "NAME", "WINDOW", "OFFLINE", "STREAMS", "TITLES"], rows);
    }
    let rows = rows.map(|[id, kind, name, window, offline, _, titles]| [id, kind, name, window, offline, titles]);
    print_table(["ID", "KIND", "NAME", "WINDOW", "OFFLINE", "TITLES"], rows);
}

fn parse_kind(text: &str) -> Result<Kind> {
    serde_json::from_value(text.trim().to_lowercase().into())
        .map_err(|_| Error::new("expected base, package, channel, catalogue, rental or purchase"))
}

fn parse_seconds(text: &str) -> Result<u32> {
    crate::command::parse_period(text)?.try_into().map_err(|_| Error::new("this is too long"))
}
