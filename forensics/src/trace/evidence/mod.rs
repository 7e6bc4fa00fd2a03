//! What a trace hands to people: a page of evidence, and a draft of a takedown notice.

mod address;
mod notice;
mod page;

pub use notice::notice;
pub use page::page;
