//! What a token asks of its account's limits.

pub(crate) struct Claim<'a> {
    pub account: &'a str,
    pub session: &'a str,
    pub title: &'a str,
    /// The product whose limit `max_streams` is. With none, it is the account's.
    pub product: Option<&'a str>,
    pub max_streams: Option<u32>,
    pub max_devices: Option<u32>,
    /// The Unix seconds after which neither the token nor a renewal of it plays.
    pub held_until: i64,
    /// The account's playback sessions that hold a slot and have been revoked, as by a sign-out.
    pub revoked: &'a [String],
    /// A refresh has none.
    pub start: Option<Start<'a>>,
}

/// What only a mint says.
#[derive(Clone, Copy)]
pub(crate) struct Start<'a> {
    pub device: Option<&'a str>,
    pub device_name: Option<&'a str>,
    /// The codes of the streams and devices that the viewer chose to end.
    pub end: &'a [String],
}
