//! What can go wrong with a component.

use std::time::Duration;

/// Why a component gave no answer.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("cannot load the component: {0:#}")]
    Load(wasmtime::Error),
    #[error("the request is not valid HTTP: {0}")]
    BadRequest(wasmtime::Error),
    #[error("the component trapped: {}", .0.root_cause())]
    Trap(wasmtime::Error),
    #[error("the component passed its deadline of {0:?}")]
    Deadline(Duration),
    #[error("the component returned no response")]
    NoResponse,
}
