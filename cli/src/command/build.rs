use std::path::PathBuf;

use anstream::println;
use catgate_control::deploy::{self, Modules, SpinComponents, Target};
use catgate_control::{Error, Result};

use super::wasi::Version;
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
    /// For Spin: which component to write [default: the one that the folder has, or else 0.2]
    #[arg(long, value_enum, value_name = "VERSION")]
    wasi: Option<Version>,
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
        if self.wasi.is_some() && target != Target::Spin {
            return Err(Error::new(format!("{target} has only one module")).help("`--wasi` goes with `--target spin`"));
        }
        let [wasi2, wasi3] = [Version::V2, Version::V3].map(Version::component);
        let spin = SpinComponents { wasi2, wasi3, chosen: self.wasi.map(Into::into) };
        let modules = Modules { fastly: catgate_modules::FASTLY, spin, workers: catgate_modules::WORKER };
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
