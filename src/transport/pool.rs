//! Connections that are kept between calls.
//!
//! Each is lent to one put or get at a time. So every byte on it belongs to one ledger, and a call
//! that is cut off takes no other with it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};

use super::connector::Connector;
use super::link::{Connection, Lender, Link, PATIENT_PING};
use super::meter::Meter;
use crate::base::Role;
use crate::base::sync::lock;
use crate::protocol::CallError;

/// The most connections that a pool keeps, unless it is told otherwise.
pub const KEPT_CONNECTIONS: usize = 512;
/// The most of them to one service.
const KEPT_FOR_A_PEER: usize = 32;
/// How long one is kept. A service closes it after a minute, by default.
const KEPT_FOR: Duration = Duration::from_secs(45);

/// Lends links to a cluster's services. Its clones share the connections, which close when the
/// last is dropped.
#[derive(Clone)]
pub struct Pool {
    connector: Arc<Connector>,
    kept: Arc<Mutex<Kept>>,
}

#[derive(Default)]
struct Kept {
    most: usize,
    /// By a number that rises with the time at which each came back.
    by_age: BTreeMap<u64, Resting>,
    by_peer: BTreeSet<(Role, u64)>,
    next_number: u64,
    is_swept: bool,
}

struct Resting {
    connection: Connection,
    expires: Instant,
}

impl Pool {
    /// A pool with no connection yet.
    pub fn new(connector: Arc<Connector>) -> Self {
        let kept = Kept {
            most: KEPT_CONNECTIONS,
            ..Kept::default()
        };
        Self {
            connector,
            kept: Arc::new(Mutex::new(kept)),
        }
    }

    /// How its connections are made.
    pub fn connector(&self) -> &Connector {
        &self.connector
    }

    /// Has it keep up to `most` connections.
    pub fn keep_up_to(&self, most: usize) {
        let mut kept = lock(&self.kept);
        kept.most = most;
        kept.trim();
    }

    /// As [`Connector::link`], but over a kept connection if there is one. When the link is
    /// dropped, its connection is kept if every call over it was answered, and closed if not.
    /// It may carry a long upload, so each call must find out for itself that the peer is gone.
    pub fn lend(&self, peer: Role, meter: Meter) -> Result<Link, CallError> {
        let newest = {
            let mut kept = lock(&self.kept);
            let number = kept.numbers_of(peer).last().copied();
            number.and_then(|number| kept.remove(number))
        };
        let connection = match newest {
            Some(connection) => connection,
            None => self.connector.connection(peer, PATIENT_PING)?,
        };
        let lender = Box::new(Arc::downgrade(&self.kept));
        Ok(Link::new(connection, meter, Some(lender)))
    }
}

impl Kept {
    fn numbers_of(&self, peer: Role) -> Vec<u64> {
        let of_peer = self.by_peer.range((peer, 0)..=(peer, u64::MAX));
        of_peer.map(|&(_, number)| number).collect()
    }

    fn remove(&mut self, number: u64) -> Option<Connection> {
        let resting = self.by_age.remove(&number)?;
        self.by_peer.remove(&(resting.connection.peer, number));
        Some(resting.connection)
    }

    /// Closes those that are too old or too many, and returns when the next will be too old.
    fn trim(&mut self) -> Option<Instant> {
        loop {
            let (&number, oldest) = self.by_age.first_key_value()?;
            if oldest.expires > Instant::now() && self.by_age.len() <= self.most {
                return Some(oldest.expires);
            }
            self.remove(number);
        }
    }
}

impl Lender for Weak<Mutex<Kept>> {
    fn take_back(&self, connection: Connection) {
        let (Some(kept), Ok(runtime)) = (self.upgrade(), Handle::try_current()) else {
            return;
        };
        let peer = connection.peer;
        let mut kept = lock(&kept);
        if kept.numbers_of(peer).len() >= KEPT_FOR_A_PEER {
            return;
        }
        let number = kept.next_number;
        kept.next_number += 1;
        let resting = Resting {
            connection,
            expires: Instant::now() + KEPT_FOR,
        };
        kept.by_age.insert(number, resting);
        kept.by_peer.insert((peer, number));
        kept.trim();
        if !std::mem::replace(&mut kept.is_swept, true) {
            runtime.spawn(sweep(self.clone()));
        }
    }

    fn forget(&self, peer: Role) {
        if let Some(kept) = self.upgrade() {
            let mut kept = lock(&kept);
            for number in kept.numbers_of(peer) {
                kept.remove(number);
            }
        }
    }
}

/// Closes connections as they grow old, until none is kept.
async fn sweep(kept: Weak<Mutex<Kept>>) {
    let trim = || {
        let kept = kept.upgrade()?;
        let mut kept = lock(&kept);
        let next = kept.trim();
        kept.is_swept = next.is_some();
        next
    };
    while let Some(next) = trim() {
        sleep_until(next).await;
    }
}
