//! Settings that take a short form or a long one. Unlike an untagged enum, these keep a mistake's line and message.

use std::marker::PhantomData;

use serde::de::value::{BoolDeserializer, MapAccessDeserializer, SeqAccessDeserializer, StrDeserializer};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// A string or boolean, or else a table or list.
#[derive(Debug)]
pub(super) enum Either<Short, Long> {
    Short(Short),
    Long(Long),
}

impl<'de, Short: Deserialize<'de>, Long: Deserialize<'de>> Deserialize<'de> for Either<Short, Long> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ByShape(PhantomData))
    }
}

struct ByShape<T>(PhantomData<T>);

impl<'de, Short: Deserialize<'de>, Long: Deserialize<'de>> Visitor<'de> for ByShape<Either<Short, Long>> {
    type Value = Either<Short, Long>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("one of the forms in docs/reference/settings.md")
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Self::Value, E> {
        Short::deserialize(BoolDeserializer::new(value)).map(Either::Short)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Self::Value, E> {
        Short::deserialize(StrDeserializer::new(value)).map(Either::Short)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(SeqAccessDeserializer::new(list)).map(Either::Long)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(MapAccessDeserializer::new(table)).map(Either::Long)
    }
}
