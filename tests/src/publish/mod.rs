//! Stand-ins for the vendors' APIs, and publishers that call them.

pub mod mock;
pub mod rig;
