//! A route's one declaration, by which it is served, queued and documented.

use axum::handler::Handler;
use axum::http::Method;
use axum::routing::{self, MethodRouter};
use schemars::{JsonSchema, SchemaGenerator};

use super::describe::{Caller, Described, Shape, Signature};
use crate::credentials::Role;
use crate::state::Service;

/// Where a route is served, when there is a listener for the administrator.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Main,
    Admin,
    Both,
}

#[derive(Clone)]
pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub summary: &'static str,
    /// The handler's.
    pub name: &'static str,
    pub signature: Signature,
    pub refusals: &'static [u16],
    /// The names in the path that are not ids.
    pub names: Vec<(&'static str, Shape)>,
    pub side: Side,
    /// It is for a machine that watches or serves others, so no limit on rates applies.
    pub is_unlimited: bool,
    pub handler: MethodRouter<Service>,
}

macro_rules! methods {
    ($($name:ident $method:ident),*) => {$(
        pub fn $name<H, T: 'static, A>(path: &'static str, summary: &'static str, handler: H) -> Self
        where
            H: Handler<T, Service> + Described<A>,
        {
            Self::new(Method::$method, path, summary, std::any::type_name::<H>(), H::signature(), routing::$name(handler))
        }
    )*};
}

impl Route {
    methods!(get GET, post POST, put PUT, delete DELETE);

    fn new(
        method: Method,
        path: &'static str,
        summary: &'static str,
        function: &'static str,
        signature: Signature,
        handler: MethodRouter<Service>,
    ) -> Self {
        let name = function.rsplit("::").next().unwrap_or(function);
        let is_admins = matches!(signature.caller, Caller::Holder(Role::Admin | Role::Packager));
        let side = if is_admins { Side::Admin } else { Side::Main };
        Self {
            method,
            path,
            summary,
            name,
            signature,
            refusals: &[],
            names: Vec::new(),
            side,
            is_unlimited: false,
            handler,
        }
    }

    /// The statuses of its refusals, beyond those that its signature implies.
    pub fn refuses(self, refusals: &'static [u16]) -> Self {
        Self { refusals, ..self }
    }

    /// A name in the path that is a `T`, and not an id.
    pub fn naming<T: JsonSchema>(mut self, name: &'static str) -> Self {
        self.names.push((name, SchemaGenerator::subschema_for::<T>));
        self
    }

    pub fn on(self, side: Side) -> Self {
        Self { side, ..self }
    }

    pub fn unlimited(self) -> Self {
        Self { is_unlimited: true, ..self }
    }
}
