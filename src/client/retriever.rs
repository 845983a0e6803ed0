//! Retrieval: ask a few nodes, verify what they send, and widen the request until the tree peels or
//! every node has been heard.

use std::collections::VecDeque;

use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::handle::{Client, MAX_OPEN_CALLS};
use super::ledger::{Carried, Fetched};
use crate::base::{NodeId, Sampler};
use crate::chain::remote::ChainClient;
use crate::coding::cit::decoder::{Decoded, Decoder, Origin, Progress, Verdict};
use crate::coding::cit::selection::select;
use crate::coding::cit::{Batch, Commitment, VerifiedBundle};
use crate::node::honest::rejection_cause;
use crate::node::remote::NodeClient;
use crate::protocol::Certificate;
use crate::telemetry::metrics::METRICS;
use crate::transport::link::Meter;
use crate::transport::{CallError, Cause, offload};

/// The most bytes that one round asks for, over all its copies of what is missing.
const ROUND_BYTES: usize = 1 << 30;

/// What a node did when it was asked for symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Service {
    NotAsked,
    Served,
    /// It sent something that does not verify.
    Caught,
    /// It sent nothing, or nothing in time.
    Silent,
}

#[derive(Debug, Clone)]
pub struct Retrieval {
    pub verdict: Verdict,
    /// For each layer, how each symbol was come by. Empty if the chain had a proof already.
    pub origins: Vec<Vec<Origin>>,
    pub services: Vec<Service>,
    pub fetched: Vec<Fetched>,
    pub chain_wire: u64,
    /// Where the chain marked the block invalid, if it has.
    pub invalid_at: Option<u64>,
}

impl Retrieval {
    pub fn caught(&self) -> Vec<NodeId> {
        (0..)
            .zip(&self.services)
            .filter(|(_, service)| **service == Service::Caught)
            .map(|(node, _)| node)
            .collect()
    }
}

impl Client {
    /// Takes the header from the chain and the block from the nodes, in an order that `seed` sets.
    /// A proof of incorrect coding is sent to the chain.
    pub async fn retrieve(
        &self,
        commitment: Commitment,
        seed: u64,
    ) -> Result<Retrieval, CallError> {
        let (started, chain) = (Instant::now(), ChainClient::new(&self.network)?);
        let (record, _) = chain.record(commitment).await?;
        let mut retrieval = match chain.proof(&record).await? {
            Some(proof) => Retrieval {
                invalid_at: record.invalid_at,
                ..self.blank(Verdict::IncorrectCoding(proof.into()))
            },
            None => {
                let mut order: Vec<NodeId> = self.network.deployment.plan().node_ids().collect();
                Sampler::new(seed, "retrieval order", 0).shuffle(&mut order);
                order.sort_by_key(|&node| !record.certificate.is_signed_by(node));
                self.retrieve_from(&record.certificate, order).await
            }
        };
        match &retrieval.verdict {
            Verdict::Block(block) => tracing::info!(%commitment, bytes = block.len(), "retrieved"),
            Verdict::Stalled {
                layer,
                stopping_set,
            } => {
                METRICS.stalls.inc();
                tracing::info!(%commitment, layer, missing = stopping_set.len(), "stalled");
            }
            Verdict::IncorrectCoding(proof) if retrieval.invalid_at.is_none() => {
                METRICS.convictions.inc();
                // The verdict stands on the proof. If the chain misses it, the next retriever sends one.
                let marked = chain.convict(proof).await;
                retrieval.invalid_at = marked.inspect_err(|error| tracing::warn!(%commitment, "the chain did not take the proof: {error}")).ok();
            }
            Verdict::IncorrectCoding(_) => {}
        }
        let total = Fetched::sum(&retrieval.fetched);
        METRICS
            .payload_bytes
            .add("retrieval", total.carried.total());
        METRICS.wire_bytes.add("retrieval", total.wire);
        METRICS.wire_bytes.add("chain", chain.wire());
        METRICS.observe("get", started.elapsed());
        Ok(Retrieval {
            chain_wire: chain.wire(),
            ..retrieval
        })
    }

    fn blank(&self, verdict: Verdict) -> Retrieval {
        let nodes = self.network.deployment.plan().thresholds.nodes();
        let (services, fetched) = (
            vec![Service::NotAsked; nodes],
            vec![Fetched::default(); nodes],
        );
        Retrieval {
            verdict,
            origins: Vec::new(),
            services,
            fetched,
            chain_wire: 0,
            invalid_at: None,
        }
    }

