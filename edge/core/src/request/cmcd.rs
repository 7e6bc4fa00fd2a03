//! The two keys of CTA-5004, Common Media Client Data, that tie a stall to a refusal. Neither bears on a verdict.

use crate::base::http::Request;
use crate::base::text::lossy;
use crate::base::url::{decode, redact};

/// CTA-5004's own limit.
const LONGEST_SESSION_ID: usize = 64;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Cmcd {
    /// `sid`, where it is plain text that could be no token. The player chooses it, so it proves nothing.
    pub session: Option<String>,
    /// `bs`: the buffer ran dry since the last request.
    pub is_starved: bool,
}

impl Cmcd {
    pub fn of(request: &Request) -> Self {
        let mut found = Self::default();
        let query = request.url.split_once('?').map_or("", |(_, query)| query);
        query
            .split('&')
            .filter_map(|parameter| parameter.strip_prefix("CMCD="))
            .for_each(|data| found.read(&decode(data)));
        let lines = request.headers.iter().filter(|(name, _)| name.starts_with("cmcd-"));
        lines.for_each(|(_, data)| found.read(&lossy(data)));
        found
    }

    fn read(&mut self, data: &str) {
        let (mut is_quoted, mut is_escaped) = (false, false);
        let members = data.split(|character| {
            is_quoted ^= character == '"' && !is_escaped;
            is_escaped = character == '\\' && !is_escaped;
            character == ',' && !is_quoted
        });
        for member in members.map(str::trim) {
            self.is_starved |= matches!(member, "bs" | "bs=?1" | "bs=true");
            if let Some(id) = member.strip_prefix("sid=").map(|id| id.trim_matches('"')).filter(|id| is_plain(id)) {
                self.session = Some(redact(id));
            }
        }
    }
}

fn is_plain(id: &str) -> bool {
    (1..=LONGEST_SESSION_ID).contains(&id.len())
        && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_inside_a_string_is_no_key_and_an_odd_id_is_left_out() {
        let read = |data: &str| {
            let mut found = Cmcd::default();
            found.read(data);
            (found.session, found.is_starved)
        };
        assert_eq!(read(r#"br=3200,bs,sid="6e2f-b550""#), (Some("6e2f-b550".into()), true));
        assert_eq!(read(r#"cid="a\",bs,sid=b,",bs=?0"#), (None, false));
        assert_eq!(read(r#"cid="a\\", bs"#), (None, true));
        for odd in ["", "a b", "é", "=cmd|x", &"a".repeat(65)] {
            assert_eq!(read(&format!("sid=\"{odd}\"")).0, None, "{odd}");
        }
        assert_eq!(read(&format!("sid=\"2D3{}\"", "a".repeat(60))).0.as_deref(), Some("[token]"));
    }
}
