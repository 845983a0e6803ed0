//! Getting a block through the gateway, and holding it against the chain.

use std::ops::Range;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use tokio::time::Instant;
use tonic::Status;

use super::details::GetDetails;
use super::messages::{part_field, read_stall, read_unhelpful};
use super::remote::RemoteGateway;
use super::results::{GetTimes, Got};
use crate::base::byte_range::ByteRange;
use crate::base::{Commitment, EpochNumber, Time};
use crate::client::Unhelpful;
use crate::coding::{Coding, Header, Listing, Stall, Verdict};
use crate::protocol::chain_rules::Record;
use crate::protocol::{CallError, Cause, Deployment, SlowLink};
use crate::transport::messages::{commitment_field, deployment_field};
use crate::transport::pb::get_response::Outcome;
use crate::transport::{frames, offload, pb};

/// What a get asks for. The default is the whole block, and no details.
#[derive(Debug, Clone, Copy, Default)]
pub struct Wanted {
    /// Only these bytes. The get fails with [`Cause::Invalid`] if the block has none of them.
    pub range: Option<ByteRange>,
    /// The gateway's account of its retrieval too.
    pub details: bool,
}

/// The gateway's answer to a get, unchecked.
struct GetAnswer {
    first: pb::GetResponse,
    /// The block, the excerpt or the proof.
    data: Bytes,
    witness: Bytes,
}

impl RemoteGateway {
    /// Gets a block. A block is held against the chain's header, and a proof is verified. Where the
    /// chain has a proof, that stands, whatever the gateway says.
    pub async fn get(&self, commitment: Commitment) -> Result<Got, CallError> {
        self.get_with(commitment, Wanted::default()).await
    }

    /// The same, for what is `wanted`.
    pub async fn get_with(&self, commitment: Commitment, wanted: Wanted) -> Result<Got, CallError> {
        let started = Instant::now();
        let (record, now) = self.chain.record(commitment).await?;
        if let Some(convicted) = self.convicted(&record, now, started).await? {
            return Ok(convicted);
        }
        let got = self.ask(record, now, started, wanted).await;
        if got
            .as_ref()
            .is_ok_and(|got| !matches!(got.verdict, Verdict::Stalled(_)))
        {
            return got;
        }
        // The block may have been convicted meanwhile, or have expired.
        let Ok((record, now)) = self.chain.record(commitment).await else {
            return got;
        };
        match self.convicted(&record, now, started).await? {
            Some(convicted) => Ok(convicted),
            None => got.map(|got| Got {
                expired: self.has_expired(&record, now),
                ..got
            }),
        }
    }

    /// The epoch of a block of `deployment`, and the current one's size if that is a later one.
    fn place_of(&self, deployment: &Deployment) -> (EpochNumber, Option<usize>) {
        let register = self.deployments.register();
        let epoch = register.epoch_of(deployment).number;
        let current = register.current();
        let nodes = current.deployment.thresholds().nodes();
        (epoch, (epoch < current.number).then_some(nodes))
    }

    /// The outcome that the chain's own proof gives to a get that `started` then, if it has one.
    async fn convicted(
        &self,
        record: &Record,
        now: Time,
        started: Instant,
    ) -> Result<Option<Got>, CallError> {
        let proof = self.chain.conviction(record).await?;
        let (epoch, later_nodes) =
            self.place_of(&*self.deployments.of(&record.certificate.header)?);
        Ok(proof.map(|proof| Got {
            epoch,
            later_nodes,
            verdict: Verdict::IncorrectCoding(proof.into()),
            part: None,
            witness: Bytes::new(),
            record: record.clone(),
            expired: self.has_expired(record, now),
            unhelpful: Unhelpful::default(),
            wire: 0,
            slow_link: None,
            details: None,
            times: GetTimes {
                looked_up: started.elapsed(),
                answered: None,
                checked: started.elapsed(),
            },
        }))
    }

