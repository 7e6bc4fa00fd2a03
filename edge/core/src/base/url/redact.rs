//! Keeping tokens that arrive in the wrong place out of logs.

/// A MAC alone takes 43 characters.
pub(crate) const SHORTEST_TOKEN: usize = 56;

/// How a JWS, and each wire form of a CWT, starts in base64.
const TOKEN_STARTS: [&str; 9] = ["eyJ", "2D3", "0oR", "0YR", "hE", "hF", "0IN", "g0Oh", "g0C"];

/// Starts a token of another format that has been put into base64url, so that it fits in a path.
pub(crate) const PACKED: &str = "tk0-";
/// That, and the secret part of an EdgeAuth token.
const FOREIGN_STARTS: [&str; 3] = [PACKED, "hmac=", "hmac%3D"];

/// The start of a signed URL's secret part, where a player has run the query into the path.
const MISPLACED: [&str; 7] = ["Signature=", "Signature%3D", "&md5=", ";md5=", "%3Fmd5", "%26md5", "%3fmd5"];

/// Replaces whatever has the look of a token.
pub(crate) fn redact(text: &str) -> String {
    let signature = || MISPLACED.iter().filter_map(|start| text.find(start)).min();
    if text.bytes().any(|byte| matches!(byte, b'&' | b'%' | b';'))
        && let Some(before) = signature().and_then(|start| text.get(..start))
    {
        return redact(before) + "[token]";
    }
    if text.len() < SHORTEST_TOKEN || text.split('/').all(|segment| segment.len() < SHORTEST_TOKEN) {
        return text.into();
    }
    let is_token_character = |character: char| character.is_ascii_alphanumeric() || "-_.+=%".contains(character);
    let mut redacted = String::with_capacity(text.len());
    for piece in text.split_inclusive(|character| !is_token_character(character)) {
        let run = piece.trim_end_matches(|character| !is_token_character(character));
        let start = TOKEN_STARTS.iter().chain(&FOREIGN_STARTS).filter_map(|start| run.find(start)).min();
        match start.and_then(|start| run.split_at_checked(start)) {
            Some((before, token)) if token.len() >= SHORTEST_TOKEN => {
                redacted.extend([before, "[token]", piece.strip_prefix(run).unwrap_or_default()]);
            }
            _ => redacted.push_str(piece),
        }
    }
    redacted
}
