//! More ways to revoke: in batches, as the back end, and backwards.

mod admin;
mod changes;
mod list;
mod sign_out;

pub use self::admin::UndoRequest;
pub use self::changes::{Changes, MOST_IN_A_BATCH};
pub use self::list::{InForce, Listing};
pub use self::sign_out::{SignOut, is_sign_out};
