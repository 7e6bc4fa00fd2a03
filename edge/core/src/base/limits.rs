//! Caps on the work that one request can cause. `docs/reference/tokens.md` states them for users.

/// Bytes of path and query together, tokens included.
pub const URL_BYTES: usize = 16 * 1024;
/// Bytes of the path once tokens are removed.
pub const PATH_BYTES: usize = 2048;
/// Characters in one token: twice what CTA-5007 asks a recipient to take.
pub const TOKEN_CHARS: usize = 8192;
/// Characters in a plain JWT that is not in the URL. One from a login may list hundreds of groups.
pub const JWT_CHARS: usize = 16 * 1024;
/// Distinct tokens in one request. Each may cost a signature check.
pub const TOKENS_PER_REQUEST: usize = 8;
/// Levels of arrays, maps and tags. The deepest standard claim, `catif`, needs about six.
pub const NESTING: usize = 16;
/// Entries in the claims set, or in any map inside it.
pub const MAP_ENTRIES: usize = 64;
/// Members of any list in a token.
pub const LIST_MEMBERS: usize = 256;
/// Levels of `or`, `nor` and `and` inside each other.
pub const COMPOSITE_LEVELS: usize = 4;
/// Members of all of a token's composites together.
pub const COMPOSITE_MEMBERS: usize = 32;
/// Entries in a token's `enc` claim.
pub const ENCRYPTED_VALUES: usize = 16;
/// Tokens minted for one `catif` response.
pub const CATIF_TOKENS: usize = 4;
/// Characters in one regular expression or `paths` entry.
pub const PATTERN_CHARS: usize = 4096;
/// Regular expressions in one token.
pub const REGEXES: usize = 32;
/// Capture groups in one regular expression. The matcher's memory grows with groups times states.
pub const REGEX_GROUPS: usize = 16;
/// Bytes of one compiled regular expression.
pub const REGEX_BYTES: usize = 128 * 1024;
/// Compiled bytes times input bytes, over all of a token's regular expressions. Matching time is linear in it.
pub const REGEX_WORK: usize = 16 * 1024 * 1024;
/// The same measure over all of a request's tokens, with compiling, groups and digests counted in.
pub const REQUEST_WORK: usize = 18 * 1024 * 1024;
/// Bytes of a manifest that the edge will edit, compressed or not. A day of two-second segments takes 2 to 8 MB.
pub const MANIFEST_BYTES: usize = 16 * 1024 * 1024;
/// Bytes of it afterwards, where many URLs have had to gain a token.
pub const EDITED_MANIFEST_BYTES: usize = 24 * 1024 * 1024;
/// Periods, adaptation sets and representations in a DASH manifest.
pub const MANIFEST_LEVELS: usize = 100_000;
/// Different base URLs that one of its references may be resolved against.
pub const MANIFEST_BASES: usize = 256;
/// Bytes of bases and references resolved for one manifest. A run of files in one folder counts once.
pub const MANIFEST_WORK: usize = 48 * 1024 * 1024;
