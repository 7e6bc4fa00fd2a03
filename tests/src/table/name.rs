//! The hosts that the table runs on.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HostName {
    Simulator,
    Viceroy,
    Workerd,
}
