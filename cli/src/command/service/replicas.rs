//! Moving a service to PostgreSQL, and seeing what rotation and the replicas there depend on.

use anstream::println;
use catgate_control::receipt::Receipts;
use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use catgate_service::replicas::Target;

use super::home::{HomeArgs, MasterKeysArg};
use crate::command::PolicyArg;
use crate::database::DatabaseArg;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Copy this folder's database, keys, revocations and receipts into the empty PostgreSQL of --database
    Move {
        #[command(flatten)]
        target: HomeArgs,
        #[command(flatten)]
        master_keys: MasterKeysArg,
        #[command(flatten)]
        database: DatabaseArg,
    },
    /// List the replicas that are running, with digests that show whether they agree
    Replicas {
        #[command(flatten)]
        target: HomeArgs,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the stores that must have a key before it signs
    Stores {
        #[command(flatten)]
        policy: PolicyArg,
        /// Stop waiting for a store that is gone
        #[arg(long, value_name = "NAME")]
        forget: Option<String>,
    },
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Move { target, master_keys, database } => {
                let url = database.url().ok_or_else(|| Error::new("name the PostgreSQL with --database"))?;
                move_to(
                    &Target::connect(&target.policy.path, url, master_keys.path.as_deref())?,
                    target.issuer.as_deref(),
                )
            }
            Self::Replicas { target, json } => replicas(&target, json),
            Self::Stores { policy, forget } => {
                catgate_control::policy::PolicyFile::read(&policy.path)?;
                stores(&Receipts::of(&policy.path), forget.as_deref())
            }
        }
    }
}

fn move_to(target: &Target, issuer: Option<&str>) -> Result<()> {
    let name = target.database.name();
    let Some(moved) = target.move_folder(issuer)? else {
        println!("This folder has already moved to {name}, and nothing was changed.");
        return Ok(());
    };
    let files = [("signing keys", moved.keys), ("revocations", moved.revocations), ("receipts", moved.receipts)];
    let tables =
        moved.tables.iter().filter(|(_, rows)| *rows > 0).map(|(table, rows)| (format!("rows of {table}"), *rows));
    for (what, count) in files.map(|(what, count)| (what.to_owned(), count as u64)).into_iter().chain(tables) {
        println!("{count:>10}  {what}");
    }
    println!("Moved to {name}. From now on, give every command --database, or set CATGATE_DATABASE_URL.");
    println!("Every replica needs a copy of {}, and of the credentials.", moved.master_keys.display());
    Ok(())
}

fn replicas(target: &HomeArgs, json: bool) -> Result<()> {
    let home = target.home()?;
    if !home.is_shared() {
        return Err(Error::new("a service on SQLite has no replicas").help("name the PostgreSQL with --database"));
    }
    let replicas = home.database()?.read(|db| db.running_replicas(time::now()))?;
    if json {
        println!("{}", serde_json::json!({ "replicas": replicas }));
        return Ok(());
    }
    let width = replicas.iter().map(|replica| replica.name.len()).fold("REPLICA".len(), usize::max);
    println!("{:width$}  VERSION  POLICY        FLAGS         SEEN                  MASTER KEYS", "REPLICA");
    for replica in replicas {
        let (name, seen, keys) = (replica.name, time::show(replica.seen), replica.master_keys.join(" "));
        println!("{name:width$}  {:7}  {}  {}  {seen}  {keys}", replica.version, replica.policy, replica.settings);
    }
    Ok(())
}

fn stores(receipts: &Receipts, forget: Option<&str>) -> Result<()> {
    if let Some(store) = forget {
        if !receipts.forget(store)? {
            return Err(
                Error::new(format!("there is no store {}", quoted(store))).help("`catgate service stores` lists them")
            );
        }
        println!("Rotation no longer waits for {}.", quoted(store));
        return Ok(());
    }
    let stores = receipts.all()?;
    if stores.is_empty() {
        println!("Nothing has been published to a deployed edge.");
    }
    for (store, kids) in stores {
        println!("{store}  {}", Vec::from_iter(kids).join(" "));
    }
    Ok(())
}
