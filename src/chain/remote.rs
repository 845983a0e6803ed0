//! Calling the chain.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, TryStreamExt};
use tokio::sync::Mutex;
use tokio::time::Instant;
use tonic::transport::Channel;

use crate::base::Role;
use crate::coding::cit::{Commitment, IncorrectCodingProof};
use crate::protocol::chain_rules::{Lookup, Record};
use crate::protocol::{Certificate, Time};
use crate::store::log::Head;
use crate::transport::error::commitment_from;
use crate::transport::link::{Link, MAX_MESSAGE_BYTES, Meter, Network};
use crate::transport::{CallError, Cause, frames, pb};

/// How long a reading of the chain's time is carried forward on the local clock.
const CLOCK_LIFETIME: Duration = Duration::from_secs(30);

pub struct ChainClient {
    network: Arc<Network>,
    link: Link,
    meter: Meter,
    clock: Mutex<Option<(Time, Instant)>>,
}

impl ChainClient {
    pub fn new(network: &Arc<Network>) -> Result<Self, CallError> {
        let meter = Meter::default();
        Ok(Self {
            link: network.link(Role::Chain, meter.clone())?,
            network: network.clone(),
            meter,
            clock: Mutex::default(),
        })
    }

    /// The bytes on this client's sockets so far.
    pub fn wire(&self) -> u64 {
        self.meter.bytes()
    }

    fn stub(&self) -> pb::chain_client::ChainClient<Channel> {
        pb::chain_client::ChainClient::new(self.link.channel.clone())
            .max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    fn deployment(&self) -> Bytes {
        Bytes::copy_from_slice(self.network.deployment.digest())
    }

    /// Every call to the chain is harmless to repeat.
    async fn call<T, F: Future<Output = Result<T, CallError>>>(
        &self,
        bytes: usize,
        call: impl Fn() -> F,
    ) -> Result<T, CallError> {
        self.link
            .call_again(self.network.timing.call(bytes), call)
            .await
    }

    pub async fn head(&self) -> Result<Head, CallError> {
        let head = self
            .call(0, || async {
                Ok(self
                    .stub()
                    .head(pb::HeadRequest {
                        deployment: self.deployment(),
                    })
                    .await?)
            })
            .await?;
        Ok(Head {
            height: head.get_ref().height,
            now: head.get_ref().now,
        })
    }

    /// The chain's time, from a recent reading unless `exact`. Only a node's check of a proposed
    /// deadline uses this estimate. Nothing is ever dropped on it.
    pub async fn estimate_time(&self, exact: bool) -> Result<Time, CallError> {
        let asked = Instant::now();
        let mut clock = self.clock.lock().await;
        let (time, at) = match *clock {
            Some((time, at)) if at >= asked || (!exact && at.elapsed() < CLOCK_LIFETIME) => {
                (time, at)
            }
            _ => *clock.insert((self.head().await?.now, Instant::now())),
        };
        Ok(time.saturating_add(at.elapsed().as_millis() as Time))
    }

    /// Returns the height at which the block stands committed.
    pub async fn submit(&self, certificate: &Certificate) -> Result<u64, CallError> {
        let request = pb::SubmitRequest {
            certificate: certificate.encode().into(),
        };
        self.call(0, || async {
            Ok(self
                .stub()
                .submit(request.clone())
                .await?
                .into_inner()
                .height)
        })
        .await
    }

    pub async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let request = pb::LookupRequest {
            deployment: self.deployment(),
            commitment: Bytes::copy_from_slice(commitment.as_bytes()),
        };
        let found = self
            .call(0, || async {
                Ok(self.stub().lookup(request.clone()).await?.into_inner())
            })
            .await?;
        if found.height == 0 {
            return Ok(Lookup {
                now: found.now,
                record: None,
            });
        }
        // The chain is trusted to order, but a header that does not fit is cheap to rule out.
        let deployment = &self.network.deployment;
        let certificate = Certificate::decode(found.certificate)
            .ok()
            .filter(|certificate| {
                certificate.header.commitment() == commitment
                    && deployment.check_header(&certificate.header).is_ok()
                    && usize::from(certificate.tier) <= deployment.plan().assignment.last_tier()
            });
        let certificate = certificate.ok_or_else(|| {
            Cause::BadAnswer.because("the chain sent a certificate for something else")
        })?;
        let invalid_at = Some(found.invalid_at).filter(|&height| height > 0);
        Ok(Lookup {
            now: found.now,
            record: Some(Record {
                height: found.height,
                certificate,
                invalid_at,
            }),
        })
    }

    /// The record of a commitment, or an error that says that the chain does not know it.
    pub async fn record(&self, commitment: Commitment) -> Result<(Record, Time), CallError> {
        let Lookup { now, record } = self.lookup(commitment).await?;
        Ok((
            record.ok_or_else(|| {
                Cause::NotFound.because(format!(
                    "the chain does not know the commitment {commitment}"
                ))
            })?,
            now,
        ))
    }

    /// Returns the height at which the block stands marked invalid.
    pub async fn convict(&self, proof: &IncorrectCodingProof) -> Result<u64, CallError> {
        let chunks: Vec<_> = frames::pieces(proof.encode().into())
            .map(|data| pb::Chunk { data })
            .collect();
        self.call(proof.body.len(), || async {
            Ok(self
                .stub()
                .convict(stream::iter(chunks.clone()))
                .await?
                .into_inner()
                .height)
        })
        .await
    }

    /// The proof that marked a block invalid, checked here too. `None` if there is none.
    pub async fn proof(&self, record: &Record) -> Result<Option<IncorrectCodingProof>, CallError> {
        let Some(height) = record.invalid_at else {
            return Ok(None);
        };
        let (deployment, header) = (
            self.network.deployment.clone(),
            record.certificate.header.clone(),
        );
        let limit = IncorrectCodingProof::largest(&deployment.plan().coding, header.length());
        let fetch = || async {
            let chunks = self
                .stub()
                .entry(pb::EntryRequest {
                    deployment: self.deployment(),
                    height,
                })
                .await?
                .into_inner();
            frames::join(chunks.map_ok(|chunk| chunk.data), limit).await
        };
        let proof = IncorrectCodingProof::decode(self.call(limit, fetch).await?).ok();
        let proof = crate::transport::offload(move || {
            proof.filter(|proof| proof.header == header && deployment.check_proof(proof).is_ok())
        })
        .await;
        proof.map(Some).ok_or_else(|| {
            Cause::BadAnswer
                .because("the chain sent an incorrect-coding proof that does not verify")
        })
    }

    /// The commitments of the next entries after a height.
    pub async fn list(&self, after: u64) -> Result<Vec<Commitment>, CallError> {
        let listed = self
            .call(0, || async {
                Ok(self
                    .stub()
                    .list(pb::ListRequest {
                        deployment: self.deployment(),
                        after,
                    })
                    .await?)
            })
            .await?;
        listed
            .get_ref()
            .commitments
            .iter()
            .map(|bytes| commitment_from(bytes))
            .collect()
    }
}
