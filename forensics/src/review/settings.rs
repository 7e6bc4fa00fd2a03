//! What the operator may set.

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The most requests, manifests and refetches aside, that a playback session may make in five minutes.
    pub max_requests: u32,
    /// A playback session is one player's, so a second is proof even with a token of its own.
    pub one_player: bool,
    /// The most streams that an account may play at once, and the most places that they may be in.
    pub max_streams: u32,
    pub max_places: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { max_requests: 1000, one_player: false, max_streams: 6, max_places: 3 }
    }
}
