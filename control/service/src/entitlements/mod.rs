//! What is on sale, who holds it, and so who may watch what.

mod admission;
mod entitlement;
mod products;
mod subscriptions;

pub(crate) use self::admission::Ends;
pub(crate) use self::entitlement::Use;
pub(crate) use self::products::no_product;
pub use self::subscriptions::Period;
