//! The answer to a mint or a refresh.

use schemars::JsonSchema;
use serde::Serialize;

// It has no `Debug` form, since it holds a token.
#[derive(Clone, Serialize, JsonSchema)]
pub struct Issued {
    pub token: String,
    pub token_id: String,
    /// The playback session, which is the token's `sub`.
    pub session: String,
    pub title: String,
    /// The account's pseudonym.
    pub acct: String,
    /// The pseudonym of the account with this title.
    pub mark: String,
    /// The key that signed it.
    pub kid: String,
    /// Unix seconds.
    pub expires_at: i64,
    pub expires_in: i64,
    /// Where limits are only reported, the refusals that enforcing them would have given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub would_refuse: Vec<String>,
}
