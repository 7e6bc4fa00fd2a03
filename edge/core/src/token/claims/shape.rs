//! Saying how a claim's value is not what was expected.

use ciborium::Value;

use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::quoted;
use crate::token::value::integer;

pub(super) fn text(value: &Value) -> Result<String, Refusal> {
    value.as_text().map(str::to_owned).ok_or_else(|| expected("text", value))
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or_else(|| integer(value).map(|whole| whole as f64))
        .or_else(|| value.as_integer().map(|whole| i128::from(whole) as f64))
        .filter(|number| number.is_finite())
}

pub(super) fn expected(wanted: &str, value: &Value) -> Refusal {
    malformed(format!("expected {wanted}, got {}", describe(value)))
}

pub(super) fn unsupported(detail: impl Into<String>) -> Refusal {
    Reason::UnsupportedClaim.because(detail)
}

pub(super) fn describe(value: &Value) -> String {
    match value {
        Value::Integer(whole) => i128::from(*whole).to_string(),
        Value::Text(text) => quoted(text),
        Value::Float(_) => "a fraction".into(),
        Value::Bytes(bytes) => format!("{} bytes", bytes.len()),
        Value::Tag(tag, _) => format!("a value with tag {tag}"),
        Value::Array(_) => "a list".into(),
        Value::Map(_) => "a map".into(),
        Value::Bool(truth) => truth.to_string(),
        _ => "null".into(),
    }
}
