//! What the members of a mint may hold, for the OpenAPI document.

use catgate_control::territory;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::json;

use crate::base::schema::Address;

pub(super) const MOST_ADDRESSES: usize = 4;
pub(super) const MOST_COUNTRIES: usize = 250;

macro_rules! inline {
    ($name:ident, |$generator:pat_param| $schema:expr) => {
        pub(super) enum $name {}

        impl JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

inline!(Paths, |_| one_or_many(
    json_schema!({ "type": "string", "minLength": 1, "examples": ["/vod/title_12345/"] }),
    1,
    None
));
inline!(Lines, |_| one_or_many(json_schema!({ "type": "string", "pattern": r"^\S([\s\S]*\S)?$" }), 0, None));
inline!(Addresses, |generator| one_or_many(generator.subschema_for::<Address>(), 0, Some(MOST_ADDRESSES)));
inline!(Country, |_| territory(""));
inline!(Countries, |_| one_or_many(territory("(-[A-Za-z0-9]{1,3})?"), 1, Some(MOST_COUNTRIES)));
inline!(Format, |_| json_schema!({ "type": "string", "enum": ["cwt", "jws"] }));

/// The rules that bind one member to another.
pub(super) fn exclusions(schema: &mut Schema) {
    let (number, no_address) = (json!({ "type": "integer" }), json!({ "type": ["null", "array"], "maxItems": 0 }));
    let banned = json!([
        { "required": ["lifetime", "runtime"], "properties": { "lifetime": number, "runtime": number } },
        { "required": ["fixed_line"], "properties": { "fixed_line": { "const": true }, "ip": no_address } },
    ]);
    schema.insert("not".into(), json!({ "anyOf": banned }));
}

fn one_or_many(item: Schema, fewest: usize, most: Option<usize>) -> Schema {
    let mut list = json_schema!({ "type": "array", "items": item, "minItems": fewest });
    most.into_iter().for_each(|most| drop(list.insert("maxItems".into(), most.into())));
    json_schema!({ "anyOf": [item, list] })
}

/// A country's code in either case, and then `rest`.
fn territory(rest: &str) -> Schema {
    let either_case = |letter: char| format!("[{letter}{}]", letter.to_ascii_lowercase());
    let codes = Vec::from_iter(territory::countries());
    let with_initial = |codes: &[&str]| {
        let seconds: String = codes.iter().flat_map(|code| code.chars().skip(1)).collect();
        let initial: String = codes[0].chars().take(1).map(either_case).collect();
        format!("{initial}[{seconds}{}]", seconds.to_ascii_lowercase())
    };
    let countries: Vec<_> = codes.chunk_by(|one, next| one.get(..1) == next.get(..1)).map(with_initial).collect();
    json_schema!({ "type": "string", "pattern": format!(r"^\s*({}){rest}\s*$", countries.join("|")), "examples": ["GB"] })
}
