//! Listing and rotating the service's credentials, whether or not it is running.

use std::io::Write;
use std::path::PathBuf;

use anstream::{eprintln, println};
use catgate_control::{Error, Result, time};
use catgate_service::credentials::{self, Listed, Role, Rotation};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::home::HomeArgs;
use crate::command::parse_period;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show which credentials are accepted, by fingerprint, and until when
    List {
        #[command(flatten)]
        target: HomeArgs,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Replace a credential with no restart; with --database, the new one is printed and kept nowhere
    Rotate {
        #[command(flatten)]
        target: HomeArgs,
        /// Whose
        #[arg(value_parser = PossibleValuesParser::new(Role::ALL.map(Role::name)).try_map(role))]
        role: Role,
        /// How long the old one works on; after a leak, give 0s
        #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = parse_period)]
        overlap: i64,
        /// Use the secret in this file, and not a random one
        #[arg(long, value_name = "FILE")]
        from: Option<PathBuf>,
    },
}

fn role(name: String) -> Result<Role> {
    Role::ALL.into_iter().find(|role| role.name() == name).ok_or_else(|| Error::new("there is no such credential"))
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List { target, json } => credentials::list(&target.home()?).map(|listed| show(&listed, json)),
            Self::Rotate { target, role, overlap, from } => {
                let rotation = Rotation::begin(&target.home()?, role, from.as_deref())?;
                let place = rotation.file.clone().or(from).map(|file| format!("in {}", file.display()));
                if place.is_none() {
                    // Before any other ends, in case nobody receives it.
                    writeln!(std::io::stdout(), "{}", rotation.secret)
                        .map_err(|cause| Error::new(format!("cannot print the new credential: {cause}")))?;
                }
                let (ends, place) =
                    (time::show(rotation.finish(overlap)?), place.unwrap_or("on standard output".into()));
                eprintln!("The new {} credential is {place}. Earlier ones end by {ends}.", role.name());
                Ok(())
            }
        }
    }
}

fn show(listed: &[Listed], json: bool) {
    if json {
        return println!("{}", serde_json::json!({ "credentials": listed }));
    }
    for Listed { role, fingerprint, until } in listed {
        let end = until.map_or_else(|| "current".into(), |until| format!("until {}", time::show(until)));
        println!("{:<9} {fingerprint}  {end}", role.name());
    }
}
