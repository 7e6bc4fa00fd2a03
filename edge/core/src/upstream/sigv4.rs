//! AWS Signature Version 4, for a GET with no body.

use sha2::{Digest, Sha256};

use crate::base::headers::Headers;
use crate::base::text::{exact_timestamp, to_hex};
use crate::token::mac::hmac;

const ALGORITHM: &str = "AWS4-HMAC-SHA256";

/// It has no `Debug` form, to keep it out of logs.
pub struct Signer<'a> {
    pub region: &'a str,
    pub service: &'a str,
    pub access_key_id: &'a str,
    pub secret_access_key: &'a str,
    pub session_token: Option<String>,
}

impl Signer<'_> {
    /// Adds the signature's headers, and signs no others: a cache changes `Range` and the conditional ones.
    ///
    /// `path` and `query` are as they will be sent, and already in canonical form.
    pub fn sign_get(&self, host: &str, path: &str, query: &str, now_ms: i64, headers: &mut Headers) {
        let mut time = exact_timestamp(now_ms).unwrap_or_default().replace(['-', ':'], "");
        time.truncate("20130524T000000".len());
        time.push('Z');
        let no_body = to_hex(&Sha256::digest(b""));
        let mut signed = vec![("host", host), ("x-amz-content-sha256", &no_body), ("x-amz-date", &time)];
        signed.extend(self.session_token.as_deref().map(|token| ("x-amz-security-token", token)));
        // The host writes `Host` itself.
        signed.iter().skip(1).for_each(|(name, value)| headers.set(name, value));

        let names = signed.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(";");
        let lines: String = signed.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
        // Object stores sign the path as it is sent. Every other service escapes it once more.
        let is_store = self.service.starts_with("s3") || self.service == "storage";
        let path = if is_store { path.into() } else { path.replace('%', "%25") };
        let canonical = format!("GET\n{path}\n{query}\n{lines}\n{names}\n{no_body}");

        let steps = [time.get(..8).unwrap_or_default(), self.region, self.service, "aws4_request"];
        let first_key = format!("AWS4{}", self.secret_access_key).into_bytes();
        let (key, scope) = (steps.iter().fold(first_key, |key, step| hmac(&key, step.as_bytes())), steps.join("/"));
        let message = format!("{ALGORITHM}\n{time}\n{scope}\n{}", to_hex(&Sha256::digest(canonical)));
        let (id, signature) = (self.access_key_id, to_hex(&hmac(&key, message.as_bytes())));
        headers.set(
            "authorization",
            format!("{ALGORITHM} Credential={id}/{scope}, SignedHeaders={names}, Signature={signature}"),
        );
    }
}
