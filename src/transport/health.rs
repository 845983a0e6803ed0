//! The standard health check: asking any service whether it is serving, and answering.

use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::server::HealthReporter;

use super::connector::Connector;
use super::socket::Meter;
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

/// Sets what a service answers to the standard health check.
pub async fn report_health(reporter: &HealthReporter, is_serving: bool) {
    let status = match is_serving {
        true => tonic_health::ServingStatus::Serving,
        false => tonic_health::ServingStatus::NotServing,
    };
    reporter.set_service_status("", status).await;
}
