//! One file for each table. To add one, write its `GROUP` and list it here.

mod component;
mod decision;
mod licence;
mod manifests;
mod peers;
mod review;
mod scale;
mod size;
mod throughput;
mod tracing;
mod worst;

use crate::Result;
use crate::row::Row;

pub struct Group {
    /// What `make bench ONLY=` calls it.
    pub name: &'static str,
    pub title: &'static str,
    /// Markdown for docs/performance.md: what is inside the timing, and what is not. It holds no result.
    pub method: &'static str,
    pub run: fn() -> Result<Vec<Row>>,
}

#[rustfmt::skip]
pub const GROUPS: &[Group] = &[
    decision::GROUP,
    scale::GROUP,
    peers::GROUP,
    component::GROUP,
    licence::GROUP,
    size::GROUP,
    manifests::GROUP,
    worst::GROUP,
    throughput::GROUP,
    tracing::GROUP,
    review::GROUP,
];
