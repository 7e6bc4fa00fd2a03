//! The bundle: every feature's settings as plain data, and loading it from a host's stores.

mod bundle;
mod client;
mod defaults;
mod formats;
mod geo;
mod issuer;
mod keys;
mod labels;
mod load;
mod networks;
mod origin;
mod players;
pub(crate) mod revocations;
mod rights;
mod route;
mod watermark;

pub use bundle::{Bundle, RevocationSettings};
pub use client::Client;
pub(crate) use defaults::is_default;
pub use formats::{Foreign, ForeignCarriers, Hash, TokenFormat, link};
pub use geo::GeoService;
pub use issuer::{Issuer, PathSyntax, Requirement};
pub use keys::{Algorithm, Key, KeyMaterial, OriginAuth, SecretId, Secrets, VERSION};
pub use labels::ClaimLabels;
pub(crate) use load::part_names;
pub use load::{BUNDLE_ENTRY, ConfigError, Edge, part_name};
pub use networks::{Action, NetworkRules};
pub use origin::{Origin, Shield, SigV4, Standby, Upstream};
pub use players::{Carriers, Cors, Delivery, Handover, Manifests, Renewal};
pub(crate) use rights::windows_in;
pub use rights::{Rights, Window};
pub use route::{Fallback, Mode, Route, Rule};
pub use watermark::layout::Layout;
pub use watermark::marking::Watermark;
pub use watermark::segment::{FileKind, SegmentName};
pub use watermark::variant::{Bias, Variant};
