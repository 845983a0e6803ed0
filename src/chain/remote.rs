//! Calling the chain's gRPC service.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use tonic::Streaming;
use tonic::transport::Channel;

use super::clock::HEARTBEAT;
use super::remote_epochs::{Learner, stub};
use super::seam::{Chain, ChainStatus, EpochStatus, Followed, Following};
use crate::base::{Commitment, Height, NodeName, Role, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Entry, Head, Lookup, Record};
use crate::protocol::epochs::{Readiness, SignedReport, Submission};
use crate::protocol::pages::{Mark, PAGE_BYTES, Page};
use crate::protocol::{CallError, Cause, Certificate, Deployments};
use crate::telemetry::alarms::Condition;
use crate::transport::backup::{Download, MAX_PART_BYTES};
use crate::transport::link::Link;
use crate::transport::messages::{
    commitment_field, deployment_field, marks_field, read_alarms, read_commitment, read_condition,
};
use crate::transport::pb::chain_client::ChainClient;
use crate::transport::pool::Pool;
use crate::transport::status::{minding_deadline, tame};
use crate::transport::{Connector, Meter, frames, offload, pb, proposals, within};

/// The chain, over one connection that is made when it is first needed.
pub struct RemoteChain {
    /// The connections of the handles that it gives to puts and gets.
    pool: Pool,
    deployments: Deployments,
    learner: Learner,
    link: Arc<Link>,
}

impl RemoteChain {
    /// The chain of these deployments. One that does not know the first refuses to answer, so
    /// that its "unknown" is never taken for the truth.
    pub fn connect(
        connector: &Arc<Connector>,
        deployments: &Deployments,
    ) -> Result<Arc<dyn Chain>, CallError> {
        let chain = Self::new(connector, deployments, Meter::default())?;
        Ok(Arc::new(chain))
    }

    /// The same with the calls that only this process has, and no other [`Chain`]. `meter` counts
    /// the bytes on its socket.
    pub fn new(
        connector: &Arc<Connector>,
        deployments: &Deployments,
        meter: Meter,
    ) -> Result<Self, CallError> {
        Ok(Self {
            link: connector.link(Role::Chain, meter)?.into(),
            learner: Learner::new(deployments.clone()),
            pool: Pool::new(connector.clone()),
            deployments: deployments.clone(),
        })
    }

    /// Its version and its alarms, which it tells at once.
    pub async fn condition(&self) -> Result<Condition, CallError> {
        let request = pb::AlarmsRequest {
            deployment: self.deployment(),
        };
        let call = async { Ok(self.stub().alarms(request).await?.into_inner()) };
        read_condition(self.link.call(self.link.timing().call(0) / 4, call).await)
    }

    /// Asks for a backup of its store.
    pub async fn backup(self) -> Result<Download, CallError> {
        let request = pb::BackupRequest {
            deployment: self.deployment(),
            node: None,
        };
        let mut stub = self.stub().max_decoding_message_size(MAX_PART_BYTES);
        Download::start(self.link, stub.backup(request)).await
    }

    /// Has it admit the next epoch. This call is made once, since a second would be a replay.
    pub async fn admit(&self, submission: &Submission) -> Result<(), CallError> {
        let encoded = Bytes::from(submission.encode());
        let chunks = stream::iter(proposals::chunks(encoded.clone()));
        let link = self.pool.lend(Role::Chain, Meter::default())?;
        let call = async { Ok(stub(&link).admit(chunks).await?) };
        // It checks every approval and every card before it answers.
        let limit = link.timing().call(encoded.len()) * 4;
        match link.call(limit, call).await {
            Err(error) if error.cause == Cause::Unsupported => {
                Err(Cause::Unsupported
                    .because("the chain is of release 1, and must be upgraded first"))
            }
            answer => answer.map(drop),
        }
    }

    fn stub(&self) -> ChainClient<Channel> {
        stub(&self.link)
    }

    fn deployment(&self) -> Bytes {
        deployment_field(&self.deployments.first())
    }

    /// Makes a call that carries about `bytes`, again if the connection fails it.
    async fn call<T, F>(&self, bytes: usize, call: impl Fn() -> F) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let once = || self.link.transfer(bytes, call());
        self.link.insist(once).await
    }

    /// The chain is trusted to order, but a certificate that does not fit is cheap to rule out.
    fn read_certificate(&self, bytes: Bytes, commitment: Commitment) -> Option<Certificate> {
        let certificate = Certificate::decode(bytes).ok()?;
        let deployment = self.deployments.of(&certificate.header).ok()?;
        deployment.votes_needed().get(certificate.tier)?;
        (certificate.header.commitment() == commitment).then_some(certificate)
    }
}

/// What following the log holds from one answer to the next.
type Reading = (Streaming<pb::FollowResponse>, Learner, Arc<Link>);

/// Reads a page in a peer's answer.
pub(super) fn read_page(bytes: Bytes) -> Result<Page, CallError> {
    Page::decode(bytes).map_err(|error| CallError::from(error).in_answer())
}

#[tonic::async_trait]
impl Chain for RemoteChain {
    async fn head(&self) -> Result<Head, CallError> {
        let request = pb::HeadRequest {
            deployment: self.deployment(),
        };
        let ask = || async { Ok(self.stub().head(request.clone()).await?.into_inner()) };
        let head = self.call(0, ask).await?;
        self.learner.keep_up(&self.link, &head.outline).await?;
        Ok(Head {
            height: Height::new(head.height),
            now: Time::from_millis(head.now),
        })
    }

