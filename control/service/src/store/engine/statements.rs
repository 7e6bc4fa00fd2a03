//! What both engines do. [`Tables`](crate::store::Tables) explains each method.

use crate::base::{ApiError, ApiResult};
use crate::store::value::{Row, Value};

pub trait Statements {
    fn is_shared(&self) -> bool;
    fn run(&self, sql: &str, values: Vec<Value>) -> ApiResult<()>;
    fn execute(&self, sql: &str, values: Vec<Value>) -> ApiResult<usize>;
    fn rows(&self, sql: &str, values: Vec<Value>) -> ApiResult<Vec<Row>>;
    fn each(&self, sql: &str, values: Vec<Value>, each: &mut dyn FnMut(&Row) -> ApiResult<bool>) -> ApiResult<()>;
    fn script(&self, sql: &str) -> ApiResult<()>;
    fn take_time(&self) -> ApiResult<()>;
}

pub(super) fn failed(cause: impl std::fmt::Display) -> ApiError {
    ApiError::unavailable(format!("the database failed: {cause}"))
}
