//! A metered connection to one service, and calls over it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::sleep;
use tonic::transport::Channel;

use super::address::Address;
use super::socket::Closer;
use super::tasks::within;
use crate::base::Role;
use crate::base::sync::lock;
use crate::protocol::{CallError, Cause, Timing};

/// HTTP/2 frames this long cost a quarter less time than the default 16 KiB.
pub(super) const HTTP2_FRAME_BYTES: u32 = 1 << 20;

/// The way to one service. Dropping it closes its socket at once, which makes its meter final.
pub struct Link {
    pub(super) channel: Channel,
    pub(super) peer: Role,
    pub(super) address: Address,
    pub(super) timing: Timing,
    pub(super) closers: Arc<Mutex<Vec<Closer>>>,
}

impl Link {
    /// What a gRPC stub is made from.
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    /// How long calls over it may take.
    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// Runs a call for no longer than `limit`, and names the peer in an error that comes from not
    /// reaching it. A node is not named, so that the same failure of many nodes reads the same.
    pub async fn call<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        let peer = match self.peer {
            Role::Chain => "the chain",
            Role::Gateway => "the client service",
            Role::Node(_) => return within(limit, call).await,
        };
        let address = &self.address;
        let not_reached = |error: CallError| {
            error
                .cause
                .because(format!("cannot reach {peer} at {address}: {error}"))
        };
        // Wrapped, to tell this side's timeout from one that the peer reports.
        let answer = within(limit, async { Ok(call.await) })
            .await
            .inspect_err(|_| self.hang_up_on_chain())
            .map_err(not_reached)?;
        answer.map_err(|error| match error.cause {
            Cause::Unreachable => not_reached(error),
            Cause::OtherDeployment => error
                .cause
                .because(format!("{peer} at {address} says: {error}")),
            _ => error,
        })
    }

    /// Has the next call to the chain dial again. A connection may carry nothing to the chain and
    /// still bring the log, and then no keepalive ever finds it out. Every call to the chain is
    /// harmless to repeat, which a put to the client service that shares the link is not.
    fn hang_up_on_chain(&self) {
        if self.peer == Role::Chain {
            lock(&self.closers).clear();
        }
    }

    /// The same for a call that is harmless to repeat, and so is made again if the connection
    /// failed it. The peer may be restarting, or may have refused a stream that was opened before
    /// its limit on streams was known.
    pub async fn call_again<T, F>(
        &self,
        limit: Duration,
        call: impl Fn() -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        for attempt in 1..self.timing.attempts.get() {
            match self.call(limit, call()).await {
                Err(error) if error.cause == Cause::Unreachable => {
                    sleep(self.timing.patience(0) * attempt).await
                }
                done => return done,
            }
        }
        self.call(limit, call()).await
    }
}