    async fn submit(&self, certificate: &Certificate) -> Result<Height, CallError> {
        let request = pb::SubmitRequest {
            certificate: certificate.encode().into(),
        };
        let send = || async {
            let submitted = self.stub().submit(request.clone()).await;
            Ok(submitted.map_err(minding_deadline)?.into_inner())
        };
        Ok(Height::new(self.call(0, send).await?.height))
    }

    async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let request = pb::LookupRequest {
            deployment: self.deployment(),
            commitment: commitment_field(commitment),
        };
        let ask = || async { Ok(self.stub().lookup(request.clone()).await?.into_inner()) };
        let found = self.call(0, ask).await?;
        self.learner.keep_up(&self.link, &found.outline).await?;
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
            taken_at: Time::if_known(found.taken_at),
            system_time: Time::if_known(found.system_time),
            invalid_at: Height::of_entry(found.invalid_at),
            lacks_proof: found.lacks_proof,
        };
        Ok(Lookup {
            now,
            record: Some(record),
        })
    }

    async fn convict(&self, proof: &IncorrectCodingProof) -> Result<Height, CallError> {
        let chunks: Vec<_> = proposals::chunks(proof.encode().into()).collect();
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
        let Some(height) = record.invalid_at.filter(|_| !record.lacks_proof) else {
            return Ok(None);
        };
        let header = record.certificate.header.clone();
        let deployment = self.deployments.of(&header)?;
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

    async fn status(&self) -> Result<ChainStatus, CallError> {
        let request = pb::ChainStatusRequest {
            deployment: self.deployment(),
        };
        let ask = || async { Ok(self.stub().status(request.clone()).await?.into_inner()) };
        match self.call(0, ask).await {
            Ok(status) => Ok(ChainStatus {
                head: Head {
                    height: Height::new(status.height),
                    now: Time::from_millis(status.now),
                },
                version: Some(tame(&status.version)),
                can_commit: status.can_commit,
                alarms: read_alarms(&status.alarms),
            }),
            // Release 1 has no such call.
            Err(error) if error.cause == Cause::Unsupported => Ok(ChainStatus {
                head: self.head().await?,
                version: None,
                can_commit: true,
                alarms: Vec::new(),
            }),
            Err(error) => Err(error),
        }
    }

    async fn follow(&self, node: NodeName, marks: &[Mark]) -> Result<Following, CallError> {
        let request = pb::FollowRequest {
            deployment: self.deployment(),
            marks: marks_field(marks),
            node: node.number(),
            member: match node {
                NodeName::Founder(_) => Bytes::new(),
                NodeName::Joiner(key) => Bytes::copy_from_slice(&key),
            },
        };
        let open = async { Ok(self.stub().follow(request).await?.into_inner()) };
        let answers = self.link.call(self.link.timing().call(0), open).await?;
        // The chain speaks once a second, however short a call's timeout is set.
        let limit = self.link.timing().call(PAGE_BYTES) + HEARTBEAT;
        let next = move |(mut answers, learner, link): Reading| async move {
            let answer = within(limit, async { Ok(answers.message().await?) }).await?;
            let answer = answer.ok_or_else(|| Cause::Unreachable.because("the chain stopped"))?;
            learner.keep_up(&link, &answer.outline).await?;
            let followed = Followed {
                page: read_page(answer.page)?,
                is_returning: answer.is_returning,
            };
            Ok(Some((followed, (answers, learner, link))))
        };
        let reading = (answers, self.learner.clone(), self.link.clone());
        Ok(stream::try_unfold(reading, next).boxed())
    }

    async fn page(&self, after: Height, until: Height) -> Result<Page, CallError> {
        let request = pb::PageRequest {
            deployment: self.deployment(),
            after: after.number(),
            until: until.number(),
        };
        let ask = || async { Ok(self.stub().page(request.clone()).await?.into_inner()) };
        read_page(self.call(PAGE_BYTES, ask).await?.page)
    }

    async fn hand_over(&self, page: &Page) -> Result<Height, CallError> {
        let request = pb::EncodedPage {
            page: page.encode().into(),
        };
        let send = || async { Ok(self.stub().hand_over(request.clone()).await?.into_inner()) };
        Ok(Height::new(self.call(PAGE_BYTES, send).await?.height))
    }

    async fn epochs(&self) -> Result<EpochStatus, CallError> {
        self.learner.learn(&self.link).await
    }

    async fn report(&self, signed: &SignedReport) -> Result<(), CallError> {
        let request = pb::ReportRequest {
            proposal: Bytes::copy_from_slice(signed.report.proposal.as_bytes()),
            node: signed.report.node.number(),
            is_holding: signed.report.readiness == Readiness::Holding,
            signature: Bytes::copy_from_slice(&signed.signature),
        };
        let send = || async { Ok(self.stub().report(request.clone()).await?) };
        self.call(0, send).await.map(drop)
    }

    /// The handle has a connection to itself, which is kept for the next when it is dropped.
    fn metered(&self, meter: Meter) -> Result<Arc<dyn Chain>, CallError> {
        Ok(Arc::new(Self {
            link: self.pool.lend(Role::Chain, meter)?.into(),
            learner: self.learner.clone(),
            pool: self.pool.clone(),
            deployments: self.deployments.clone(),
        }))
    }
}
