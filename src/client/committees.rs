//! What a client keeps for each epoch's members between its calls: connections, and whom to ask last.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::base::DeploymentDigest;
use crate::base::sync::lock;
use crate::protocol::Timing;
use crate::protocol::epochs::{Epoch, Register};
use crate::protocol::get::Standing;
use crate::transport::Connector;
use crate::transport::pool::{KEPT_CONNECTIONS, Pool};

/// What is kept for one epoch. Its clones share that.
#[derive(Clone)]
pub(super) struct Members {
    /// The connections to them.
    pub pool: Pool,
    standing: Arc<Mutex<Standing>>,
    /// What the times of `standing` count from.
    born: Instant,
}

impl Members {
    /// Runs `work` on what is remembered of them, with the time that this goes by.
    pub fn with_standing<T>(&self, work: impl FnOnce(&mut Standing, Duration) -> T) -> T {
        work(&mut lock(&self.standing), self.born.elapsed())
    }
}

struct Kept {
    most_connections: usize,
    by_deployment: BTreeMap<DeploymentDigest, Members>,
}

/// The members of the epochs that a client calls.
pub(super) struct Committees {
    connector: Arc<Connector>,
    kept: Mutex<Kept>,
}

impl Committees {
    /// Those that `connector` leads to. Nothing is kept yet.
    pub fn new(connector: Arc<Connector>) -> Self {
        let kept = Kept {
            most_connections: KEPT_CONNECTIONS,
            by_deployment: BTreeMap::new(),
        };
        Self {
            connector,
            kept: Mutex::new(kept),
        }
    }

    /// How long calls may take.
    pub fn timing(&self) -> Timing {
        self.connector.timing
    }

    /// Has each epoch keep up to `most` connections.
    pub fn keep_up_to(&self, most: usize) {
        let mut kept = lock(&self.kept);
        kept.most_connections = most;
        for members in kept.by_deployment.values() {
            members.pool.keep_up_to(most);
        }
    }

    /// The members of one of the epochs of `register`. Those that it no longer needs are forgotten.
    pub fn of(&self, register: &Register, epoch: &Epoch) -> Members {
        let mut kept = lock(&self.kept);
        let is_active = |digest| register.active().any(|it| it.deployment.digest() == digest);
        kept.by_deployment.retain(|&digest, _| is_active(digest));
        let most = kept.most_connections;
        let meet = || {
            let pool = Pool::new(Arc::new(self.connector.to(epoch)));
            pool.keep_up_to(most);
            Members {
                pool,
                standing: Arc::default(),
                born: Instant::now(),
            }
        };
        let entry = kept.by_deployment.entry(epoch.deployment.digest());
        entry.or_insert_with(meet).clone()
    }
}
