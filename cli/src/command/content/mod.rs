//! `catgate content`.

mod encrypt;
mod import;
mod keys;
mod products;
mod subscriptions;
mod target;
mod text;
mod wrapping;

use catgate_control::Result;

pub use self::target::Target;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make, list and export the keys that titles are encrypted with
    #[command(subcommand)]
    Keys(keys::Action),
    /// Make a copy of an HLS title that is encrypted with AES-128, under new keys
    Encrypt(encrypt::Args),
    /// Say what is on sale, and which titles each product grants
    #[command(subcommand)]
    Products(products::Action),
    /// Say which products an account holds
    #[command(subcommand)]
    Subscriptions(subscriptions::Action),
    /// Manage the key that content keys are stored under
    #[command(subcommand)]
    MasterKey(keys::MasterAction),
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Keys(action) => action.run(),
            Action::Encrypt(args) => args.run(),
            Action::Products(action) => action.run(),
            Action::Subscriptions(action) => action.run(),
            Action::MasterKey(action) => action.run(),
        }
    }
}
