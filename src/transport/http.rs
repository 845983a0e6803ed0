//! Serving plain HTTP, as the door and the metrics do.

use std::num::NonZeroU32;

use axum::Router;
use axum::extract::Extension;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use futures_util::stream::StreamExt;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::Connected;

use super::admission::{Incoming, admit};
use super::limits::Limits;
use super::server::with_grace;
use crate::base::Role;
use crate::telemetry::metrics::METRICS;

/// A put is silent while it is dispersed, and an HTTP/1 caller cannot ping meanwhile.
const IDLE_SECONDS: NonZeroU32 = NonZeroU32::new(1800).unwrap();
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The route `/metrics` of one service.
pub fn metrics_router(role: Role) -> Router {
    let metrics = async move || ([(CONTENT_TYPE, PROMETHEUS_TEXT)], METRICS.render(role));
    Router::new().route("/metrics", get(metrics))
}

/// Serves `router` within the same limits as a gRPC service, until `stop`. Each request has its
/// [`super::socket::Peer`] as an extension.
pub async fn serve(router: Router, incoming: Incoming, limits: Limits, stop: CancellationToken) {
    let cut = CancellationToken::new();
    let _cut_on_exit = cut.clone().drop_guard();
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(limits.idle());
    let patient = Limits {
        idle_seconds: IDLE_SECONDS,
        ..limits
    };
    let mut sockets = Box::pin(admit(incoming, patient, cut));

    let mut connections = JoinSet::new();
    while let Some(Some(socket)) = stop.run_until_cancelled(sockets.next()).await {
        // Forget the connections that have ended.
        while connections.try_join_next().is_some() {}
        let routes = router.clone().layer(Extension(socket.connect_info()));
        let connection =
            builder.serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes));
        let stop = stop.clone();
        connections.spawn(async move {
            let mut connection = std::pin::pin!(connection);
            if stop
                .run_until_cancelled(connection.as_mut())
                .await
                .is_none()
            {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
            }
        });
    }
    drop(sockets);
    with_grace(&stop, connections.join_all()).await;
}
