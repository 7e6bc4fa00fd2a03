use std::io::Read;

use anstream::println;
use catgate_control::{Error, Result, input, inspect};

use super::ClockArg;
use super::mint::Mint;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Sign a token with the issuer's current key, and print it
    Mint(Box<Mint>),
    /// Print a token's header and claims as JSON, without verifying it
    Inspect {
        /// The token, or a URL that carries one [default: standard input]
        token: Vec<String>,
        #[command(flatten)]
        clock: ClockArg,
    },
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Mint(mint) => println!("{}", mint.run()?),
            Action::Inspect { token, clock } => {
                let pasted = if token.is_empty() || token == ["-"] { read_standard_input()? } else { token.join(" ") };
                let inspection = inspect::inspect(&input::clean_token(&pasted), clock.now())?;
                println!("{:#}", serde_json::json!(inspection));
            }
        }
        Ok(())
    }
}

fn read_standard_input() -> Result<String> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::new(format!("cannot read standard input: {cause}")))?;
    input::decode(&bytes)
}
