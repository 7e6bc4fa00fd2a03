//! Asks the simulator's folder origin for the same path, and hands its response to the viewer.

use spin_sdk::wasip3::http::types::{ErrorCode, Fields, Request, Response, Scheme};
use spin_sdk::wasip3::{self, wit_future};

struct Handler;

wasip3::http::service::export!(Handler);

impl wasip3::exports::http::handler::Guest for Handler {
    async fn handle(incoming: Request) -> Result<Response, ErrorCode> {
        let (request, _) = Request::new(Fields::new(), None, wit_future::new(|| Ok(None)).1, None);
        request.set_scheme(Some(&Scheme::Http)).unwrap();
        request.set_authority(Some("origin.catgate.invalid")).unwrap();
        request.set_path_with_query(incoming.get_path_with_query().as_deref()).unwrap();
        wasip3::http::client::send(request).await
    }
}
