//! Filling a platform's folder.

use std::path::Path;

use super::folder::Folder;
use super::platform::Target;
use super::spin::SpinComponents;
use super::step::Step;
use super::{fastly, spin, workers};
use crate::Result;
use crate::policy::Policy;
use crate::release::Releases;
use crate::revocation::Revocations;

/// The compiled edge for each platform.
pub struct Modules {
    pub fastly: &'static [u8],
    pub spin: SpinComponents,
    /// The Worker and its package, by path.
    pub workers: &'static [(&'static str, &'static [u8])],
}

/// What a build leaves for the operator to do.
pub struct Built {
    /// Whether the folder also holds the release before this one.
    pub has_previous: bool,
    pub warnings: Vec<String>,
    pub steps: Vec<Step>,
}

/// Writes the folder, or changes nothing if the platform could not run the policy.
pub fn build(policy: &Policy, target: Target, modules: &Modules, out: &Path) -> Result<Built> {
    let revocations = Revocations::open(policy)?;
    let policy =
        &Policy { data: revocations.entries().into_iter().chain(policy.data.clone()).collect(), ..policy.clone() };
    let (mut folder, earlier) = Folder::open(out, target, &revocations)?;
    let advice = target.advice(policy, &folder, earlier.is_none())?;
    let releases = Releases::after(earlier, policy);
    let warnings = [target.check(policy, &releases)?, advice].concat();
    let steps = match target {
        Target::Fastly => fastly::fill(&mut folder, policy, &releases, modules.fastly)?,
        Target::Spin => spin::fill(&mut folder, policy, &releases, &modules.spin)?,
        Target::Workers => workers::fill(&mut folder, policy, &releases, modules.workers),
    };
    let has_previous = releases.has_previous();
    folder.write(releases)?;
    Ok(Built { has_previous, warnings, steps })
}
