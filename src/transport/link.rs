//! A metered connection to one service, and calls over it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::sleep;
use tonic::transport::Channel;

use super::address::Address;
use super::liveness::until_gone;
use super::meter::Meter;
use super::progress::while_moving;
use super::socket::Closer;
use super::tasks::within;
use crate::base::Role;
use crate::base::sync::lock;
use crate::protocol::{CallError, Cause, Timing};

/// HTTP/2 frames this long cost a quarter less time than the default 16 KiB.
pub(super) const HTTP2_FRAME_BYTES: u32 = 1 << 20;
/// The largest HTTP/2 window. It fills 1.3 Gbit/s at a round trip of 100 ms.
pub(super) const HTTP2_WINDOW_BYTES: u32 = 16 << 20;
/// The timeout of a ping that may stand behind an upload on a thin link, or whose answer may. A
/// peer that is gone is found sooner, by what its connection carries.
pub(super) const PATIENT_PING: Duration = Duration::from_secs(3600);

/// A connection to one service, which is dialled again whenever it has broken. It closes when its
/// last clone is dropped.
#[derive(Clone)]
pub(super) struct Connection {
    pub channel: Channel,
    pub sockets: Arc<Mutex<Sockets>>,
    pub peer: Role,
    pub address: Address,
    pub timing: Timing,
}

/// The sockets that a connection has dialled, and the meter that counts their bytes for now.
#[derive(Default)]
pub(super) struct Sockets {
    pub meter: Meter,
    pub closers: Vec<Closer>,
}

/// Where a connection goes when its link is done with it.
pub(super) trait Lender: Send + Sync {
    /// Keeps a connection that has no call open.
    fn take_back(&self, connection: Connection);

    /// Closes what is kept to a peer that has failed a call: the rest are likely as dead.
    fn forget(&self, peer: Role);
}

/// The way to one service. Dropping it makes its meter final.
pub struct Link {
    connection: Connection,
    meter: Meter,
    lender: Option<Box<dyn Lender>>,
    was_open: bool,
    /// The calls that are open, or did not end cleanly. Their bytes may still be on the way.
    unfinished: AtomicUsize,
}

impl Link {
    /// From now on, `meter` counts the connection's bytes.
    pub(super) fn new(
        connection: Connection,
        meter: Meter,
        lender: Option<Box<dyn Lender>>,
    ) -> Self {
        connection.count_on(&meter);
        let was_open = !lock(&connection.sockets).closers.is_empty();
        Self {
            connection,
            meter,
            lender,
            was_open,
            unfinished: AtomicUsize::new(0),
        }
    }

    /// What a gRPC stub is made from.
    pub fn channel(&self) -> Channel {
        self.connection.channel.clone()
    }

    /// How long calls over it may take.
    pub fn timing(&self) -> Timing {
        self.connection.timing
    }

    /// Whether `error` may only mean that a kept connection had died, so that a new one is worth a
    /// try.
    pub fn was_stale(&self, error: &CallError) -> bool {
        self.was_open && error.cause == Cause::Unreachable
    }

    /// Runs a call for no longer than `limit`.
    pub async fn call<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        self.unfinished.fetch_add(1, Relaxed);
        // Wrapped, to tell this side's timeout from one that the peer reports.
        let ended = within(limit, async { Ok(call.await) }).await;
        self.conclude(ended, true)
    }

    /// Runs a call that carries `bytes`, for as long as they keep moving.
    pub async fn transfer<T>(
        &self,
        bytes: usize,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        self.unfinished.fetch_add(1, Relaxed);
        let transfer = self.meter.expect(bytes);
        let ended = while_moving(&transfer, self.was_open, self.timing(), call).await;
        if let Ok(Ok(_)) = ended {
            transfer.note_answer();
        }
        self.conclude(ended, transfer.moved() >= bytes as u64)
    }

    /// Runs an upload for as long as its service seems to live. Giving up closes the connection.
    pub async fn attend<T>(
        &self,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        let is_open = |closer: &Closer| !closer.ended.is_cancelled();
        let is_kept = lock(&self.connection.sockets).closers.iter().any(is_open);
        tokio::select! {
            biased;
            gone = until_gone(&self.meter, is_kept, self.timing()) => {
                self.hang_up();
                Err(gone)
            }
            answer = call => answer,
        }
    }

    /// Makes a call that is harmless to repeat, and again if the connection failed it. The peer may
    /// be restarting, or may have refused a stream that was opened before its limit on streams was
    /// known.
    pub async fn insist<T, F>(&self, call: impl Fn() -> F) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        for attempt in 1..self.timing().attempts.get() {
            match call().await {
                Err(error) if error.cause == Cause::Unreachable => {
                    sleep(self.timing().patience(0) * attempt).await
                }
                done => return done,
            }
        }
        call().await
    }

    /// Names the peer in an error that comes from not reaching it. A node is not named, so that the
    /// same failure of many nodes reads the same. `ended` is an error if this side gave up.
    fn conclude<T>(
        &self,
        ended: Result<Result<T, CallError>, CallError>,
        is_drained: bool,
    ) -> Result<T, CallError> {
        let Connection { peer, address, .. } = &self.connection;
        let is_lost = match &ended {
            Ok(Ok(_)) => false,
            Ok(Err(error)) => error.cause == Cause::Unreachable,
            Err(_) => true,
        };
        if !is_lost && is_drained {
            self.unfinished.fetch_sub(1, Relaxed);
        }
        if is_lost && let Some(lender) = &self.lender {
            lender.forget(*peer);
        }
        if ended.is_err() {
            self.hang_up_on_chain();
        }
        let name = match peer {
            Role::Chain => "the chain",
            Role::Gateway => "the client service",
            Role::Node(_) => return ended?,
        };
        ended.flatten().map_err(|error| {
            let message = match error.cause {
                _ if is_lost => format!("cannot reach {name} at {address}: {error}"),
                Cause::OtherDeployment => format!("{name} at {address} says: {error}"),
                _ => error.message,
            };
            error.cause.because(message)
        })
    }

    /// Has the next call to the chain dial again. A connection may carry nothing to the chain and
    /// still bring the log, and then no keepalive ever finds it out. Every call to the chain is
    /// harmless to repeat, which a put to the client service that shares the link is not.
    fn hang_up_on_chain(&self) {
        if self.connection.peer == Role::Chain {
            self.hang_up();
        }
    }

    fn hang_up(&self) {
        lock(&self.connection.sockets).closers.clear();
    }
}

impl Connection {
    fn count_on(&self, meter: &Meter) {
        let mut sockets = lock(&self.sockets);
        sockets.meter = meter.clone();
        for closer in &sockets.closers {
            closer.count_on(meter);
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some(lender) = &self.lender
            && *self.unfinished.get_mut() == 0
        {
            self.connection.count_on(&Meter::default());
            lender.take_back(self.connection.clone());
        }
    }
}
