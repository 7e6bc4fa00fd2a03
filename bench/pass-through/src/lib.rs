//! Asks the simulator's folder origin for the same path, and splices the body to the viewer as the edge does.

use wasi::http::outgoing_handler;
use wasi::http::types::{
    Fields, IncomingRequest, OutgoingBody, OutgoingRequest, OutgoingResponse, ResponseOutparam, Scheme,
};

struct Handler;

wasi::http::proxy::export!(Handler);

impl wasi::exports::http::incoming_handler::Guest for Handler {
    fn handle(incoming: IncomingRequest, response_out: ResponseOutparam) {
        let request = OutgoingRequest::new(Fields::new());
        request.set_scheme(Some(&Scheme::Http)).unwrap();
        request.set_authority(Some("origin.catgate.invalid")).unwrap();
        request.set_path_with_query(incoming.path_with_query().as_deref()).unwrap();
        let pending = outgoing_handler::handle(request, None).unwrap();
        pending.subscribe().block();
        let origin = pending.get().unwrap().unwrap().unwrap();

        let response = OutgoingResponse::new(origin.headers().clone());
        response.set_status_code(origin.status()).unwrap();
        let (from, to) = (origin.consume().unwrap(), response.body().unwrap());
        ResponseOutparam::set(response_out, Ok(response));
        {
            let (input, output) = (from.stream().unwrap(), to.write().unwrap());
            while output.blocking_splice(&input, 1 << 20).is_ok() {}
        }
        OutgoingBody::finish(to, None).unwrap();
    }
}
