//! Waiting for services whose processes have just been started.
//!
//! A service has started once it answers the health check at all. One whose disk is full says that
//! it is not serving, and still serves reads.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::base::Role;
use crate::transport::Connector;
use crate::transport::health::is_serving;

/// The pause before a service is asked again.
const HEALTH_INTERVAL: Duration = Duration::from_millis(50);

/// How long a cluster is given to start.
#[derive(Debug, Clone, Copy)]
pub struct Patience {
    /// The time for every service to answer.
    pub limit: Duration,
    /// The time between two warnings that one has not.
    pub warn_every: Duration,
    /// The further time, once all have answered, for them to say that they are serving.
    pub settling: Duration,
}

impl Patience {
    /// Enough for every service to migrate a large store, on one disk.
    pub const GENEROUS: Self = Self {
        limit: Duration::from_secs(6 * 3600),
        warn_every: Duration::from_secs(30),
        settling: Duration::from_secs(5),
    };
}

/// A service never answered.
#[derive(Debug, thiserror::Error)]
#[error(
    "{role} has not answered the health check in {} s ({reason}): \
     start it by itself, where it has no deadline, and read its log",
    waited.as_secs()
)]
pub struct NoAnswer {
    role: Role,
    waited: Duration,
    reason: String,
}

/// Waits until each of `roles` has answered. `warn` hears of one that takes long, and of each that
/// has started and is not serving.
pub async fn await_answers(
    connector: &Connector,
    roles: impl Iterator<Item = Role>,
    patience: Patience,
    warn: impl Fn(&str),
) -> Result<(), NoAnswer> {
    let began = Instant::now();
    let mut warn_at = patience.warn_every;
    let mut not_serving = Vec::new();
    for role in roles {
        loop {
            let error = match is_serving(connector, role).await {
                Ok(true) => break,
                Ok(false) => break not_serving.push(role),
                Err(error) => error,
            };
            let waited = began.elapsed();
            if waited >= warn_at {
                warn_at = waited + patience.warn_every;
                warn(&format!(
                    "{role} has not answered after {} s; it may be migrating its store, \
                     and has {} s in all",
                    waited.as_secs(),
                    patience.limit.as_secs()
                ));
            }
            if waited >= patience.limit {
                return Err(NoAnswer {
                    role,
                    waited,
                    reason: error.message,
                });
            }
            sleep(HEALTH_INTERVAL).await;
        }
    }

    // A service may be waiting for one that started after it, and a put may follow at once.
    let settled_at = Instant::now() + patience.settling;
    for role in not_serving {
        if !serves_by(connector, role, settled_at).await {
            warn(&format!(
                "{role} has started, but says that it is not serving: see `cito status`"
            ));
        }
    }
    Ok(())
}

/// Waits until `role` answers the health check, whatever it says.
pub(super) async fn await_answer(connector: &Connector, role: Role) {
    while is_serving(connector, role).await.is_err() {
        sleep(HEALTH_INTERVAL).await;
    }
}

async fn serves_by(connector: &Connector, role: Role, deadline: Instant) -> bool {
    while is_serving(connector, role).await != Ok(true) {
        if Instant::now() >= deadline {
            return false;
        }
        sleep(HEALTH_INTERVAL).await;
    }
    true
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::io;
    use std::sync::Arc;

    use tonic::transport::Server;
    use tonic::transport::server::TcpIncoming;
    use tonic_health::ServingStatus;

    use super::*;
    use crate::cluster::address_list::on_loopback;
    use crate::protocol::Timing;
    use crate::transport::{Dial, dial_tcp};

    const BRIEF: Patience = Patience {
        limit: Duration::from_millis(200),
        warn_every: Duration::from_millis(100),
        settling: Duration::ZERO,
    };

    /// How the wait for a chain at this port of loopback ends, and its warnings.
    async fn await_chain(port: u16, dial: Dial) -> (Result<(), NoAnswer>, String) {
        let mut addresses = on_loopback(1, 1).unwrap();
        addresses.chain.port = port;
        let connector = Connector {
            later: None,
            addresses,
            timing: Timing::default(),
            credentials: None,
            dial,
        };
        let warnings = RefCell::new(String::new());
        let warn = |text: &str| warnings.borrow_mut().push_str(text);
        let ended = await_answers(&connector, [Role::Chain].into_iter(), BRIEF, warn).await;
        (ended, warnings.into_inner())
    }

    #[tokio::test]
    async fn a_service_that_is_not_serving_has_started() {
        let (reporter, service) = tonic_health::server::health_reporter();
        let status = ServingStatus::NotServing;
        reporter.set_service_status("", status).await;
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let port = incoming.local_addr().unwrap().port();
        tokio::spawn(Server::builder().serve_with_incoming(service, incoming));

        let (ended, warnings) = await_chain(port, dial_tcp()).await;
        ended.unwrap();
        assert!(warnings.contains("chain has started, but"), "{warnings}");
    }

    #[tokio::test]
    async fn a_service_that_never_answers_is_warned_of_and_then_given_up() {
        let refuse: Dial =
            Arc::new(|_| Box::pin(async { Err(io::ErrorKind::ConnectionRefused.into()) }));
        let (ended, warnings) = await_chain(1, refuse).await;
        let error = ended.unwrap_err().to_string();
        assert!(error.contains("chain has not answered"), "{error}");
        assert!(warnings.contains("migrating"), "{warnings}");
    }
}
