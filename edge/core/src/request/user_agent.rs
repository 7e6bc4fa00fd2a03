//! The player's name, as the log may hold it.

use super::carrier::Candidate;
use crate::base::http::Request;
use crate::base::limits::TOKEN_CHARS;
use crate::base::text::lossy;
use crate::base::url::redact;

const LOGGED_CHARS: usize = 200;
/// Longer than the words of a player's name, and shorter than any signature.
const TELLING_BYTES: usize = 16;

/// `User-Agent`, less each word that has the look of a token, or that repeats what may be one elsewhere in the request.
pub(crate) fn for_log(request: &Request, candidates: &[Candidate]) -> Option<String> {
    let sent: String = request.headers.text("user-agent")?.chars().take(TOKEN_CHARS).collect();
    let shortened: String = redact(&sent).chars().take(LOGGED_CHARS + TELLING_BYTES).collect();
    let mut carried = request.url.clone();
    carried.extend(["cookie", "authorization"].iter().flat_map(|name| request.headers.lines(name)).map(lossy));
    carried.extend(candidates.iter().map(|candidate| &*candidate.text));

    let is_in_word = |character: char| character.is_ascii_alphanumeric() || "-_~%=+.".contains(character);
    let mut logged = String::new();
    for piece in shortened.split_inclusive(|character| !is_in_word(character)) {
        let word = piece.trim_end_matches(|character| !is_in_word(character));
        let mut stretches = (0..word.len()).step_by(4).filter_map(|start| word.get(start..start + TELLING_BYTES));
        match stretches.any(|stretch| carried.contains(stretch)) {
            true => logged.extend(["[token]", piece.strip_prefix(word).unwrap_or_default()]),
            false => logged.push_str(piece),
        }
    }
    Some(logged.chars().take(LOGGED_CHARS).collect())
}
