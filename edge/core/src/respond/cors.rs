//! CORS, done at the edge so that refusals and renewals reach a web player too.

use crate::base::headers::Headers;
use crate::base::http::{Body, Request, Response};
use crate::config::{Carriers, Cors};

/// Chromium's ceiling, in seconds.
const PREFLIGHT_LIFETIME: &str = "7200";
const EXPOSED: &str = "Accept-Ranges, Age, Catgate-Error, Catgate-Request-Id, Catgate-Warning, CMSD-Dynamic, CMSD-Static, \
                       Content-Range, Date, ETag, Retry-After";

impl Cors {
    /// The answer to a preflight, which needs no token, origin or look-up. `None` for any other request.
    pub(crate) fn preflight<S>(request: &Request) -> Option<Response<Body<S>>> {
        (request.method == "OPTIONS").then(|| request.headers.joined("access-control-request-method"))??;
        let mut headers = Headers::from_iter([
            ("access-control-allow-methods", "GET, HEAD"),
            ("access-control-max-age", PREFLIGHT_LIFETIME),
        ]);
        // Any header may be sent: `cath` can name any, and the origin sees only an allow-list.
        let asked = request.headers.text("access-control-request-headers").unwrap_or_default();
        let allowed: Vec<_> = asked.split(',').map(str::trim).filter(|name| crate::base::http::is_name(name)).collect();
        if !allowed.is_empty() {
            headers.set("access-control-allow-headers", allowed.join(", "));
        }
        headers.set("vary", "Access-Control-Request-Headers");
        Some(Response { status: 204, headers, body: Body::Bytes(Vec::new()) })
    }

    /// For the preflight of an observed request. The origin's own headers then say whether the page may read the answer.
    pub(crate) fn let_any_page_ask(request: &Request, headers: &mut Headers) {
        if let Some(page) = request.headers.joined("origin") {
            headers.set("access-control-allow-origin", page);
            headers.set("access-control-allow-credentials", "true");
            headers.set("vary", "Access-Control-Request-Headers, Origin");
        }
    }

    /// Whether the origin's `headers` let a page do what ours would not: read the response, or read it with cookies.
    pub(crate) fn is_stricter_than(&self, headers: &Headers, request: &Request, carriers: &Carriers) -> bool {
        let mut ours = Headers::default();
        self.decorate(request, carriers, &mut ours);
        let has = |headers: &Headers, name| headers.lines(name).next().is_some();
        let loses = |name| has(headers, name) && !has(&ours, name);
        let loses_cookies = has(&request.headers, "cookie") && loses("access-control-allow-credentials");
        has(&request.headers, "origin") && (loses("access-control-allow-origin") || loses_cookies)
    }

    pub(crate) fn decorate(&self, request: &Request, carriers: &Carriers, headers: &mut Headers) {
        let names_sites = self.origins.iter().any(|origin| origin != "*");
        if names_sites {
            let vary = headers.text("vary").map_or("Origin".into(), |vary| format!("{vary}, Origin"));
            headers.set("vary", vary);
        }
        let origin = names_sites.then(|| request.headers.text("origin")).flatten();
        // A web view keeps the case of its own scheme's host.
        let is_listed = |origin: &String| self.origins.iter().any(|listed| listed.eq_ignore_ascii_case(origin));
        match origin.filter(|origin| origin != "*" && is_listed(origin)) {
            Some(origin) => {
                headers.set("access-control-allow-origin", origin);
                headers.set("access-control-allow-credentials", "true");
            }
            None if self.origins.iter().any(|origin| origin == "*") => headers.set("access-control-allow-origin", "*"),
            None => return,
        }
        // A renewal may have exposed a header of its own.
        let mut exposed = String::with_capacity(2 * EXPOSED.len());
        for name in carriers.header.iter().chain(&headers.text("access-control-expose-headers")) {
            exposed.extend([name, ", "]);
        }
        headers.set("access-control-expose-headers", exposed + EXPOSED);
    }
}
