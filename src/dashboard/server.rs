//! Serving the dashboard on a port, and asking whether one is served.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::Request;
use axum::http::header::HOST;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::assets;
use super::current::Current;
use super::guard::guard;
use super::jobs::Jobs;
use super::routes::Desk;
use crate::cluster::folder::Cluster;
use crate::protocol::{CallError, Cause};
use crate::transport::admission::accept_tcp;
use crate::transport::server::{ServeError, listen};
use crate::transport::{Connector, Limits, beside, http, within};

/// The most connections that are open at once. Every browser on the host has the same address.
const CONNECTIONS: NonZeroU32 = NonZeroU32::new(128).unwrap();
const HEALTH_PATH: &str = "/health";
/// How long a health check waits.
const CHECK_TIME: Duration = Duration::from_secs(5);

/// A dashboard that holds its port, and has yet to serve.
pub struct Dashboard {
    listener: TcpListener,
    address: SocketAddr,
}

impl Dashboard {
    /// Binds `address`. For port 0 the system chooses.
    pub async fn bind(address: SocketAddr) -> Result<Self, ServeError> {
        let listener = listen(address).await?;
        let address = listener.local_addr().unwrap_or(address);
        Ok(Self { listener, address })
    }

    /// Where a browser on this machine finds it.
    pub fn url(&self) -> String {
        format!("http://{}", reachable(self.address))
    }

    /// What to warn of, if others can reach it.
    pub fn exposure(&self) -> Option<String> {
        let address = self.address;
        let warning = format!(
            "the dashboard listens beyond loopback, at {address}, and has no password: whoever \
             reaches it can see the cluster, and attack it if its nodes allow faults"
        );
        (!address.ip().is_loopback()).then_some(warning)
    }

    /// Shows the cluster whose services `connector` reaches, until `stop`. They need not be up.
    pub async fn serve(self, cluster: Cluster, connector: Arc<Connector>, stop: CancellationToken) {
        let (current, following) = Current::follow(cluster, connector);
        let mut loops = JoinSet::new();
        loops.spawn(following);
        let jobs = Jobs::new(current.clone(), stop.clone());
        let router = assets::router()
            .route(HEALTH_PATH, get(async || "ok\n"))
            .merge(Desk::new(current, jobs).router())
            .layer(from_fn_with_state(self.address.ip(), guard));
        let limits = Limits {
            connections: CONNECTIONS,
            connections_per_peer: CONNECTIONS,
            ..Limits::default()
        };
        let serving = http::serve(router, accept_tcp(self.listener), limits, stop);
        beside(&mut loops, serving).await;
    }
}

/// Fails unless a dashboard that listens on `address` of this machine answers.
pub async fn check(address: SocketAddr) -> Result<(), CallError> {
    let address = reachable(address);
    let asking = async {
        let stream = TcpStream::connect(address).await.map_err(no_answer)?;
        let handshake = http1::handshake(TokioIo::new(stream));
        let (mut sender, connection) = handshake.await.map_err(no_answer)?;
        tokio::spawn(connection);
        let request = Request::get(HEALTH_PATH).header(HOST, address.to_string());
        let request = request.body(Body::empty()).expect("its parts are valid");
        let response = sender.send_request(request).await.map_err(no_answer)?;
        match response.status() {
            status if status.is_success() => Ok(()),
            status => Err(Cause::Unavailable.because(format!("it answers {status}"))),
        }
    };
    within(CHECK_TIME, asking).await
}

fn no_answer(error: impl ToString) -> CallError {
    Cause::Unreachable.because(error)
}

/// Loopback in place of "every address".
fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address
}
