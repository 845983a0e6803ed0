//! The standard health check: asking any service whether it is serving, and answering.

use std::sync::Arc;

use tokio::sync::Mutex;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use super::connector::Connector;
use super::meter::Meter;
use crate::base::Role;
use crate::protocol::CallError;

/// Whether `peer` says SERVING to the standard gRPC health check. Fails unless it answers soon.
pub async fn is_serving(connector: &Connector, peer: Role) -> Result<bool, CallError> {
    let link = connector.link(peer, Meter::default())?;
    let mut stub = HealthClient::new(link.channel());
    let call = async { Ok(stub.check(HealthCheckRequest::default()).await?) };
    let answer = link.call(connector.timing.call(0) / 4, call).await?;
    Ok(answer.get_ref().status() == ServingStatus::Serving)
}

/// What one service answers to the standard health check: as a whole, and by the name of each of
/// its gRPC services. Its clones share that.
#[derive(Clone)]
pub struct Health {
    names: Vec<&'static str>,
    reporter: HealthReporter,
    /// What it says now. `None` once it is stopping, which is final.
    is_serving: Arc<Mutex<Option<bool>>>,
}

impl Health {
    /// The health of the gRPC services of these names, which are serving.
    pub async fn new(names: Vec<&'static str>) -> Self {
        let health = Self {
            names,
            reporter: HealthReporter::new(),
            is_serving: Arc::new(Mutex::new(Some(true))),
        };
        health.publish(true).await;
        health
    }

    /// Sets the answer. Those who watch it are told only of a change.
    pub async fn report(&self, is_serving: bool) {
        let mut current = self.is_serving.lock().await;
        if *current == Some(!is_serving) {
            *current = Some(is_serving);
            self.publish(is_serving).await;
        }
    }

    /// Tells those who watch that it no longer serves, and ends their streams.
    pub(super) async fn stop(&self) {
        let mut current = self.is_serving.lock().await;
        *current = None;
        self.publish(false).await;
        for name in self.every_name() {
            self.reporter.clone().clear_service_status(name).await;
        }
        self.publish(false).await;
    }

    pub(super) fn names(&self) -> &[&'static str] {
        &self.names
    }

    pub(super) fn service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.reporter.clone()))
    }

    fn every_name(&self) -> Vec<&'static str> {
        [&[""], self.names()].concat()
    }

    async fn publish(&self, is_serving: bool) {
        let status = match is_serving {
            true => tonic_health::ServingStatus::Serving,
            false => tonic_health::ServingStatus::NotServing,
        };
        for name in self.every_name() {
            self.reporter.set_service_status(name, status).await;
        }
    }
}
