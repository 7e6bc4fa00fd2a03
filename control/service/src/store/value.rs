//! What goes into a statement and what comes out, on either engine.

use crate::base::{ApiError, ApiResult};

/// A null has a type too, since PostgreSQL asks for that of each parameter.
#[derive(Clone, PartialEq)]
pub enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

impl Value {
    pub fn of(parameter: impl Param) -> Self {
        parameter.value()
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Integer(None) | Self::Text(None) | Self::Bytes(None))
    }
}

pub trait Param {
    const NULL: Value;

    fn value(&self) -> Value;
}

macro_rules! params {
    ($($kind:ident: $type:ty => $convert:expr;)*) => {$(
        impl Param for $type {
            const NULL: Value = Value::$kind(None);

            fn value(&self) -> Value {
                let convert: fn(&$type) -> _ = $convert;
                Value::$kind(Some(convert(self)))
            }
        }
    )*};
}

params! {
    Integer: i64 => |number| *number;
    Integer: u32 => |number| i64::from(*number);
    Integer: bool => |flag| i64::from(*flag);
    Text: str => str::to_owned;
    Text: String => String::clone;
    Bytes: [u8] => <[u8]>::to_vec;
    Bytes: Vec<u8> => Vec::clone;
}

impl<const N: usize> Param for [u8; N] {
    const NULL: Value = Value::Bytes(None);

    fn value(&self) -> Value {
        self.as_slice().value()
    }
}

impl<T: Param + ?Sized> Param for &T {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        T::value(self)
    }
}

impl<T: Param> Param for Option<T> {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        self.as_ref().map_or(T::NULL, T::value)
    }
}

/// All of a statement's parameters.
pub trait Params {
    fn values(self) -> Vec<Value>;
}

impl Params for Vec<Value> {
    fn values(self) -> Self {
        self
    }
}

impl<T: Param, const N: usize> Params for [T; N] {
    fn values(self) -> Vec<Value> {
        self.iter().map(T::value).collect()
    }
}

macro_rules! tuples {
    () => {
        impl Params for () {
            fn values(self) -> Vec<Value> {
                Vec::new()
            }
        }
    };
    ($first:ident $($rest:ident)*) => {
        impl<$first: Param, $($rest: Param),*> Params for ($first, $($rest),*) {
            #[allow(non_snake_case)]
            fn values(self) -> Vec<Value> {
                let ($first, $($rest),*) = self;
                vec![$first.value(), $($rest.value()),*]
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);

pub struct Row(pub(super) Vec<Value>);

impl Row {
    pub fn get<T: Column>(&self, index: usize) -> ApiResult<T> {
        self.0.get(index).and_then(T::read).ok_or_else(|| {
            ApiError::unavailable(format!("the database failed: column {index} is not as catgate writes it"))
        })
    }
}

pub trait Column: Sized {
    fn read(value: &Value) -> Option<Self>;
}

impl Column for i64 {
    fn read(value: &Value) -> Option<Self> {
        if let Value::Integer(number) = value { *number } else { None }
    }
}

impl Column for u32 {
    fn read(value: &Value) -> Option<Self> {
        i64::read(value)?.try_into().ok()
    }
}

impl Column for bool {
    fn read(value: &Value) -> Option<Self> {
        Some(i64::read(value)? != 0)
    }
}

impl Column for String {
    fn read(value: &Value) -> Option<Self> {
        if let Value::Text(text) = value { text.clone() } else { None }
    }
}

impl Column for Vec<u8> {
    fn read(value: &Value) -> Option<Self> {
        if let Value::Bytes(bytes) = value { bytes.clone() } else { None }
    }
}

impl<const N: usize> Column for [u8; N] {
    fn read(value: &Value) -> Option<Self> {
        Vec::read(value)?.try_into().ok()
    }
}

impl<T: Column> Column for Option<T> {
    fn read(value: &Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::read(value).map(Some) }
    }
}
