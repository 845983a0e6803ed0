//! Calling the gateway, and holding what it says against the chain.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tonic::transport::Channel;

use crate::base::{Role, Time};
use crate::chain::{Chain, RemoteChain};
use crate::protocol::chain_rules::Record;
use crate::protocol::{CallError, Cause, Deployments, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Condition;
use crate::transport::link::Link;
use crate::transport::messages::deployment_field;
use crate::transport::pb::client_client::ClientClient;
use crate::transport::pool::Pool;
use crate::transport::status::tame;
use crate::transport::{Connector, Meter, pb};

/// The most puts that are open at once, each on its own connection. Further ones wait here.
const MAX_OPEN_PUTS: usize = 16;

/// The gateway of one cluster. Only the chain is trusted.
pub struct RemoteGateway {
    pub(super) connector: Arc<Connector>,
    pub(super) deployments: Deployments,
    pub(super) link: Link,
    /// Puts share no connection. One that waits for room at the gateway would fill its window, and
    /// so stop the uploads that hold the room.
    pub(super) put_links: Pool,
    pub(super) put_turns: Semaphore,
    pub(super) chain: Arc<dyn Chain>,
}

impl RemoteGateway {
    /// The gateway and the chain that `connector` reaches. It connects when it first needs to.
    pub fn connect(
        connector: &Arc<Connector>,
        deployments: impl Into<Deployments>,
    ) -> Result<Self, CallError> {
        let deployments = deployments.into();
        Ok(Self {
            connector: connector.clone(),
            link: connector.link(Role::Gateway, Meter::default())?,
            put_links: Pool::new(connector.clone()),
            put_turns: Semaphore::new(MAX_OPEN_PUTS),
            chain: RemoteChain::connect(connector, &deployments)?,
            deployments,
        })
    }

    /// The chain that its answers are held against.
    pub fn chain(&self) -> &dyn Chain {
        &*self.chain
    }

    pub(super) fn stub(&self) -> ClientClient<Channel> {
        ClientClient::new(self.link.channel())
    }

    /// Whether a block's retention has ended, by the chain's clock.
    pub(super) fn has_expired(&self, record: &Record, now: Time) -> bool {
        let deployment = self.deployments.of(&record.certificate.header);
        deployment.is_ok_and(|it| now > record.retained_until(it.policy()))
    }

    /// Longer than the gateway can take: its queue, and every round with every call timing out.
    fn time_limit(&self, length: usize) -> Duration {
        /// The calls' worth of time that the queue and the upload can take.
        const QUEUE: u32 = 7;
        let timing = self.link.timing();
        let deployment = self.deployments.current();
        let tiers = deployment.votes_needed().count() as u32;
        let rounds = timing.attempts.get().saturating_add(tiers);
        let waves = deployment.thresholds().nodes().div_ceil(MAX_OPEN_CALLS) as u32 + 2;
        let calls = rounds.saturating_mul(waves).saturating_add(QUEUE);
        timing.call(2 * length).saturating_mul(calls)
    }

    /// Its version, if it is up and of this deployment. It has no alarms.
    pub async fn status(&self) -> Result<Condition, CallError> {
        let request = pb::ClientStatusRequest {
            deployment: deployment_field(&self.deployments.first()),
        };
        let call = async { Ok(self.stub().status(request).await?.into_inner()) };
        let status = self.link.call(self.link.timing().call(0) / 4, call).await?;
        Ok(Condition {
            version: (!status.version.is_empty()).then(|| tame(&status.version)),
            alarms: Vec::new(),
        })
    }

    /// Makes a call about a block of `length` that the chain or this side has already found in
    /// order. So if the gateway calls it unknown or invalid, the gateway is wrong.
    pub(super) async fn call<T, F>(
        &self,
        link: &Link,
        length: usize,
        call: impl Fn() -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let once = || link.call(self.time_limit(length), call());
        let answer = link.insist(once).await;
        answer.map_err(|error| match error.cause {
            Cause::NotFound | Cause::Invalid => Cause::BadAnswer.because(format!(
                "the client service wrongly refused a request that is in order: {error}"
            )),
            _ => error,
        })
    }
}
