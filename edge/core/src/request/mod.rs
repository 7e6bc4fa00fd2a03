//! Reading a request: its URL's normal form, its tokens, the client's address, and the kind of file that it asks for.

pub(crate) mod as_sent;
pub(crate) mod carrier;
pub(crate) mod client;
pub(crate) mod cmcd;
pub(crate) mod foreign;
pub(crate) mod format;
pub(crate) mod stripped;
pub(crate) mod url;
pub(crate) mod user_agent;
