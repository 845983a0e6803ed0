//! Keeping other sites out. The dashboard has no password, so a browser must not lend its reach to
//! a page from elsewhere.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::refusal::Refused;

/// The page loads and calls only its own origin, is framed by nobody, and parses no text as markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const ON_EVERY_ANSWER: [(&str, &str); 6] = [
    ("content-security-policy", CONTENT_POLICY),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Refuses what comes from another site. `bound` is the address that the dashboard listens on.
pub async fn guard(State(bound): State<IpAddr>, request: Request, next: Next) -> Response {
    let mut response = match admit(bound, request.uri().path(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refused) => refused.into_response(),
    };
    for (name, value) in ON_EVERY_ANSWER {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

fn admit(bound: IpAddr, path: &str, headers: &HeaderMap) -> Result<(), Refused> {
    // A site can point its own name at loopback, and is then its own origin here: DNS rebinding.
    let host = headers.get(HOST).and_then(|host| host.to_str().ok());
    let Some(host) = host.filter(|host| is_own_name(bound, host)) else {
        return Err(Refused::forbidden(
            "the Host is not this dashboard's: open it at localhost, at a loopback address or at \
             the address that it listens on",
        ));
    };
    let own_origin = format!("http://{host}");
    let mut origins = headers.get_all(ORIGIN).iter();
    let names_other_origin = origins.any(|origin| *origin != *own_origin);
    // A link on any site may lead to the page. Nothing else may be fetched from there.
    let site = headers.get("sec-fetch-site");
    let is_from_elsewhere = site.is_some_and(|site| site != "same-origin" && site != "none");
    if names_other_origin || (is_from_elsewhere && path != "/") {
        return Err(Refused::forbidden("the request comes from another site"));
    }
    Ok(())
}

/// Any port will do, since Docker or a tunnel may have changed it.
fn is_own_name(bound: IpAddr, host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else {
        return false;
    };
    match authority.host().trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.is_loopback() || address == bound,
        Err(_) => authority.host().eq_ignore_ascii_case("localhost"),
    }
}
