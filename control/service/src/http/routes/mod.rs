//! Every route. A new one is declared in a file here, and that file is listed below.

mod audit;
mod geo;
mod keys;
mod licences;
mod manage;
mod revocations;
mod sign_outs;
mod status;
mod streams;
mod tokens;
mod viewers;

use super::route::Route;

pub fn all() -> Vec<Route> {
    [
        audit::routes(),
        geo::routes(),
        keys::routes(),
        manage::routes(),
        revocations::routes(),
        sign_outs::routes(),
        status::routes(),
        streams::routes(),
        tokens::routes(),
        viewers::routes(),
    ]
    .concat()
}
