//! Where pictures come from: a title's two variants, and a leak. catgate fetches every byte itself and pipes it to
//! ffmpeg, so that no manifest can send ffmpeg anywhere.

mod home;
mod hosts;
mod origin;
mod pair;
mod playback;
mod relay;
mod rendition;
mod served;
mod store;
mod suspect;
mod trail;
mod variants;
mod web;

pub use hosts::{Hosts, web_url};
pub use origin::Origin;
pub(crate) use playback::Playback;
pub(crate) use relay::Connection;
pub(crate) use rendition::{Part, offers};
pub use served::MarkedTitle;
pub(crate) use served::Served;
pub use suspect::{Capture, Suspect};
pub use variants::{KeysAt, Variants};
