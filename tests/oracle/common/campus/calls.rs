//! Calls as a gRPC client in another language may make them, and what a paused clock tells of them.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use cito::internal::base::{Commitment, NodeId, Position, Role, Time};
use cito::internal::coding::{Header, Manifest};
use cito::internal::gateway::{RemoteGateway, Wait};
use cito::internal::transport::frames::split;
use cito::internal::transport::pb::client_client::ClientClient;
use cito::internal::transport::pb::node_client::NodeClient;
use cito::internal::transport::pb::store_request::Part;
use cito::internal::transport::pb::{self, offer::Block};
use hyper_util::rt::TokioIo;
use tokio::time::timeout;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::common::{Caller, TIER_0};

/// What an answer that nobody reads can deliver.
const WINDOW_BYTES: u32 = 16 << 10;
/// On a paused clock, a call that takes this long has waited for someone else.
const MOMENT: Duration = Duration::from_secs(2);

/// The outcome of a call that waits for nobody. The clock must be paused.
pub async fn promptly<T>(what: &str, call: impl Future<Output = T>) -> T {
    let outcome = timeout(MOMENT, call).await;
    outcome.unwrap_or_else(|_| panic!("{what} had to wait"))
}

/// Gives up a call that waits for someone. The clock must be paused.
pub async fn assert_waits<T>(what: &str, call: impl Future<Output = T>) {
    assert!(timeout(MOMENT, call).await.is_err(), "{what} did not wait");
}

/// Reads an answer to its end, and gives the code that it ends with.
pub async fn drain<T>(mut answer: Streaming<T>) -> Code {
    loop {
        match answer.message().await {
            Ok(Some(_)) => {}
            Ok(None) => return Code::Ok,
            Err(status) => return status.code(),
        }
    }
}

/// An open `Health/Watch`, on a connection of its own.
pub struct Watch(Streaming<HealthCheckResponse>);

impl Watch {
    /// The next thing that it is told, or `None` at a clean end.
    pub async fn next(&mut self) -> Option<ServingStatus> {
        let message = self.0.message().await.unwrap();
        message.map(|message| message.status())
    }
}

impl Caller {
    /// A connection that sends no pings, and takes little of an answer until that is read.
    pub fn channel(&self, to: Role) -> Channel {
        let mut endpoint = Endpoint::from_static("http://cito");
        if let Some(own) = &self.connector.credentials {
            let tls = ClientTlsConfig::new()
                .ca_certificate(Certificate::from_pem(own.authority.as_ref().unwrap()))
                .identity(Identity::from_pem(&own.certificate, &own.key))
                .domain_name(format!("{to}.cito.internal"));
            let secure = Endpoint::from_static("https://cito");
            endpoint = secure.tls_config(tls).unwrap();
        }
        let dial = self.connector.dial.clone();
        let address = self.connector.addresses.of(to).clone();
        let connect = tower::service_fn(move |_| {
            let dialling = dial(address.clone());
            async { dialling.await.map(TokioIo::new) }
        });
        endpoint
            .initial_stream_window_size(WINDOW_BYTES)
            .connect_with_connector_lazy(connect)
    }

    pub fn gateway(&self) -> RemoteGateway {
        RemoteGateway::connect(&Arc::new(self.connector.clone()), &self.deployment).unwrap()
    }

    /// Commits a block through the client service, with the vote of every node.
    pub async fn put_everywhere(&self, block: Bytes) -> Header {
        let receipt = self.gateway().put(block, Wait::ForAllSends).await.unwrap();
        assert_eq!(receipt.votes, self.deployment.thresholds().nodes());
        receipt.committed.unwrap().certificate.header
    }

    pub async fn watch(&self, to: Role, name: &str) -> Result<Watch, Status> {
        let service = name.into();
        let mut stub = HealthClient::new(self.channel(to));
        let answer = stub.watch(HealthCheckRequest { service }).await?;
        Ok(Watch(answer.into_inner()))
    }

    /// Starts a get at the client service, and reads nothing of it.
    pub async fn begin_get(&self, commitment: Commitment) -> Streaming<pb::GetResponse> {
        let request = pb::GetRequest {
            commitment: commitment.as_bytes().to_vec().into(),
            ..Default::default()
        };
        let mut stub = ClientClient::new(self.channel(Role::Gateway));
        stub.get(request).await.unwrap().into_inner()
    }

    /// Asks a node for its whole share, and reads nothing of it.
    pub async fn begin_fetch(
        &self,
        node: NodeId,
        header: &Header,
    ) -> Result<Streaming<pb::Frame>, Status> {
        let share = self.deployment.coding().share(header, node, TIER_0);
        let manifests = Manifest::fewest(&share.symbols());
        let request = pb::FetchRequest {
            commitment: header.commitment().as_bytes().to_vec().into(),
            batches: Vec::from_iter(manifests.iter().map(|it| it.listing().into())),
        };
        let mut stub = NodeClient::new(self.channel(Role::Node(node)));
        Ok(stub.fetch(request).await?.into_inner())
    }

    /// For each node, the messages of an honest `Store` of this block: the offer, and the frames.
    pub fn uploads(&self, block: Bytes, deadline: Time) -> Vec<Vec<pb::StoreRequest>> {
        let coding = self.deployment.coding();
        let coded = self.deployment.encode(block).unwrap();
        let offer = Part::Offer(pb::Offer {
            block: Some(Block::Header(coded.header().encode().into())),
            tier: 0,
            deadline: deadline.millis(),
        });
        let upload = |node| {
            let share = coding.share(coded.header(), node, TIER_0);
            let manifests = Manifest::fewest(&share.symbols()).into_iter();
            let frames = manifests.flat_map(|it| split(coding.cut(&*coded, it).unwrap()));
            let frames = frames.map(|frame| Part::Frame(frame.into()));
            let parts = std::iter::once(offer.clone()).chain(frames);
            Vec::from_iter(parts.map(|part| pb::StoreRequest { part: Some(part) }))
        };
        let nodes = NodeId::first(self.deployment.thresholds().nodes());
        nodes.map(upload).collect()
    }
}
