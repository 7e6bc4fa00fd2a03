//! What every format of token is parsed into.

use crate::config::Algorithm;

/// The `typ` of our JWS profile.
pub const JWS_TYPE: &str = "CATv1";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Cwt,
    Jws,
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(if *self == Self::Cwt { "CWT" } else { "JWS" })
    }
}

/// A well-formed envelope. Nothing in it can be trusted yet.
pub struct UnverifiedToken {
    pub encoding: Encoding,
    /// What the header or the COSE tag says, if either does. The key decides.
    pub algorithm: Option<Algorithm>,
    pub kid: Option<Vec<u8>>,
    /// The protected header exactly as received: CBOR in a CWT, and `header.payload` in a JWS.
    pub(super) protected: Vec<u8>,
    pub(super) payload: Vec<u8>,
    pub(super) signature: Vec<u8>,
}
