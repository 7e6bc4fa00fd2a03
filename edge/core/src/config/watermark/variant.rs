//! The two variants, and how often each is served.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    A,
    B,
}

/// How the chance of B is spread over positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bias {
    /// Quickest against one or two leakers.
    #[default]
    Uniform,
    /// Needs longer leaks, and holds against colluders who pick the rarer variant.
    ThreeLevel,
}

impl Bias {
    /// Thresholds out of 256, each equally likely at a position.
    pub fn table(self) -> &'static [u8] {
        match self {
            Self::Uniform => &[128],
            Self::ThreeLevel => &[29, 128, 227],
        }
    }
}