    async fn ask(
        &self,
        record: Record,
        now: Time,
        started: Instant,
        wanted: Wanted,
    ) -> Result<Got, CallError> {
        let looked_up = started.elapsed();
        let header = record.certificate.header.clone();
        let deployment = self.deployments.of(&header)?;
        let (epoch, later_nodes) = self.place_of(&deployment);
        let nodes = later_nodes.unwrap_or(deployment.thresholds().nodes());
        let part = wanted.range.map(|range| range.within(header.length()));
        let part = part.transpose().map_err(|it| Cause::Invalid.because(it))?;
        let receive = || self.receive(deployment.coding(), &header, &part, wanted.details);
        let answer = self.call(&self.link, header.length(), receive).await?;
        let answered = started.elapsed();
        let details = GetDetails::read(&answer.first, &deployment, nodes, answered - looked_up);

        let unhelpful = read_unhelpful(&answer.first, nodes);
        let wire = answer.first.wire;
        let slow_link = SlowLink::at(answer.first.link_bytes_per_second);
        let witness = answer.witness.clone();
        let asked = part.clone();
        let Some(verdict) = offload(move || verify(&deployment, &header, asked, answer)).await
        else {
            return Err(Cause::BadAnswer
                .because("what the client service sent does not match the chain's header"));
        };
        Ok(Got {
            verdict,
            part,
            epoch,
            later_nodes,
            witness,
            expired: self.has_expired(&record, now),
            record,
            unhelpful,
            wire,
            slow_link,
            details,
            times: GetTimes {
                looked_up,
                answered: Some(answered),
                checked: started.elapsed(),
            },
        })
    }

    /// Reads no more than an answer about this header can have.
    async fn receive(
        &self,
        coding: &dyn Coding,
        header: &Header,
        part: &Option<Range<usize>>,
        with_details: bool,
    ) -> Result<GetAnswer, CallError> {
        let length = header.length();
        let excerpt = part.clone().and_then(|part| coding.excerpt(header, part));
        let of_excerpt = excerpt.map_or(0, |excerpt| excerpt.body_bytes());
        let most_data = length.max(coding.largest_proof(length)).max(of_excerpt);
        let most_witness = coding.largest_witness(length);
        let request = pb::GetRequest {
            deployment: deployment_field(&self.deployments.first()),
            commitment: commitment_field(header.commitment()),
            with_details,
            range: part.as_ref().map(part_field),
        };
        let mut parts = self.stub().get(request).await?.into_inner();
        let first = parts.message().await?.unwrap_or_default();

        let mut witness = Vec::new();
        let set_witness_aside = |part: Result<pb::GetResponse, Status>| {
            let part = part?;
            if witness.len() + part.witness.len() > most_witness {
                return Err(Cause::BadAnswer.because("the client service sent too long a witness"));
            }
            witness.extend_from_slice(&part.witness);
            Ok(part.data)
        };
        let parts = stream::iter([Ok(first.clone())]).chain(parts);
        let data = frames::join(parts.map(set_witness_aside), most_data).await;
        Ok(GetAnswer {
            first,
            data: data.map_err(CallError::in_answer)?,
            witness: witness.into(),
        })
    }
}

/// The verdict that an answer claims, unless its `data` does not bear that out under `header`. Of a
/// block it has only the `part` that was asked for.
fn verify(
    deployment: &Deployment,
    header: &Header,
    part: Option<Range<usize>>,
    answer: GetAnswer,
) -> Option<Verdict> {
    let GetAnswer {
        first,
        data,
        witness,
    } = answer;
    match first.outcome() {
        Outcome::Retrieved => {
            let holds = deployment
                .coding()
                .is_block_of(header, data.clone(), &witness);
            // Copied, since a slice would keep the whole block in memory.
            let cut = |part| Bytes::copy_from_slice(&data[part]);
            holds.then(|| Verdict::Block(part.map_or(data.clone(), cut)))
        }
        Outcome::Excerpt => {
            let excerpt = deployment.coding().excerpt(header, part?)?;
            excerpt.read(data).map(Verdict::Block)
        }
        Outcome::IncorrectCoding => {
            let proof = deployment.read_proof_against(header, data)?;
            Some(Verdict::IncorrectCoding(proof.into()))
        }
        Outcome::Stalled => {
            let stall = read_stall(&first);
            could_stall_at(deployment.coding(), &stall).then_some(Verdict::Stalled(stall))
        }
        Outcome::Unspecified => None,
    }
}

/// Whether a stall names some symbols, in order, that the coding has.
fn could_stall_at(coding: &dyn Coding, stall: &Stall) -> bool {
    let missing = &stall.stopping_set;
    let last = Listing {
        layer: stall.layer.number(),
        indices: missing.last().copied().into_iter().collect(),
    };
    missing.is_sorted_by(|a, b| a < b)
        && stall
            .short_by
            .is_none_or(|short| short as usize <= missing.len())
        && coding.manifest(last).is_ok()
}
