//! A connection that a service has accepted, as its calls see it.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::Request;

use super::meter::Meter;
use crate::base::Caller;
use crate::base::sync::lock;
use crate::store::quota::Account;

/// More than pings come to, in the time that a connection may rest.
const STIRRING_BYTES: u64 = 4096;

/// Who makes a request, and over which connection. The default is nobody, over none.
#[derive(Clone, Default)]
pub struct Peer(Arc<State>);

#[derive(Default)]
struct State {
    /// The account of its address, which counts if it has no certificate.
    by_address: Account,
    /// Known from the end of its handshake.
    holder: OnceLock<Holder>,
    meter: Meter,
    calls: Mutex<Calls>,
    hung_up: CancellationToken,
    is_cabled: AtomicBool,
}

/// Who holds a TLS certificate that a service has taken.
pub(super) struct Holder {
    pub account: Account,
    /// `None` if the certificate has no role.
    pub caller: Option<Caller>,
    /// Whether it is the service's own.
    pub is_own: bool,
}

#[derive(Default)]
struct Calls {
    open: usize,
    /// When the last one ended, or its answer was last seen to leave.
    last_ended: Option<Instant>,
    /// The bytes that the connection had carried then.
    carried: u64,
}

/// One call on a connection, from its request to the end of its answer.
pub(super) struct OpenCall(Peer);

impl Peer {
    /// One that has just connected from `origin`, and whose bytes `meter` counts.
    pub(super) fn new(origin: IpAddr, meter: Meter) -> Self {
        Self(Arc::new(State {
            by_address: Account::new(origin.to_string()),
            meter,
            ..State::default()
        }))
    }

    /// The one that sent a gRPC request.
    pub fn of<T>(request: &Request<T>) -> Self {
        request.extensions().get().cloned().unwrap_or_default()
    }

    /// Whom its requests are charged to: the holder of its TLS certificate, or else its address.
    pub fn account(&self) -> &Account {
        let holder = self.0.holder.get();
        holder.map_or(&self.0.by_address, |holder| &holder.account)
    }

    /// The role of its TLS certificate, if it has shown one.
    pub fn caller(&self) -> Option<Caller> {
        self.0.holder.get()?.caller
    }

    /// Whether it has shown the very certificate of the service that it calls.
    pub(super) fn is_own(&self) -> bool {
        self.0.holder.get().is_some_and(|holder| holder.is_own)
    }

    /// Closes the connection, with all of its calls.
    pub fn hang_up(&self) {
        self.0.hung_up.cancel();
    }

    pub(super) fn hung_up(&self) -> &CancellationToken {
        &self.0.hung_up
    }

    /// Has the connection cross the service's cable from now on. Returns whether it did before.
    pub(super) fn put_on_cable(&self) -> bool {
        self.0.is_cabled.swap(true, Ordering::Relaxed)
    }

    /// Whether the connection crosses the service's cable.
    pub(super) fn is_cabled(&self) -> bool {
        self.0.is_cabled.load(Ordering::Relaxed)
    }

    /// Takes note of whose its certificate is.
    pub(super) fn identify(&self, holder: Holder) {
        self.0.holder.get_or_init(|| holder);
    }

    /// The bytes that the connection has carried.
    pub(super) fn carried(&self) -> u64 {
        self.0.meter.bytes()
    }

    pub(super) fn begin_call(&self) -> OpenCall {
        lock(&self.0.calls).open += 1;
        OpenCall(self.clone())
    }

    /// Whether any call has ended on it.
    pub(super) fn has_called(&self) -> bool {
        lock(&self.0.calls).last_ended.is_some()
    }

    /// For how long it has had no call, since it was `accepted`. `None` while one is open.
    pub(super) fn rest(&self, accepted: Instant) -> Option<Duration> {
        let mut calls = lock(&self.0.calls);
        // A call ends when the connection has taken its answer, which a thin link is slow to carry.
        if calls.last_ended.is_some() && self.carried() - calls.carried > STIRRING_BYTES {
            calls.last_ended = Some(Instant::now());
            calls.carried = self.carried();
        }
        (calls.open == 0).then(|| calls.last_ended.unwrap_or(accepted).elapsed())
    }
}

impl OpenCall {
    /// Has the call last as long as this body of its answer.
    pub fn cover(self, body: axum::body::Body) -> axum::body::Body {
        // Of the wrappers that can own a value, this one keeps the body's length known.
        let holding = move |error| {
            let _held = &self;
            error
        };
        axum::body::Body::new(http_body_util::BodyExt::map_err(body, holding))
    }
}

impl Drop for OpenCall {
    fn drop(&mut self) {
        let mut calls = lock(&self.0.0.calls);
        calls.open -= 1;
        calls.carried = self.0.carried();
        calls.last_ended = Some(Instant::now());
    }
}
