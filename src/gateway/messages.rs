//! A put's receipt and a get's verdict, as the messages of `cito.v1.Client`, and back.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::details::{GetDetails, PutDetails};
use crate::base::byte_range::ByteRange;
use crate::base::{Height, Layer, NodeId, Position};
use crate::client::ledger::{Carried, Sent};
use crate::client::{Committed, Receipt, Retrieval, Unhelpful};
use crate::coding::{Stall, Verdict};
use crate::protocol::put::NotCommitted;
use crate::protocol::{CallError, Cause, Certificate};
use crate::transport::messages::{commitment_field, read_commitment};
use crate::transport::pb::get_response::Outcome;
use crate::transport::status::tame;
use crate::transport::{frames, pb};

/// The answer to a put.
pub(super) fn put_response(receipt: Receipt, details: Option<PutDetails>) -> pb::PutResponse {
    let nodes = receipt.sent.values().map(|sent| pb::NodeBytes {
        root: sent.root,
        secure_symbols: sent.secure.symbols,
        secure_proofs: sent.secure.proofs,
        valid_symbols: sent.valid.symbols,
        valid_proofs: sent.valid.proofs,
        votes: sent.votes,
        wire: sent.wire,
    });
    let mut response = pb::PutResponse {
        commitment: commitment_field(receipt.commitment),
        votes: receipt.votes as u32,
        chain_wire: receipt.chain_wire,
        nodes: nodes.collect(),
        lingered_microseconds: receipt.lingered.as_micros() as u64,
        details: details.as_ref().map(PutDetails::message),
        ..Default::default()
    };
    match receipt.committed {
        Ok(Committed {
            certificate,
            height,
        }) => {
            response.certificate = certificate.encode().into();
            response.height = height.number();
        }
        Err(reason) => response.reason = reason.to_string(),
    }
    response
}

/// What an answer to a put claims, unchecked.
pub(super) fn read_receipt(response: pb::PutResponse) -> Result<Receipt, CallError> {
    let sent = response.nodes.iter().map(|node| Sent {
        root: node.root,
        secure: Carried {
            symbols: node.secure_symbols,
            proofs: node.secure_proofs,
        },
        valid: Carried {
            symbols: node.valid_symbols,
            proofs: node.valid_proofs,
        },
        votes: node.votes,
        wire: node.wire,
    });
    let committed = match Height::of_entry(response.height) {
        Some(height) => Ok(Committed {
            certificate: Certificate::decode(response.certificate)?,
            height,
        }),
        None => Err(NotCommitted::Reported(tame(&response.reason))),
    };
    Ok(Receipt {
        commitment: read_commitment(&response.commitment)?,
        committed,
        votes: response.votes as usize,
        sent: sent.collect(),
        chain_wire: response.chain_wire,
        lingered: Duration::from_micros(response.lingered_microseconds),
    })
}

/// How a request names one or more bytes of a block.
pub(super) fn part_field(part: &Range<usize>) -> pb::ByteRange {
    pb::ByteRange {
        first: part.start as u64,
        last: part.end as u64 - 1,
    }
}

/// The bytes that a request names of a block of `length`.
pub(super) fn read_part(field: pb::ByteRange, length: usize) -> Result<Range<usize>, CallError> {
    let pb::ByteRange { first, last } = field;
    let part = ByteRange::Between { first, last }.within(length);
    part.map_err(|error| Cause::Invalid.because(error))
}

fn nodes_field(nodes: &[NodeId]) -> Vec<u32> {
    nodes.iter().map(|node| node.number()).collect()
}

/// Whom the first message of an answer blames, of so many `nodes`.
pub(super) fn read_unhelpful(first: &pb::GetResponse, nodes: usize) -> Unhelpful {
    let read = |field: &[u32]| {
        let claimed = field.iter().copied().map(NodeId::new);
        let real: BTreeSet<_> = claimed.filter(|node| node.position() < nodes).collect();
        Vec::from_iter(real)
    };
    Unhelpful {
        silent: read(&first.silent),
        lacking: read(&first.lacking),
        caught: read(&first.caught),
    }
}

/// The answer to a get: one message with the outcome, then the block, the excerpt or the proof in
/// pieces, and then any witness.
pub(super) fn get_responses(
    retrieval: Retrieval,
    with_details: bool,
) -> impl Iterator<Item = pb::GetResponse> {
    let unhelpful = retrieval.unhelpful();
    let mut first = pb::GetResponse {
        caught: nodes_field(&unhelpful.caught),
        wire: retrieval.fetched_in_all().wire,
        expired: retrieval.expired,
        details: with_details.then(|| GetDetails::message(&retrieval)),
        ..Default::default()
    };
    let (outcome, data) = match retrieval.verdict {
        _ if let Some(bundle) = retrieval.grounds.excerpt => (
            Outcome::Excerpt,
            [bundle.symbols, vec![bundle.proof]].concat(),
        ),
        Verdict::Block(block) => (Outcome::Retrieved, vec![block]),
        Verdict::IncorrectCoding(proof) => (Outcome::IncorrectCoding, vec![proof.encode().into()]),
        Verdict::Stalled(stall) => {
            first.silent = nodes_field(&unhelpful.silent);
            first.lacking = nodes_field(&unhelpful.lacking);
            first.layer = stall.layer.number();
            first.stopping_set = stall.stopping_set;
            first.short_by = stall.short_by.unwrap_or(0);
            first.link_bytes_per_second =
                (retrieval.slow_link).map_or(0, |link| link.bytes_per_second.get());
            (Outcome::Stalled, Vec::new())
        }
    };
    first.set_outcome(outcome);
    let pieces = data.into_iter().flat_map(frames::pieces);
    let rest = pieces.map(|data| pb::GetResponse {
        data,
        ..Default::default()
    });
    let witness = frames::pieces(retrieval.grounds.witness).map(|witness| pb::GetResponse {
        witness,
        ..Default::default()
    });
    std::iter::once(first).chain(rest).chain(witness)
}

/// The stall that the first message of an answer claims.
pub(super) fn read_stall(first: &pb::GetResponse) -> Stall {
    Stall {
        layer: Layer::new(first.layer),
        stopping_set: first.stopping_set.clone(),
        short_by: (first.short_by > 0).then_some(first.short_by),
    }
}