    /// Retrieves from these nodes alone, the first ones first.
    pub async fn retrieve_from(&self, certificate: &Certificate, nodes: Vec<NodeId>) -> Retrieval {
        let (plan, header) = (self.network.deployment.plan(), &certificate.header);
        let mut gathering = Gathering {
            client: self,
            certificate,
            known: Progress::new(&plan.coding),
            decoder: Decoder::new(plan.coding.clone(), header.clone()),
            queue: nodes.into(),
            calls: JoinSet::new(),
            services: vec![Service::NotAsked; plan.thresholds.nodes()],
            carried: vec![Carried::default(); plan.thresholds.nodes()],
            meters: plan.node_ids().map(|_| Meter::default()).collect(),
        };
        gathering.gather().await;
        let Gathering {
            decoder,
            services,
            carried,
            meters,
            ..
        } = gathering;
        let Decoded { verdict, origins } = offload(move || decoder.finish()).await;
        let fetched = carried
            .into_iter()
            .zip(meters)
            .map(|(carried, meter)| Fetched {
                carried,
                wire: meter.bytes(),
            })
            .collect();
        Retrieval {
            origins,
            services,
            fetched,
            ..self.blank(verdict)
        }
    }
}

type Reply = (NodeId, usize, Result<Vec<VerifiedBundle>, CallError>);

struct Gathering<'a> {
    client: &'a Client,
    certificate: &'a Certificate,
    known: Progress<'a>,
    decoder: Decoder,
    /// The nodes that may be asked: not those with a call open, and not those that have failed.
    queue: VecDeque<NodeId>,
    /// Each says which node answered, and in which round it was asked.
    calls: JoinSet<Reply>,
    services: Vec<Service>,
    carried: Vec<Carried>,
    meters: Vec<Meter>,
}

impl Gathering<'_> {
    /// Each round asks for what is missing twice as many times over as the last, so that f slow or
    /// lying nodes cost about log f rounds. Late calls stay open, and still count when they end.
    async fn gather(&mut self) {
        let length = self.certificate.header.length();
        let most_copies = (ROUND_BYTES / length.max(1)).clamp(2, MAX_OPEN_CALLS);
        for round in 0.. {
            let mut pending = self.ask(round, (1 << round.min(16)).min(most_copies));
            if self.calls.is_empty() {
                break;
            }
            let patience = Instant::now() + self.client.network.timing.patience(length);
            // With nobody new to ask, there is only waiting for a late call to end.
            let mut waiting = pending == 0;
            while (waiting || pending > 0) && !self.known.is_complete() {
                let joined = if waiting {
                    self.calls.join_next().await
                } else {
                    timeout_at(patience, self.calls.join_next())
                        .await
                        .ok()
                        .flatten()
                };
                let Some(joined) = joined else { break };
                waiting = false;
                if let Ok((node, asked_in, reply)) = joined {
                    pending -= usize::from(asked_in == round);
                    self.take(node, reply);
                }
            }
            if self.known.is_complete() {
                break;
            }
        }
        self.calls.shutdown().await;
    }

    /// Starts `copies` selections, each enough by itself. Returns the number of calls.
    fn ask(&mut self, round: usize, copies: usize) -> usize {
        let (network, before) = (&self.client.network, self.calls.len());
        for _ in 0..copies {
            let room = MAX_OPEN_CALLS - self.calls.len();
            if room == 0 || self.queue.is_empty() {
                break;
            }
            let mut requests = select(
                network.deployment.plan(),
                self.certificate.tier.into(),
                &self.known,
                &mut self.queue,
            );
            requests
                .drain(room.min(requests.len())..)
                .rev()
                .for_each(|(node, _)| self.queue.push_front(node));
            for (node, symbols) in requests {
                let (peer, header) = (
                    NodeClient::new(network, node, self.meters[node as usize].clone()),
                    self.certificate.header.clone(),
                );
                if self.services[node as usize] == Service::NotAsked {
                    self.services[node as usize] = Service::Silent;
                }
                self.calls.spawn(async move {
                    (
                        node,
                        round,
                        async { peer?.fetch(&header, Batch::group(&symbols, false)).await }.await,
                    )
                });
            }
        }
        self.calls.len() - before
    }

    fn take(&mut self, node: NodeId, reply: Result<Vec<VerifiedBundle>, CallError>) {
        let (shape, header) = (
            self.client.network.deployment.shape(),
            &self.certificate.header,
        );
        match reply {
            Ok(bundles) => {
                for bundle in &bundles {
                    let batch = bundle.batch();
                    batch.ids().for_each(|id| self.known.learn(id));
                    self.decoder.add(bundle);
                    let (symbols, proofs) = (
                        batch.symbol_bytes(shape, header.length()) as u64,
                        batch.proof_bytes(shape) as u64,
                    );
                    self.carried[node as usize].add(Carried { symbols, proofs });
                }
                self.services[node as usize] = Service::Served;
                self.queue.push_front(node);
            }
            Err(error) if error.cause == Cause::BadAnswer => {
                METRICS.rejected_bundles.add(rejection_cause(&error), 1);
                tracing::info!(commitment = %header.commitment(), node, "caught serving bad data: {error}");
                self.services[node as usize] = Service::Caught;
            }
            Err(error) => {
                tracing::debug!(commitment = %header.commitment(), node, "served nothing: {error}")
            }
        }
    }
}
