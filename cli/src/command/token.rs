use std::io::Read;

use anstream::println;
use catgate_control::pasted::foreign_token;
use catgate_control::policy::Policy;
use catgate_control::{Error, Result, input, inspect};
use catgate_core::Edge;

use super::mint::Mint;
use super::{ClockArg, PolicyArg};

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
        /// The token in any format, or a URL that carries one [default: standard input]
        token: Vec<String>,
        #[command(flatten)]
        policy: PolicyArg,
        #[command(flatten)]
        clock: ClockArg,
    },
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Mint(mint) => println!("{}", mint.run()?),
            Action::Inspect { token, policy, clock } => {
                let pasted = if token.is_empty() || token == ["-"] { read_standard_input()? } else { token.join(" ") };
                let (token, edge) = (input::clean_token(&pasted), edge_of(&policy));
                let names = edge.as_ref().map(|edge| edge.bundle().carriers.clone()).unwrap_or_default();
                let inspection = match (foreign_token(&pasted, &names)?, edge) {
                    (Some(foreign), _) => inspect::inspect_foreign(foreign, clock.now()),
                    (None, Some(edge)) => inspect::inspect_under(&edge, &token, clock.now())?,
                    (None, None) => inspect::inspect(&token, clock.now())?,
                };
                println!("{:#}", serde_json::json!(inspection));
            }
        }
        Ok(())
    }
}

/// Most tokens can be read with no policy, so a missing or broken one is no error.
fn edge_of(policy: &PolicyArg) -> Option<Edge> {
    if !policy.path.exists() && policy.path.as_os_str() == catgate_control::init::POLICY_FILE {
        return None;
    }
    let unused = |error: Error| crate::print::warning(&format!("the policy is not used: {}", error.to_line()));
    let policy = Policy::load(&policy.path).map_err(unused).ok()?;
    Edge::load(Some(&policy.bundle_json()), Some(&policy.secrets_json()), |_| None).ok()
}

fn read_standard_input() -> Result<String> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::new(format!("cannot read standard input: {cause}")))?;
    input::decode(&bytes)
}
