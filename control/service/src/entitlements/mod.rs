//! What is on sale, who holds it, and so who may watch what.

mod admission;
mod entitlement;
mod products;
mod subscriptions;

pub(crate) use self::admission::Admission;
pub(crate) use self::entitlement::{Allowance, Use};
pub(crate) use self::products::no_product;
pub use self::subscriptions::Period;
