use std::path::{Path, PathBuf};

use anstream::println;
use catgate_control::cases::{Case, NoHttp, SUFFIX, Suite, Trial};
use catgate_control::{Error, Result, time};
use catgate_sim::decide::Request;
use catgate_sim::{Deployment, Limits, Options, Simulator};

use super::PolicyArg;
use crate::print::{BAD, FAINT, GOOD, STRONG};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run files of cases against the compiled edge; exits 0 if all pass, 1 if any fails, 2 if it could not run
    Test(Test),
}

#[derive(clap::Args)]
struct Test {
    /// Files of cases, or folders of NAME.cases.toml files
    #[arg(value_name = "CASES", default_value = ".")]
    paths: Vec<PathBuf>,
    /// The policy to test [default: the one that the cases name, or NAME.toml beside them]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl Args {
    /// Whether every case passed.
    pub fn run(self) -> Result<bool> {
        let Action::Test(test) = self.action;
        test.run()
    }
}

impl Test {
    fn run(self) -> Result<bool> {
        let files = self.paths.iter().map(|path| files_in(path)).collect::<Result<Vec<_>>>()?.concat();
        let options = Options { limits: Limits { instances: 1, ..Limits::default() }, ..Options::default() };
        let simulator = Simulator::new(Deployment::default(), options)?;
        let (mut passed, mut failed) = (0, 0);
        for file in files {
            let suite: Suite = Suite::read(&file)?;
            let path = self.policy.clone().or_else(|| suite.policy.clone()).ok_or_else(|| {
                Error::new(format!("`{}` names no policy", file.display()))
                    .help(format!("name one with --policy, or call the file NAME{SUFFIX} after NAME.toml"))
            })?;
            let mut policy = PolicyArg { path }.load()?;
            // The cases supply the facts, so a run never calls the real geo service.
            policy.bundle.geo = None;
            let trial = suite.against(policy)?;
            println!("{STRONG}{}{STRONG:#}", file.display());
            if trial.policy.bundle.observes() {
                println!(
                    "  {FAINT}a case is run as if the policy enforced, unless it expects `log.would_deny`{FAINT:#}"
                );
            }
            for case in &suite.cases {
                if run_case(&simulator, &trial, case)? { passed += 1 } else { failed += 1 }
            }
        }
        println!("\n{passed} passed, {failed} failed");
        Ok(failed == 0)
    }
}

/// Prints the outcome, and says whether it passed.
fn run_case(simulator: &Simulator, trial: &Trial<NoHttp>, case: &Case<NoHttp>) -> Result<bool> {
    let now = case.now.unwrap_or_else(time::now);
    let request = trial.request(case, now)?;
    // Afresh, so that nothing the edge remembers carries over from the case before.
    let policy = trial.policy.clone();
    simulator.deploy(Deployment::of(&if case.expect.is_of_observing() { policy } else { policy.enforcing() })?);
    simulator.set_clock(Some(now));
    simulator.set_location(case.location.clone().unwrap_or_default());
    let verdict = simulator.decide(&Request {
        method: request.method,
        url: request.url,
        headers: request.headers.into_iter().map(|(name, value)| (name, value.into_bytes())).collect(),
        peer: Some(case.ip.to_string()),
    })?;
    let report: serde_json::Value = serde_json::from_str(&verdict.report).unwrap_or_default();
    let faults = case.expect.faults(&report, report["origin_path"].as_str());
    if faults.is_empty() {
        println!("  {GOOD}ok{GOOD:#}    {}", case.name);
        return Ok(true);
    }
    println!("  {BAD}FAIL{BAD:#}  {}", case.name);
    faults.iter().for_each(|fault| println!("          {fault}"));
    for check in verdict.checks.iter().filter(|check| check.outcome == "fail") {
        println!("          {FAINT}the `{}` check failed: {}{FAINT:#}", check.name, check.detail);
    }
    Ok(false)
}

/// A folder with no cases is an error, so that a CI job cannot pass by testing nothing.
fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(|cause| Error::file("read", path, cause))?;
    files.retain(|file| file.to_string_lossy().ends_with(SUFFIX));
    files.sort();
    if files.is_empty() {
        return Err(Error::new(format!("`{}` has no file named NAME{SUFFIX}", path.display()))
            .help("the cases for policy.toml go in policy.cases.toml"));
    }
    Ok(files)
}
