//! What every gRPC call passes through: it is counted, and refused if the caller's role may not
//! make it.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use tonic::Status;
use tonic::transport::server::TlsConnectInfo;

use super::peer::Peer;
use super::shaping::Cable;
use super::status::DEADLINE_MARK;
use super::tasks::is_simulated;
use crate::base::Role;
use crate::telemetry::metrics::METRICS;

/// The date of every answer in a simulation, whose bytes must not depend on the real one.
const SIMULATED_DATE: &str = "Thu, 01 Jan 2026 00:00:00 GMT";

/// How a service treats every call.
#[derive(Clone)]
pub(super) struct Gate {
    /// Whether it holds its callers to their roles.
    pub has_roles: bool,
    /// Its own link, if it allows faults.
    pub cable: Option<Cable>,
}

/// Whether the call at `path` goes around the service's cable, so that a cut link can be healed.
fn is_control(path: &str) -> bool {
    path.starts_with("/cito.v1.Fault/") || path.starts_with("/grpc.reflection.")
}

/// Whether the holder of a certificate for `role` may make the call at `path`. A call that is not
/// listed here is the writer's alone, so a new one starts out closed.
fn may_call(role: Option<Role>, path: &str) -> bool {
    let Some(call) = path.strip_prefix("/cito.v1.") else {
        // Health and reflection.
        return true;
    };
    let (service, method) = call.split_once('/').unwrap_or((call, ""));
    match (role, service, method) {
        (None, _, _) => false,
        (_, _, "Status" | "Alarms") => true,
        (Some(Role::Node(_)), "Chain", method) => matches!(
            method,
            "Head" | "Lookup" | "Entry" | "List" | "Page" | "Follow" | "Convict" | "HandOver"
        ),
        (Some(Role::Node(_)), "Node", "Fetch") => true,
        (Some(Role::Chain), "Node", "Log") => true,
        (Some(Role::Gateway), "Chain", "HandOver") => false,
        (Some(role), _, _) => role == Role::Gateway,
    }
}

/// Passes a call on, with its [`Peer`] as an extension.
pub(super) async fn pass(State(gate): State<Gate>, mut request: Request, next: Next) -> Response {
    let peer = identify(&request);
    let call = peer.begin_call();
    let path = request.uri().path();
    if gate.has_roles && !may_call(peer.role(), path) {
        return refuse(&peer, path);
    }
    if let Some(cable) = &gate.cable
        && !is_control(path)
        && !peer.put_on_cable()
    {
        // What a connection is for shows only in its first call, which has come in beside the cable.
        cable.cross(1).await;
    }
    request.extensions_mut().insert(peer);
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

fn identify(request: &Request) -> Peer {
    let extensions = request.extensions();
    let Some(tls) = extensions.get::<TlsConnectInfo<Peer>>() else {
        return extensions.get().cloned().unwrap_or_default();
    };
    let peer = tls.get_ref().clone();
    if let Some(certificate) = tls.peer_certs().as_deref().and_then(|chain| chain.first()) {
        peer.identify(certificate);
    }
    peer
}

fn refuse(peer: &Peer, path: &str) -> Response {
    let holder = match peer.role() {
        Some(role) => format!("the certificate of {role}"),
        None => "a certificate that names no role".into(),
    };
    let reason = super::status::tame(&format!("{holder} may not call {path}"));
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
    fn allowed(role: Option<Role>) -> Vec<String> {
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
            "Chain/Follow",
            "Chain/HandOver",
            "Chain/Head",
            "Chain/List",
            "Chain/Lookup",
            "Chain/Page",
            "Node/Fetch",
        ];
        assert_eq!(allowed(Some(Role::Node(NodeId::new(3)))), of_node);
        assert_eq!(allowed(Some(Role::Chain)), ["Node/Log"]);
        assert_eq!(allowed(None), [""; 0]);
        let of_writer = allowed(Some(Role::Gateway));
        assert!(of_writer.contains(&"Client/Put".into()));
        assert!(!of_writer.contains(&"Chain/HandOver".into()));
        assert!(may_call(None, "/grpc.health.v1.Health/Check"));
    }
}
