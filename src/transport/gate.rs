//! What every gRPC call passes through: it is counted, and refused if the caller's role may not
//! make it, or the caller has left the committee.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use tonic::Status;

use super::peer::Peer;
use super::shaping::Cable;
use super::status::DEADLINE_MARK;
use super::tasks::is_simulated;
use crate::base::Caller;
use crate::protocol::Deployments;
use crate::telemetry::metrics::METRICS;

/// The date of every answer in a simulation, whose bytes must not depend on the real one.
const SIMULATED_DATE: &str = "Thu, 01 Jan 2026 00:00:00 GMT";

/// How a service treats every call.
#[derive(Clone)]
pub(super) struct Gate {
    /// Whether it holds its callers to their roles.
    pub has_roles: bool,
    /// The epochs, under TLS, where a node that has left can be told by its certificate.
    pub deployments: Option<Deployments>,
    /// Its own link, if it allows faults.
    pub cable: Option<Cable>,
}

/// Whether the call at `path` goes around the service's cable, so that a cut link can be healed.
fn is_control(path: &str) -> bool {
    path.starts_with("/cito.v1.Fault/") || path.starts_with("/grpc.reflection.")
}

/// Whether the holder of a certificate for `role` may make the call at `path`. A call that is not
/// listed here is the writer's alone, so a new one starts out closed.
fn may_call(role: Option<Caller>, path: &str) -> bool {
    let Some(call) = path.strip_prefix("/cito.v1.") else {
        // Health and reflection.
        return true;
    };
    let (service, method) = call.split_once('/').unwrap_or((call, ""));
    match (role, service, method) {
        (None, _, _) => false,
        (_, _, "Status" | "Alarms") => true,
        (_, "Chain", "Epochs" | "Proposal" | "HandOverEpochs") => role != Some(Caller::Chain),
        (Some(Caller::Node(_)), "Chain", method) => matches!(
            method,
            "Head"
                | "Lookup"
                | "Entry"
                | "List"
                | "Page"
                | "Follow"
                | "Convict"
                | "HandOver"
                | "Report"
        ),
        (Some(Caller::Node(_)), "Node", "Fetch") => true,
        (Some(Caller::Chain), "Node", "Log" | "Proposal") => true,
        (Some(Caller::Writer), "Chain", "HandOver" | "Report") => false,
        (Some(role), _, _) => role == Caller::Writer,
    }
}

/// Whether the call at `path` is one by which a node finds out that it has left.
fn tells_of_epochs(path: &str) -> bool {
    matches!(path, "/cito.v1.Chain/Epochs" | "/cito.v1.Chain/Proposal")
}

impl Gate {
    /// Why `peer` may not make the call at `path`, if so.
    fn objection(&self, peer: &Peer, path: &str) -> Option<String> {
        let asks_how_it_is = path.ends_with("/Status") || path.ends_with("/Alarms");
        if !path.starts_with("/cito.v1.") || (peer.is_own() && asks_how_it_is) {
            return None;
        }
        if let (Some(Caller::Node(name)), Some(deployments)) = (peer.caller(), &self.deployments)
            && !deployments.register().membership(name).may_call()
            && !tells_of_epochs(path)
        {
            return Some(format!(
                "{name} is no longer a member, and may not call {path}"
            ));
        }
        if !self.has_roles || may_call(peer.caller(), path) {
            return None;
        }
        Some(match peer.caller() {
            Some(caller) => format!("the certificate of {caller} may not call {path}"),
            None => format!("a certificate that names no role may not call {path}"),
        })
    }
}

/// Passes a call on.
pub(super) async fn pass(State(gate): State<Gate>, request: Request, next: Next) -> Response {
    let peer: Peer = request.extensions().get().cloned().unwrap_or_default();
    let call = peer.begin_call();
    let path = request.uri().path();
    if let Some(objection) = gate.objection(&peer, path) {
        return refuse(&objection);
    }
    if let Some(cable) = &gate.cable
        && !is_control(path)
        && !peer.put_on_cable()
    {
        // What a connection is for shows only in its first call, which has come in beside the cable.
        cable.cross(1).await;
    }
    let mut response = next.run(request).await;

    // tonic answers a message over the limit with the code that means a missed deadline here, and
    // a caller would try again.
    let headers = response.headers_mut();
    let is_out_of_range = headers
        .get(Status::GRPC_STATUS)
        .is_some_and(|code| code == "11");
    if is_out_of_range && headers.remove(DEADLINE_MARK).is_none() {
        headers.insert(Status::GRPC_STATUS, HeaderValue::from_static("3"));
    }
    if is_simulated() {
        headers.insert(header::DATE, HeaderValue::from_static(SIMULATED_DATE));
    }
    response.map(|body| call.cover(body))
}

fn refuse(objection: &str) -> Response {
    let reason = super::status::tame(objection);
    METRICS.refused_calls.inc();
    tracing::info!("refused a call: {reason}");
    Status::permission_denied(reason).into_http()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::base::NodeId;
    use crate::transport::pb::DESCRIPTORS;

    /// Every call in the .proto files that `role` may make, but for those that all may.
    fn allowed(role: Option<Caller>) -> Vec<String> {
        let files = prost_types::FileDescriptorSet::decode(DESCRIPTORS).unwrap();
        let mut calls = Vec::new();
        for service in files.file.iter().flat_map(|file| &file.service) {
            for method in &service.method {
                calls.push(format!("{}/{}", service.name(), method.name()));
            }
        }
        calls.retain(|call| may_call(role, &format!("/cito.v1.{call}")));
        calls.retain(|call| !call.ends_with("Status") && !call.ends_with("Alarms"));
        calls.sort();
        calls
    }

    #[test]
    fn each_role_has_just_its_own_calls() {
        let of_node = [
            "Chain/Convict",
            "Chain/Entry",
            "Chain/Epochs",
            "Chain/Follow",
            "Chain/HandOver",
            "Chain/HandOverEpochs",
            "Chain/Head",
            "Chain/List",
            "Chain/Lookup",
            "Chain/Page",
            "Chain/Proposal",
            "Chain/Report",
            "Node/Fetch",
        ];
        assert_eq!(allowed(Some(Caller::Node(NodeId::new(3).into()))), of_node);
        assert_eq!(allowed(Some(Caller::Chain)), ["Node/Log", "Node/Proposal"]);
        assert_eq!(allowed(None), [""; 0]);
        let of_writer = allowed(Some(Caller::Writer));
        assert!(of_writer.contains(&"Client/Put".into()));
        assert!(!of_writer.contains(&"Chain/HandOver".into()));
        assert!(may_call(None, "/grpc.health.v1.Health/Check"));
    }
}
