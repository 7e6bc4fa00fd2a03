//! The core behind the thinnest possible adapter. Like Fastly's, it loads the bundle once for each instance.

#![expect(unsafe_code, reason = "a bare module's imports and exports take raw pointers")]

mod imports;

use std::net::IpAddr;
use std::sync::LazyLock;

use catgate_core::location::Location;
use catgate_core::{
    BUNDLE_ENTRY, ConfigError, Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on,
};

use self::imports::{bytes, text};

#[link(wasm_import_module = "bench")]
unsafe extern "C" {
    fn write_line(line: *const u8, bytes: usize);
}

static EDGE: LazyLock<Result<Edge, ConfigError>> =
    LazyLock::new(|| Edge::load(text(BUNDLE_ENTRY).as_deref(), text("secrets").as_deref(), text));

/// Serves the request in the entries `url` and `headers`, and returns the status.
#[unsafe(no_mangle)]
extern "C" fn serve(now_ms: i64) -> u32 {
    let request = request(now_ms, headers("headers"));
    std::hint::black_box(block_on(catgate_core::serve(EDGE.as_ref(), &request, &Bench))).status.into()
}

/// Checks only the entry `token`, against `url`.
#[unsafe(no_mangle)]
extern "C" fn check_token(now_ms: i64) -> u32 {
    let (token, request) = (text("token").unwrap_or_default(), request(now_ms, Headers::default()));
    if EDGE.as_ref().is_ok_and(|edge| catgate_core::check_token(edge, &token, &request).is_ok()) { 200 } else { 403 }
}

fn request(now_ms: i64, headers: Headers) -> Request {
    Request {
        id: "5f0c1d7e9a3b4c6d8e2f1a0b9c8d7e6f".into(),
        now_ms,
        peer: Some([203, 0, 113, 7].into()),
        method: "GET".into(),
        url: text("url").unwrap_or_default(),
        headers,
    }
}

/// Names and values take turns, each after its length in two bytes.
fn headers(entry: &str) -> Headers {
    let packed = bytes(entry).unwrap_or_default();
    let mut rest = packed.as_slice();
    let mut field = || {
        let (length, tail) = rest.split_first_chunk()?;
        let field;
        (field, rest) = tail.split_at_checked(u16::from_le_bytes(*length).into())?;
        Some(field)
    };
    std::iter::from_fn(|| Some((str::from_utf8(field()?).ok()?, field()?))).collect()
}

struct Bench;

impl Host for Bench {
    type Body = ();

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<()>, FetchError> {
        std::hint::black_box(request);
        Ok(Response { status: 200, headers: headers("origin_headers"), body: () })
    }

    async fn read_body(&self, (): (), limit: usize) -> Result<Vec<u8>, FetchError> {
        bytes("origin_body").filter(|body| body.len() <= limit).ok_or(FetchError::TooLarge)
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(bytes(key))
    }

    async fn locate(&self, _: IpAddr) -> Option<Location> {
        Some(Location {
            country: Some("GB".into()),
            asn: Some(64_496),
            network: Some(Vec::new()),
            ..Location::default()
        })
    }

    fn compress(&self, headers: &mut Headers, body: Vec<u8>) -> Vec<u8> {
        headers.set("x-compress-hint", "on");
        body
    }

    fn log(&self, line: &str) {
        // SAFETY: the host only reads these bytes.
        unsafe { write_line(line.as_ptr(), line.len()) }
    }
}
