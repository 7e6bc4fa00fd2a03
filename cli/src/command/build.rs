use std::path::PathBuf;

use anstream::println;
use catgate_control::Result;
use catgate_control::deploy::{self, Modules, Target};

use super::{PolicyArg, revoke};
use crate::print::{self, STRONG, shell_word};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    /// The platform to deploy to
    #[arg(long, value_enum)]
    target: Platform,
    /// The folder to fill; use the same one each time, since it keeps the release before
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Platform {
    Fastly,
    Spin,
    Workers,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let target = match self.target {
            Platform::Fastly => Target::Fastly,
            Platform::Spin => Target::Spin,
            Platform::Workers => Target::Workers,
        };
        let modules =
            Modules { fastly: catgate_modules::FASTLY, spin: catgate_modules::SPIN, workers: catgate_modules::WORKER };
        let policy = self.policy.load()?;
        revoke::check_journal(&self.policy.path)?;
        let built = deploy::build(&policy, target, &modules, &self.out)?;
        built.warnings.iter().for_each(|warning| print::warning(warning));

        println!("Built {} for {target}. It can hold secrets, so git ignores it.", self.out.display());
        if built.has_previous {
            println!("The edge uses the release before this one until all of this one has arrived.");
        }
        println!("\n  cd {}", shell_word(&self.out.to_string_lossy()));
        for step in built.steps {
            println!("\n{STRONG}{}:{STRONG:#}", step.purpose);
            step.commands.iter().for_each(|command| println!("  {command}"));
        }
        Ok(())
    }
}
