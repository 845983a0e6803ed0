//! The RPCs of `cito.v1.Fault`, at both ends.

use std::sync::Arc;

use tonic::transport::Channel;
use tonic::{Request, Response, Status};

use super::behaviour::{NamedMode, Switch};
use super::remote::RemoteNode;
use super::rpcs::Health;
use crate::coding::Listing;
use crate::protocol::{CallError, Cause};
use crate::transport::messages::{deployment_field, named_deployment};
use crate::transport::pb::fault_client::FaultClient;
use crate::transport::pb::{self, fault_server};
use crate::transport::shaping::{LinkState, Rate, RoundTrip};
use crate::transport::status::tame;

/// The longest message, which has room for every symbol of a large tree.
pub(super) const MAX_FAULT_MESSAGE_BYTES: usize = 1 << 20;

fn symbols_field(symbols: Vec<Listing>) -> Vec<pb::Batch> {
    symbols.into_iter().map(pb::Batch::from).collect()
}

fn read_mode(name: &str, symbols: Vec<pb::Batch>) -> NamedMode {
    NamedMode {
        name: tame(name),
        symbols: symbols.into_iter().map(Listing::from).collect(),
    }
}

fn link_field(link: LinkState) -> pb::LinkState {
    pb::LinkState {
        cut: link.cut,
        bits_per_second: link.rate.map(Rate::bits_per_second),
        round_trip_microseconds: link.round_trip.map(|trip| trip.time().as_micros() as u64),
    }
}

fn read_link(field: pb::LinkState) -> Result<LinkState, CallError> {
    let invalid = |error| Cause::Invalid.because(error);
    let rate = field.bits_per_second.map(Rate::new);
    let round_trip = field.round_trip_microseconds.map(RoundTrip::new);
    Ok(LinkState {
        cut: field.cut,
        rate: rate.transpose().map_err(invalid)?,
        round_trip: round_trip.transpose().map_err(invalid)?,
    })
}

/// The service of a node that allows faults.
pub(super) struct FaultCalls {
    pub switch: Arc<dyn Switch>,
    pub health: Health,
}

#[tonic::async_trait]
impl fault_server::Fault for FaultCalls {
    async fn set_mode(
        &self,
        request: Request<pb::SetModeRequest>,
    ) -> Result<Response<pb::SetModeResponse>, Status> {
        let request = request.into_inner();
        let mode = read_mode(&request.mode, request.symbols);
        self.switch.set_mode(mode)?;
        self.health.clone().update().await;
        Ok(Response::new(pb::SetModeResponse {}))
    }

    async fn set_link(
        &self,
        request: Request<pb::LinkState>,
    ) -> Result<Response<pb::SetLinkResponse>, Status> {
        let link = read_link(request.into_inner())?;
        let cable = self.switch.cable();
        if cable.state() != link {
            let node = self.health.node.name.number();
            tracing::warn!(node, %link, "the node's link was set");
            cable.set(link);
        }
        Ok(Response::new(pb::SetLinkResponse {}))
    }

    async fn show(
        &self,
        request: Request<pb::ShowRequest>,
    ) -> Result<Response<pb::ShowResponse>, Status> {
        let deployments = &self.health.node.surroundings.deployments;
        named_deployment(deployments, &request.get_ref().deployment)?;
        let mode = self.switch.mode();
        Ok(Response::new(pb::ShowResponse {
            mode: mode.name,
            symbols: symbols_field(mode.symbols),
            link: Some(link_field(self.switch.cable().state())),
        }))
    }
}

/// In each of these the cause is [`Cause::Unsupported`] if the node does not allow faults. They get
/// past a cut link only on a connection that has made no other call.
impl RemoteNode {
    fn fault_stub(&self) -> FaultClient<Channel> {
        FaultClient::new(self.link.channel()).max_decoding_message_size(MAX_FAULT_MESSAGE_BYTES)
    }

    async fn control<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Result<T, CallError> {
        let call = async { Ok(call.await?.into_inner()) };
        match self.link.call(self.link.timing().call(0), call).await {
            Err(error) if error.cause == Cause::Unsupported => {
                Err(Cause::Unsupported.because("it does not allow faults"))
            }
            answer => answer,
        }
    }

    /// Changes its behaviour to the mode of this name.
    pub async fn set_mode(&self, name: &str) -> Result<(), CallError> {
        self.set_confined_mode(name, Vec::new()).await
    }

    /// The same, for these symbols alone if there are any.
    pub async fn set_confined_mode(
        &self,
        name: &str,
        symbols: Vec<Listing>,
    ) -> Result<(), CallError> {
        let request = pb::SetModeRequest {
            mode: name.into(),
            symbols: symbols_field(symbols),
        };
        let mut stub = self.fault_stub();
        self.control(stub.set_mode(request)).await.map(drop)
    }

    /// Changes its link.
    pub async fn set_link(&self, link: LinkState) -> Result<(), CallError> {
        let mut stub = self.fault_stub();
        self.control(stub.set_link(link_field(link)))
            .await
            .map(drop)
    }

    /// Its mode and its link.
    pub async fn faults(&self) -> Result<(NamedMode, LinkState), CallError> {
        let request = pb::ShowRequest {
            deployment: deployment_field(&self.deployment),
        };
        let shown = self.control(self.fault_stub().show(request)).await?;
        let link = read_link(shown.link.unwrap_or_default()).map_err(CallError::in_answer)?;
        Ok((read_mode(&shown.mode, shown.symbols), link))
    }
}
