//! What a handler's signature says about its route. The router and the OpenAPI document both go by it.

use std::marker::PhantomData;

use axum::extract::State;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, NoContent, Response};
use axum::{Extension, Json};
use schemars::{JsonSchema, Schema, SchemaGenerator};

use crate::base::ApiResult;
use crate::credentials::Role;

pub type Shape = fn(&mut SchemaGenerator) -> Schema;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Caller {
    #[default]
    Anyone,
    /// With a token.
    Viewer,
    /// With a credential.
    Holder(Role),
}

#[derive(Clone, Copy, Default)]
pub enum Answer {
    #[default]
    Nothing,
    Json(Shape),
    /// Of this media type.
    Other(&'static str),
}

#[derive(Clone, Default)]
pub struct Signature {
    pub caller: Caller,
    pub needs_content_keys: bool,
    /// An object, whose members are the parameters.
    pub query: Option<Shape>,
    pub body: Option<Shape>,
    pub answer: Answer,
}

/// A handler's argument, or what it returns.
pub trait Describe {
    fn describe(_: &mut Signature) {}
}

impl<T> Describe for State<T> {}
impl Describe for HeaderMap {}
impl Describe for Method {}
impl Describe for NoContent {}

/// An extension that is there for every route.
pub trait Everywhere {}
impl<T: Everywhere> Describe for Extension<std::sync::Arc<T>> {}

impl<T: Describe> Describe for ApiResult<T> {
    fn describe(signature: &mut Signature) {
        T::describe(signature);
    }
}

impl<T: JsonSchema> Describe for Json<T> {
    fn describe(signature: &mut Signature) {
        signature.answer = Answer::Json(SchemaGenerator::subschema_for::<T>);
    }
}

/// An answer that is made by hand, and has the form of `T`.
pub struct Like<T>(Response, PhantomData<fn() -> T>);

impl<T> Like<T> {
    pub fn of(answer: impl IntoResponse) -> Self {
        Self(answer.into_response(), PhantomData)
    }
}

impl<T> IntoResponse for Like<T> {
    fn into_response(self) -> Response {
        self.0
    }
}

impl<T: Describe> Describe for Like<T> {
    fn describe(signature: &mut Signature) {
        T::describe(signature);
    }
}

/// An `async fn` whose arguments and answer all describe themselves.
pub trait Described<Arguments> {
    fn signature() -> Signature;
}

macro_rules! described {
    ($($argument:ident),*) => {
        impl<F, Later, $($argument: Describe),*> Described<($($argument,)*)> for F
        where
            F: FnOnce($($argument),*) -> Later,
            Later: Future<Output: Describe>,
        {
            fn signature() -> Signature {
                let mut signature = Signature::default();
                $($argument::describe(&mut signature);)*
                Later::Output::describe(&mut signature);
                signature
            }
        }
    };
}

described!(A);
described!(A, B);
described!(A, B, C);
described!(A, B, C, D);
described!(A, B, C, D, E);
described!(A, B, C, D, E, G);
