//! Types that exist only for their schemas, to be named in `#[schemars(with = "…")]`.

use std::borrow::Cow;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

const CONTROLS: &str = r"\u0000-\u001f\u007f-\u009f";
const SPACES: &str = r" \u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000";
/// The days that there are, from 1971 to 2099.
const DATE: &str = "((197[1-9]|19[89][0-9]|20[0-9]{2})-((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|\
                    (0[13578]|1[02])-31)|20([02468][048]|[13579][26])-02-29)";
const ZONE: &str = "(Z|[+-](0[0-9]|1[0-4]):[0-5][0-9])";

macro_rules! named {
    ($(#[$doc:meta])* $name:ident, $schema:expr) => {
        $(#[$doc])*
        pub enum $name {}

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

named!(
    /// What `check_id` takes.
    Id,
    line(CONTROLS)
);
named!(
    /// What `check_name` takes.
    Name,
    line(&format!(r"{CONTROLS}\u200b\ufeff"))
);
named!(
    Address,
    json_schema!({ "anyOf": [{ "type": "string", "format": "ipv4" }, { "type": "string", "format": "ipv6" }] })
);
named!(
    /// A name with no `*`.
    Title,
    line(&format!(r"{CONTROLS}\u200b\ufeff*"))
);
named!(TitleOrPrefix, {
    let (inner, end) = (format!(r"[^{CONTROLS}\u200b\ufeff*]"), format!(r"[^{CONTROLS}\u200b\ufeff*{SPACES}]"));
    let mut schema = line(CONTROLS);
    schema.insert("pattern".into(), format!(r"^(\*|{end}({inner}*({end}|\*))?)$").into());
    schema
});
named!(
    /// What lies between the two ranges could be a date without its dashes.
    Seconds,
    json_schema!({ "type": "integer", "anyOf": [
        { "minimum": 0, "maximum": 19_700_100 },
        { "minimum": 99_991_232, "maximum": 99_999_999_999_i64 },
    ] })
);
named!(
    /// PostgreSQL holds no NUL.
    Text,
    json_schema!({ "type": "string", "pattern": r"^[^\u0000]*$" })
);
named!(Note, json_schema!({ "description": "At most 1,024 bytes of UTF-8.", "type": "string", "maxLength": 1024 }));
named!(
    Time,
    json_schema!({
        "description": "Unix seconds, a date, or a time in RFC 3339, from 1970 on.",
        "type": "string",
        "examples": ["1769904000", "2026-02-01", "2026-02-01T12:00:00Z"],
        "pattern": format!(r"^([1-9][0-9]{{8,9}}|{DATE}(T([01][0-9]|2[0-3])(:[0-5][0-9]){{2}}(\.[0-9]{{1,9}})?{ZONE})?)$"),
    })
);
named!(
    KeyId,
    json_schema!({
        "description": "A UUID, or its 16 bytes in base64url.",
        "type": "string",
        "pattern": "^([0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|[0-9a-fA-F]{32}|[A-Za-z0-9_-]{21}[AQgw])$",
    })
);
named!(
    PublicKey,
    json_schema!({
        "description": "The 32 bytes of an X25519 public key, in base64url.",
        "type": "string",
        "pattern": "^[A-Za-z0-9_-]{42}[AEIMQUYcgkosw048]$",
    })
);

fn line(banned: &str) -> Schema {
    json_schema!({
        "description": "At most 256 bytes of UTF-8, with no control character and no space at either end.",
        "type": "string",
        "minLength": 1,
        "maxLength": 256,
        "pattern": format!("^[^{banned}{SPACES}]([^{banned}]*[^{banned}{SPACES}])?$"),
    })
}

#[derive(JsonSchema)]
#[schemars(untagged)]
#[expect(dead_code, reason = "it is only a schema")]
pub enum Moment {
    Seconds(Seconds),
    Text(Time),
}

pub struct OneOrMany<T>(PhantomData<T>);

impl<T: JsonSchema> JsonSchema for OneOrMany<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("OneOrMany_{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<T>(), generator.subschema_for::<Vec<T>>()] })
    }
}

/// For a struct's `anyOf`: at least one of these members must be text.
pub fn needs_one_of(members: &[&str]) -> Vec<Value> {
    let needs = |member: &&str| json!({ "required": [member], "properties": { *member: { "type": "string" } } });
    members.iter().map(needs).collect()
}

/// For a product's `allOf`: what its kind allows.
pub fn product_rules() -> Value {
    let kind_is = |kinds: &[&str]| json!({ "properties": { "kind": { "enum": kinds } } });
    json!([
        {
            "if": kind_is(&["channel", "rental", "purchase"]),
            "then": { "properties": { "titles": { "maxItems": 1, "items": line(&format!(r"{CONTROLS}\u200b\ufeff*")) } } },
        },
        {
            "if": kind_is(&["rental"]),
            "then": { "required": ["window"], "properties": { "window": { "type": "integer" } } },
            "else": { "properties": { "window": { "type": "null" } } },
        },
    ])
}
