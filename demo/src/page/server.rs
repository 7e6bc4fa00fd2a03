//! The page's own server. The video does not pass through it.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_control::Result;
use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, HeaderValue, ORIGIN, X_CONTENT_TYPE_OPTIONS,
};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

use super::show::{Action, Show, lock};

const FILES: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/page.css", "text/css", include_str!("page.css")),
    ("/page.js", "text/javascript", include_str!("page.js")),
];
const CONTENT_POLICY: &str = "default-src 'self'; img-src data:; media-src http:; frame-ancestors 'none'";

pub async fn accept(listener: TcpListener, port: u16, show: Arc<Mutex<Show>>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely out of file descriptors, which closing connections will free.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let show = Arc::clone(&show);
        let service = service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(&request, port, &show))));
        tokio::spawn(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

fn answer(request: &Request<Incoming>, port: u16, show: &Mutex<Show>) -> Response<Full<Bytes>> {
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    // Any other name is another site's, which has been made to resolve to loopback.
    let host = header(HOST);
    if !["127.0.0.1", "localhost"].iter().any(|name| host == format!("{name}:{port}")) {
        return plain(StatusCode::FORBIDDEN);
    }
    let path = request.uri().path();
    let action = path.strip_prefix("/actions/").and_then(Action::named);
    if request.method() != if action.is_some() { Method::POST } else { Method::GET } {
        return plain(StatusCode::METHOD_NOT_ALLOWED);
    }
    match (action, FILES.iter().find(|(name, ..)| *name == path)) {
        (Some(_), _) if header(ORIGIN) != format!("http://{host}") => plain(StatusCode::FORBIDDEN),
        (None, Some(&(_, media_type, text))) => respond(StatusCode::OK, media_type, text.into()),
        (None, None) if path != "/state" => plain(StatusCode::NOT_FOUND),
        _ => match state_after(action, &mut lock(show)) {
            Ok(state) => respond(StatusCode::OK, "application/json", state),
            Err(error) => respond(StatusCode::INTERNAL_SERVER_ERROR, "text/plain", error.to_line()),
        },
    }
}

fn state_after(action: Option<Action>, show: &mut Show) -> Result<String> {
    if let Some(action) = action {
        show.act(action)?;
    }
    show.tick()?;
    Ok(show.state()?.to_string())
}

fn plain(status: StatusCode) -> Response<Full<Bytes>> {
    respond(status, "text/plain", format!("{status}\n"))
}

fn respond(status: StatusCode, media_type: &'static str, body: String) -> Response<Full<Bytes>> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let headers = [
        (CONTENT_TYPE, media_type),
        (CACHE_CONTROL, "no-store"),
        (CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
