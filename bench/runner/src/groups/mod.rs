//! One file for each table. To add one, write its `GROUP` and list it here.

mod caches;
mod component;
mod formats;
pub mod group;
mod licence;
mod manifests;
mod peers;
mod review;
mod service;
mod size;
mod store;
mod throughput;
mod tracing;
mod worker;
mod worst;

use self::group::Group;

#[rustfmt::skip]
pub const GROUPS: &[Group] = &[
    component::GROUP,
    throughput::GROUP,
    worker::GROUP,
    store::GROUP,
    caches::GROUP,
    formats::GROUP,
    peers::GROUP,
    licence::GROUP,
    service::GROUP,
    size::GROUP,
    manifests::GROUP,
    worst::GROUP,
    tracing::GROUP,
    review::GROUP,
];

/// The groups whose targets are printed again at the end, as one table.
pub const HEADLINES: [&str; 4] = [component::GROUP.name, throughput::GROUP.name, store::GROUP.name, caches::GROUP.name];
