//! A folder as the origin, with ranges and conditional requests.

use std::path::Path;
use std::sync::Arc;

use catgate_control::files;
use catgate_core::url::NormalPath;
use catgate_runtime::{Body, HttpError};
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::BodyExt;
use tower_http::services::ServeDir;

use crate::Deployment;
use crate::reply::plain;

const CHUNK_BYTES: usize = 256 * 1024;

/// Types that players insist on, and that general tables get wrong.
const MEDIA_TYPES: [(&str, &str); 4] = [
    (".m3u8", "application/vnd.apple.mpegurl"),
    (".mpd", "application/dash+xml"),
    (".m4s", "video/iso.segment"),
    (".ts", "video/mp2t"),
];

pub(crate) async fn serve(deployment: Arc<Deployment>, request: Request<Body>) -> Result<Response<Body>, HttpError> {
    let url = format!("http://{}", request.uri().host().unwrap_or_default());
    let folder = deployment.origin_folders.get(&url).ok_or(HttpError::DestinationNotFound)?;
    let path = NormalPath::parse(request.uri().path()).map_err(|_| HttpError::HttpRequestUriInvalid)?;
    let file = folder.join(path.decoded().trim_start_matches('/')).canonicalize();
    let is_hidden = |file: &Path| {
        files::is_unfinished_secret(file) || deployment.hidden.iter().any(|hidden| file.starts_with(hidden))
    };
    if !file.is_ok_and(|file| file.is_file() && !is_hidden(&file)) {
        return Ok(plain(StatusCode::NOT_FOUND));
    }

    let mut files = ServeDir::new(folder).with_buf_chunk_size(CHUNK_BYTES);
    let mut response = files.try_call(request).await.map_err(|_| HttpError::DestinationUnavailable)?;
    if let Some((_, media_type)) = MEDIA_TYPES.iter().find(|(extension, _)| path.decoded().ends_with(extension))
        && response.status().is_success()
    {
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    }
    Ok(response.map(|body| body.map_err(|_| HttpError::HttpResponseIncomplete).boxed_unsync()))
}
