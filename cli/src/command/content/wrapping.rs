//! The parts of `catgate content master-key` that concern Vault.

use anstream::println;
use catgate_control::Result;
use catgate_service::{Clock, TransitKey};

use super::target::Target;
use super::text::trimmed;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Have a key of Vault's transit engine wrap the master keys. Log in with VAULT_TOKEN or CATGATE_VAULT_ROLE
    Wrap {
        #[command(flatten)]
        target: Target,
        /// Vault's address, which the file then remembers
        #[arg(long, value_name = "URL", env = "VAULT_ADDR", value_parser = trimmed)]
        vault: String,
        /// Where the transit engine is mounted
        #[arg(long, value_name = "PATH", default_value = "transit", value_parser = trimmed)]
        transit_mount: String,
        /// The name of the transit key
        #[arg(long, value_name = "NAME", default_value = "catgate", value_parser = trimmed)]
        transit_key: String,
    },
    /// Wrap the master keys under the newest version of the transit key, after Vault has rotated it
    Rewrap {
        #[command(flatten)]
        target: Target,
    },
    /// Write the master keys in the clear again, so that Vault is no longer needed
    Unwrap {
        #[command(flatten)]
        target: Target,
    },
}

impl Action {
    pub fn run(self) -> Result<()> {
        let (Self::Wrap { target, .. } | Self::Rewrap { target } | Self::Unwrap { target }) = &self;
        let ((database, keys), now_ms) = (target.open()?, Clock::default().now_ms());
        match self {
            Self::Wrap { vault: address, transit_mount: mount, transit_key: key, .. } => {
                keys.wrap_master_keys(&database, &TransitKey { address, mount, key }, now_ms)?;
                println!("Vault now wraps the master keys, so the service needs a login for it at its next start.");
                println!("Any earlier copy of the file still opens them, until `catgate content master-key rotate`.");
            }
            Self::Rewrap { .. } => {
                keys.rewrap_master_keys(&database, now_ms)?;
                println!("The master keys are wrapped under the newest version of the transit key.");
                println!(
                    "Earlier copies of the file need the older versions, so back it up again before you retire those."
                );
            }
            Self::Unwrap { .. } => {
                keys.unwrap_master_keys(&database, now_ms)?;
                println!("The master keys are in the clear. Keep their file apart from the database's backups.");
            }
        }
        if database.is_shared() {
            println!("Now copy the file to every replica, the publisher and wherever backups are taken.");
        }
        Ok(())
    }
}
