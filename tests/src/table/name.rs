//! The hosts that the table runs on.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HostName {
    Simulator,
    /// The simulator with the WASI 0.3 component. It runs every case that names `simulator`.
    #[serde(skip)]
    Reused,
    Viceroy,
    Workerd,
}
