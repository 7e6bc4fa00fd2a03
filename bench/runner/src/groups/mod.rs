//! One file for each table. To add one, write its `GROUP` and list it here.

mod component;
mod decision;
mod formats;
pub mod group;
mod licence;
mod manifests;
mod peers;
mod review;
mod scale;
mod size;
mod store;
mod throughput;
mod tracing;
mod worst;

use self::group::Group;

#[rustfmt::skip]
pub const GROUPS: &[Group] = &[
    decision::GROUP,
    formats::GROUP,
    scale::GROUP,
    store::GROUP,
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
