//! What is left for the operator to run.

/// Shell commands to run inside the folder. Of the policy, only checked names and hosts go into them.
pub struct Step {
    pub purpose: &'static str,
    pub commands: Vec<String>,
}

impl Step {
    pub(super) fn new<S: Into<String>>(purpose: &'static str, commands: impl IntoIterator<Item = S>) -> Self {
        Self { purpose, commands: commands.into_iter().map(Into::into).collect() }
    }
}
