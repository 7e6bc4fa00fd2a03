//! Who may call: the back end, the administrator and the packager. No credential opens another's routes.

mod accepted;
mod record;
mod rotation;
mod secret;

pub(crate) use self::accepted::Credentials;
pub use self::rotation::{Listed, Rotation, list};
pub use self::secret::{ADMIN_CREDENTIAL, BACKEND_CREDENTIAL, Role};
pub(crate) use self::secret::{Credential, unauthorized};
