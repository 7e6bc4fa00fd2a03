//! Finding abuse in the edge's logs. The findings do not depend on the order of the lines, nor on repeats of a line.

mod address;
mod batch;
pub mod clickhouse;
mod finding;
mod holders;
pub mod html;
mod kind;
mod live;
mod network;
mod player;
mod readiness;
mod request;
pub mod revoke;
mod rules;
mod settings;
mod store;
mod summary;

pub use self::batch::{Report, Review, review_files, review_lines};
pub use self::finding::{Evidence, Finding, NetworkUse};
pub use self::kind::Kind;
pub use self::live::LiveReview;
pub use self::readiness::{Readiness, Verdict};
pub use self::rules::Signal;
pub use self::settings::Settings;
pub use self::summary::Summary;
