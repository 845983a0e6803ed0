//! Serving plain HTTP, as the door and the metrics do.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use futures_util::stream::StreamExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::Connected;
use tower::ServiceExt;

use super::admission::{Admission, Incoming};
use super::berths::ExtraBerths;
use super::limits::Limits;
use super::long_targets::ShortTargets;
use super::server::with_grace;
use super::socket::{Socket, close_gently};
use crate::base::Caller;
use crate::telemetry::metrics::METRICS;

/// The header that says why, where an answer's body does not.
pub const REASON_HEADER: &str = "cito-reason";
/// A put is silent while it is dispersed, and an HTTP/1 caller cannot be pinged meanwhile.
const SILENCE: Duration = Duration::from_secs(1800);
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The route `/metrics` of one service.
pub fn metrics_router(role: Caller) -> Router {
    let metrics = async move || ([(CONTENT_TYPE, PROMETHEUS_TEXT)], METRICS.render(role));
    Router::new().route("/metrics", get(metrics))
}

/// Serves `router` within the same limits as a gRPC service, until `stop`. Each request has its
/// [`super::Peer`] as an extension.
pub async fn serve(router: Router, incoming: Incoming, limits: Limits, stop: CancellationToken) {
    let cut = CancellationToken::new();
    let _cut_on_exit = cut.clone().drop_guard();
    let admission = Admission {
        limits,
        extra_berths: ExtraBerths::default(),
        silence: SILENCE,
        refusal: Some(no_berth(&limits)),
        cut,
    };
    let mut sockets = Box::pin(admission.admit(incoming));

    let mut connections = JoinSet::new();
    while let Some(Some(socket)) = stop.run_until_cancelled(sockets.next()).await {
        // Forget the connections that have ended.
        while connections.try_join_next().is_some() {}
        let serving = serve_connection(router.clone(), socket, limits.idle(), stop.clone());
        connections.spawn(serving);
    }
    drop(sockets);
    with_grace(&stop, connections.join_all()).await;
}

async fn serve_connection(
    router: Router,
    mut socket: Socket,
    idle: Duration,
    stop: CancellationToken,
) {
    let peer = socket.connect_info();
    let answer = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        let call = peer.begin_call();
        request.extensions_mut().insert(peer.clone());
        let answering = router.clone().oneshot(request);
        async move {
            let answered = answering.await;
            answered.map(|response| response.map(|body: Body| call.cover(body)))
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(idle)
        // A caller that has sent its whole request is served, whatever it does then.
        .half_close(true)
        .serve_connection(TokioIo::new(ShortTargets::new(&mut socket)), answer);
    let mut connection = Box::pin(connection);
    if stop.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        _ = (&mut connection).await;
    }
    drop(connection);
    stop.run_until_cancelled(close_gently(&mut socket)).await;
}

/// The whole answer to a connection that has waited for a berth in vain. It has no body, since the
/// caller may be the OP Stack's client, which never closes an error's.
fn no_berth(limits: &Limits) -> String {
    let reason = format!(
        "too many connections: this service takes {} from one address, and {} in all",
        limits.connections_per_peer, limits.connections
    );
    format!(
        "HTTP/1.1 503 Service Unavailable\r\n{REASON_HEADER}: {reason}\r\nretry-after: 1\r\n\
         connection: close\r\ncontent-length: 0\r\n\r\n"
    )
}
