//! The `catgate` command: arguments and printing only.

mod command;
mod database;
mod print;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Guards streaming video at the CDN edge with Common Access Tokens.
#[derive(Parser)]
#[command(name = "catgate", version, after_help = "New here? Run `catgate demo`, then `catgate init`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    database: database::DatabaseArg,
}

#[derive(Subcommand)]
enum Command {
    /// Make a working folder: a policy, a signing key and a sample title
    Init(command::init::Args),
    /// Make, import, rotate and list signing keys
    Keys(command::keys::Args),
    /// Mint a token, or show what one says
    Token(command::token::Args),
    /// Explain the edge's verdict on one request; exits 0 for allow, 1 for deny, 2 if it could not run
    Check(command::check::Args),
    /// Walk a stream as a player would; exits 0 if all of it would play, 1 if not, 2 if it could not run
    Doctor(command::doctor::Args),
    /// Test a policy against files of cases
    Policy(command::policy::Args),
    /// Serve requests through the compiled edge module
    Sim(command::sim::Args),
    /// Make a folder that is ready to deploy to Fastly, Spin or Cloudflare Workers
    Build(command::build::Args),
    /// Push the policy, rights and revocations to a running edge
    Publish(command::publish::Args),
    /// Stop a token, a playback session, an account or a signing key from working
    Revoke(command::revoke::Args),
    /// Run the token service: it mints and refreshes tokens, and rotates keys
    Service(command::service::Args),
    /// Query, export or verify the token service's audit trail
    Audit(command::audit::Args),
    /// Write one file with everything: the policy, the keys, revocations and the service's database
    Backup(command::backup::Args),
    /// Put a backup into a new folder, and prove it by starting a service there
    Restore(command::restore::Args),
    /// Manage content keys, products and subscriptions
    Content(command::content::Args),
    /// Query the edge's logs, and review them for abuse
    Logs(command::logs::Args),
    /// Make A and B variants of a video, their sidecars and their fingerprints
    Watermark(command::watermark::Args),
    /// Find the playback session behind a leak; exits 0 if one is named, 1 for no match, 2 if it could not run
    Trace(command::trace::Args),
    /// Follow a suspect live stream, and name or cut off each of its sources
    Watch(command::watch::Args),
    /// Stream a title through the edge, and watch it refuse bad tokens
    Demo(command::demo::Args),
    /// Print a script that completes commands and flags in a shell
    Completions(command::completions::Args),
}

fn main() -> ExitCode {
    let matches = Cli::command().get_matches();
    let Cli { command, database } = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    match database.attach(&matches).and_then(|_attachment| run(command, database.url())) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        Err(error) => {
            print::error(error);
            ExitCode::from(2)
        }
    }
}

/// Whether the answer is yes.
fn run(command: Command, database: Option<&str>) -> catgate_control::Result<bool> {
    match command {
        Command::Init(args) => args.run().map(|()| true),
        Command::Keys(args) => args.run().map(|()| true),
        Command::Token(args) => args.run().map(|()| true),
        Command::Check(args) => args.run(),
        Command::Doctor(args) => args.run(),
        Command::Policy(args) => args.run(),
        Command::Sim(args) => args.run().map(|()| true),
        Command::Build(args) => args.run().map(|()| true),
        Command::Publish(args) => args.run().map(|()| true),
        Command::Revoke(args) => args.run().map(|()| true),
        Command::Service(args) => args.run().map(|()| true),
        Command::Audit(args) => args.run(),
        Command::Backup(args) => args.run().map(|()| true),
        Command::Restore(args) => args.run(database).map(|()| true),
        Command::Content(args) => args.run().map(|()| true),
        Command::Logs(args) => args.run(),
        Command::Watermark(args) => args.run(),
        Command::Trace(args) => args.run(),
        Command::Watch(args) => args.run(),
        Command::Demo(args) => args.run().map(|()| true),
        Command::Completions(args) => {
            args.run(Cli::command());
            Ok(true)
        }
    }
}
