//! Where the origin keeps a variant. Every known layout inserts a label at one place in the path.

use serde::{Deserialize, Serialize};

use crate::base::pattern::PathPattern;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layout {
    /// At the viewer's own path.
    Unlabelled,
    /// `{dir}/a/{file}` or `{dir}/a.{file}`.
    BeforeFile(String),
    /// `{root}/0/{rest}`.
    BelowRoot(String),
    /// `/ingress-a{path}`.
    BeforePath(String),
}

impl Layout {
    pub fn parse(template: &str) -> Result<Self, String> {
        let template = template.replace("{path}", "{dir}/{file}");
        let between = |before, after| template.strip_prefix(before)?.strip_suffix(after);
        let (layout, label): (fn(String) -> Self, _) = match (between("{dir}/", "{file}"), between("{root}/", "{rest}"), between("/", "{dir}/{file}")) {
            (Some(""), ..) | (_, Some(""), _) => return Ok(Self::Unlabelled),
            (Some(label), ..) => (Self::BeforeFile, label.to_owned()),
            (_, Some(label), _) => (Self::BelowRoot, label.to_owned()),
            (.., Some(label)) => (Self::BeforePath, format!("{}/", label.trim_end_matches('/'))),
            _ => return Err("expected a form such as `{dir}/a/{file}`, `{dir}/a.{file}`, `{root}/0/{rest}`, `/ingress-a{path}` or `{path}`".into()),
        };
        let is_plain = label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~=/".contains(&byte));
        let has_names = label.split_terminator('/').all(|name| name.bytes().any(|byte| byte != b'.'));
        if is_plain && has_names {
            Ok(layout(label))
        } else {
            Err("a variant's label takes only letters, digits, `-._~=` and single slashes".into())
        }
    }

    pub(crate) fn apply(&self, route: &PathPattern, path: &str) -> String {
        let at = |index: usize| path.split_at_checked(index).unwrap_or_default();
        let ((before, after), label) = match self {
            Self::Unlabelled => return path.into(),
            Self::BeforeFile(label) => (at(path.rfind('/').map_or(0, |slash| slash + 1)), label),
            Self::BelowRoot(label) => (route.split(path), label),
            Self::BeforePath(label) => (at(1), label),
        };
        format!("{before}{label}{after}")
    }

    /// Whether a decoded path carries this label for a file of `route`. Case is ignored, as some origins do.
    pub(crate) fn is_named_by(&self, route: &PathPattern, path: &str) -> bool {
        let path = path.to_lowercase();
        let inside = route.covers_ignoring_case(&path).then(|| route.split(&path).1);
        match self {
            Self::Unlabelled => false,
            Self::BeforeFile(label) => {
                // As a folder at any depth, since some origins ignore what follows a file's name.
                inside.is_some_and(|inside| format!("/{inside}").contains(&format!("/{}", label.to_lowercase())))
            }
            Self::BelowRoot(label) => inside.is_some_and(|inside| inside.starts_with(&label.to_lowercase())),
            Self::BeforePath(label) => {
                let rest = path.strip_prefix('/').and_then(|path| path.strip_prefix(&label.to_lowercase()));
                rest.is_some_and(|rest| route.covers_ignoring_case(&format!("/{rest}")))
            }
        }
    }
}
