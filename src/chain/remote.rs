//! Calling the chain's gRPC service.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, TryStreamExt};
use tonic::transport::Channel;

use super::seam::Chain;
use crate::base::{Commitment, Height, Role, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Entry, Head, Lookup, Record};
use crate::protocol::{CallError, Cause, Certificate, Deployments};
use crate::transport::link::Link;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, commitment_field, deployment_field, read_commitment,
};
use crate::transport::pb::chain_client::ChainClient;
use crate::transport::{Connector, Meter, frames, offload, pb};

/// The chain, over one connection that is made when it is first needed.
pub struct RemoteChain {
    connector: Arc<Connector>,
    deployments: Deployments,
    link: Link,
}

impl RemoteChain {
    /// The chain of these deployments. One that does not know the current one refuses to answer, so
    /// that its "unknown" is never taken for the truth.
    pub fn connect(
        connector: &Arc<Connector>,
        deployments: &Deployments,
    ) -> Result<Arc<dyn Chain>, CallError> {
        Self::with_meter(connector, deployments, Meter::default())
    }

    fn with_meter(
        connector: &Arc<Connector>,
        deployments: &Deployments,
        meter: Meter,
    ) -> Result<Arc<dyn Chain>, CallError> {
        Ok(Arc::new(Self {
            link: connector.link(Role::Chain, meter)?,
            connector: connector.clone(),
            deployments: deployments.clone(),
        }))
    }

    fn stub(&self) -> ChainClient<Channel> {
        ChainClient::new(self.link.channel()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    fn deployment(&self) -> Bytes {
        deployment_field(self.deployments.current())
    }

    /// Makes a call that carries about `bytes`, again if the connection fails it.
    async fn call<T, F>(&self, bytes: usize, call: impl Fn() -> F) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        self.link
            .call_again(self.link.timing().call(bytes), call)
            .await
    }

    /// The chain is trusted to order, but a certificate that does not fit is cheap to rule out.
    fn read_certificate(&self, bytes: Bytes, commitment: Commitment) -> Option<Certificate> {
        let certificate = Certificate::decode(bytes).ok()?;
        let deployment = self.deployments.of(&certificate.header).ok()?;
        deployment.votes_needed().get(certificate.tier)?;
        (certificate.header.commitment() == commitment).then_some(certificate)
    }
}

#[tonic::async_trait]
impl Chain for RemoteChain {
    async fn head(&self) -> Result<Head, CallError> {
        let request = pb::HeadRequest {
            deployment: self.deployment(),
        };
        let ask = || async { Ok(self.stub().head(request.clone()).await?.into_inner()) };
        let head = self.call(0, ask).await?;
        Ok(Head {
            height: Height::new(head.height),
            now: Time::from_millis(head.now),
        })
    }

    async fn submit(&self, certificate: &Certificate) -> Result<Height, CallError> {
        let request = pb::SubmitRequest {
            certificate: certificate.encode().into(),
        };
        let send = || async { Ok(self.stub().submit(request.clone()).await?.into_inner()) };
        Ok(Height::new(self.call(0, send).await?.height))
    }

    async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let request = pb::LookupRequest {
            deployment: self.deployment(),
            commitment: commitment_field(commitment),
        };
        let ask = || async { Ok(self.stub().lookup(request.clone()).await?.into_inner()) };
        let found = self.call(0, ask).await?;
        let now = Time::from_millis(found.now);
        let Some(height) = Height::of_entry(found.height) else {
            return Ok(Lookup { now, record: None });
        };
        let Some(certificate) = self.read_certificate(found.certificate, commitment) else {
            return Err(Cause::BadAnswer.because("the chain sent a certificate for something else"));
        };
        let record = Record {
            height,
            certificate,
            invalid_at: Height::of_entry(found.invalid_at),
        };
        Ok(Lookup {
            now,
            record: Some(record),
        })
    }

    async fn convict(&self, proof: &IncorrectCodingProof) -> Result<Height, CallError> {
        let pieces = frames::pieces(proof.encode().into());
        let chunks: Vec<_> = pieces.map(|data| pb::Chunk { data }).collect();
        let send = || async {
            Ok(self
                .stub()
                .convict(stream::iter(chunks.clone()))
                .await?
                .into_inner())
        };
        Ok(Height::new(self.call(proof.body.len(), send).await?.height))
    }

    async fn conviction(&self, record: &Record) -> Result<Option<IncorrectCodingProof>, CallError> {
        let Some(height) = record.invalid_at else {
            return Ok(None);
        };
        let header = record.certificate.header.clone();
        let deployment = self.deployments.of(&header)?.clone();
        let limit = deployment.coding().largest_proof(header.length());
        let request = pb::EntryRequest {
            deployment: self.deployment(),
            height: height.number(),
        };
        let fetch = || async {
            let chunks = self.stub().entry(request.clone()).await?.into_inner();
            frames::join(chunks.map_ok(|chunk| chunk.data), limit).await
        };
        let bytes = self.call(limit, fetch).await?;
        match offload(move || deployment.read_proof_against(&header, bytes)).await {
            Some(proof) => Ok(Some(proof)),
            None => Err(Cause::BadAnswer
                .because("the chain sent an incorrect-coding proof that does not verify")),
        }
    }

    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError> {
        let request = pb::ListRequest {
            deployment: self.deployment(),
            after: height.number(),
        };
        let ask = || async { Ok(self.stub().list(request.clone()).await?.into_inner()) };
        let listed = self.call(0, ask).await?;
        // This chain's heights are consecutive, so its answer leaves them out.
        let heights = (height.number()..u64::MAX).map(|previous| Height::new(previous + 1));
        let mut entries = Vec::new();
        for (height, field) in heights.zip(&listed.commitments) {
            entries.push(Entry {
                height,
                commitment: read_commitment(field)?,
            });
        }
        Ok(entries)
    }

    /// The handle has a connection of its own, which closes when it is dropped.
    fn metered(&self, meter: Meter) -> Result<Arc<dyn Chain>, CallError> {
        Self::with_meter(&self.connector, &self.deployments, meter)
    }
}
