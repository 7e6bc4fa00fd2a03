//! Getting the edge to renew a token.

use catgate_core::{Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on, serve};

use crate::fixture::{Fixture, SEGMENT, SITE};

/// A token that the edge renewed from an ES256 one.
pub fn token() -> crate::Result<(Fixture, String)> {
    let fixture = Fixture::with("[renewal]\nby = [\"header\"]", &[])?;
    let mut expiring = fixture.spec()?;
    expiring.exp = Some(fixture.now + 1);
    let request = Request {
        id: String::new(),
        now_ms: fixture.now * 1000,
        peer: None,
        method: "GET".into(),
        url: format!("{SITE}/cat/{}{SEGMENT}", expiring.mint(&fixture.es256)?),
        headers: Headers::default(),
    };
    let edge = Edge::load(Some(&fixture.policy.bundle_json()), Some(&fixture.policy.secrets_json()), |_| None)?;
    let response = block_on(serve(Ok(&edge), &request, &EmptyOrigin));
    let token = response.headers.text("cta-common-access-token").ok_or("the edge renewed nothing")?;
    Ok((fixture, token))
}

struct EmptyOrigin;

impl Host for EmptyOrigin {
    type Body = ();

    async fn fetch(&self, _: &OriginRequest) -> Result<Response<()>, FetchError> {
        Ok(Response { status: 200, headers: Headers::default(), body: () })
    }

    async fn read_body(&self, (): (), _: usize) -> Result<Vec<u8>, FetchError> {
        Ok(Vec::new())
    }

    async fn data(&self, _: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(None)
    }

    fn log(&self, _: &str) {}
}
