//! The driver of the get machine: it fetches and verifies what it is told to, and then decodes.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::calls::CallTimes;
use super::ledger::{Carried, Fetched};
use super::retrieval::Retrieval;
use super::roster::Roster;
use crate::base::{ByNode, NodeId};
use crate::coding::{BundleError, Decoder, Excerpt, Header, Request, VerifiedBundle};
use crate::node::{FetchError, RemoteNode};
use crate::protocol::get::{Conduct, Get, GetAction, GetEvent};
use crate::protocol::{Cause, Deployment, SlowLink};
use crate::telemetry::metrics::{MALFORMED, METRICS, ROOT_MISMATCH};
use crate::transport::{Meter, contained, joined, offload, sleep_until_some};

/// Whom a retrieval asks.
pub(super) struct Sources {
    /// Distinct nodes, the first ones first.
    pub order: Vec<NodeId>,
    /// Others, for when those are not enough.
    pub reserve: Vec<NodeId>,
    /// How long an empty call takes on the client's link, as far as that is known.
    pub latency: Duration,
    /// When it makes do with what has come, however the fetches move.
    pub limit: Option<Duration>,
}

type Reply = Result<Vec<VerifiedBundle>, FetchError>;

/// One retrieval's connections and symbols. Dropping it ends all of its calls.
pub(super) struct Retriever<'a> {
    roster: &'a Roster<'a>,
    deployment: &'a Arc<Deployment>,
    header: &'a Header,
    /// What will do in place of the whole block.
    excerpt: Option<Box<dyn Excerpt>>,
    started: Instant,
    decoder: Box<dyn Decoder>,
    /// Each with what cuts it off. One that was cut off is not reported.
    fetches: JoinSet<(NodeId, CancellationToken, Option<Reply>)>,
    cutters: BTreeMap<NodeId, CancellationToken>,
    /// The sibling of every node's meter.
    flow: Meter,
    lacking: Vec<NodeId>,
    /// How many fetches have ended for being too slow.
    timeouts: usize,
    /// Without `wire`, which the meters hold until the end.
    fetched: ByNode<Fetched>,
    meters: ByNode<Meter>,
    calls: CallTimes,
    /// For each open fetch, the bytes that its node had sent before it.
    heard_before: BTreeMap<NodeId, u64>,
}

impl<'a> Retriever<'a> {
    /// Prepares to retrieve the block with this header. Nothing is asked for yet.
    pub fn new(roster: &'a Roster, deployment: &'a Arc<Deployment>, header: &'a Header) -> Self {
        let nodes = roster.sources();
        let flow = Meter::default();
        Self {
            roster,
            deployment,
            header,
            excerpt: None,
            started: Instant::now(),
            decoder: deployment.coding().decoder(header.clone()),
            fetches: JoinSet::new(),
            lacking: Vec::new(),
            timeouts: 0,
            fetched: ByNode::filled(nodes, Fetched::default()),
            heard_before: BTreeMap::new(),
            meters: (0..nodes).map(|_| flow.sibling()).collect(),
            calls: CallTimes::new(nodes),
            cutters: BTreeMap::new(),
            flow,
        }
    }

    /// Has it make do with these bytes of the block, where the coding allows that.
    pub fn content_with(mut self, part: Option<Range<usize>>) -> Self {
        let coding = self.deployment.coding();
        self.excerpt = part.and_then(|bytes| coding.excerpt(self.header, bytes));
        if let Some(excerpt) = &self.excerpt {
            self.decoder = excerpt.decoder();
        }
        self
    }

    /// Runs the machine. What it comes to is by the roster's sources.
    pub async fn run(mut self, sources: Sources) -> Retrieval {
        let stock = self.roster.stock.clone();
        let picker = match &self.excerpt {
            Some(excerpt) => excerpt.picker(stock),
            None => self.deployment.coding().picker(self.header, stock),
        };
        let nodes = self.roster.sources();
        let timing = self.roster.members.pool.connector().timing;
        let mut get = Get::new(picker, nodes, sources.order, self.header.length(), timing)
            .with_reserve(sources.reserve)
            .with_latency(sources.latency);
        'fetching: loop {
            while let Some(action) = get.poll_action(self.started.elapsed()) {
                match action {
                    GetAction::Fetch(request) => self.fetch(request),
                    GetAction::Cancel(node) => self.cut_off(node),
                    GetAction::Decode => break 'fetching,
                }
            }
            let timer = get.poll_timeout().into_iter().chain(sources.limit).min();
            let event = match self.next_reply(timer).await {
                Some((node, Ok(bundles))) => {
                    let bytes = self.take(node, &bundles);
                    get.note_answer(node, bytes, self.started.elapsed());
                    GetEvent::Served(node)
                }
                Some((node, Err(error))) => {
                    let event = self.judge(node, &error);
                    self.count_failure(node, &event);
                    event
                }
                None if timer == sources.limit => break,
                None => GetEvent::Timeout,
            };
            get.note_moved(self.flow.moved_in_all());
            get.handle(event, self.started.elapsed());
        }
        self.decode(get.slow_nodes(), get.into_conduct()).await
    }

    fn fetch(&mut self, Request { node, manifests }: Request) {
        let (pool, number) = self.roster.locate(node);
        let pool = pool.clone();
        let deployment = self.deployment.clone();
        let meter = self.meters[node].clone();
        self.heard_before.insert(node, meter.heard());
        let header = self.header.clone();
        let fetching = async move {
            let lend = || RemoteNode::lent(&pool, &deployment, number, meter.clone());
            let remote = lend()?;
            match remote.fetch(&header, &manifests).await {
                Err(FetchError::Call(error)) if remote.was_stale(&error) => {
                    lend()?.fetch(&header, &manifests).await
                }
                reply => reply,
            }
        };
        let cutter = CancellationToken::new();
        self.calls.open(node, self.started.elapsed());
        self.cutters.insert(node, cutter.clone());
        self.fetches.spawn(async move {
            let reply = cutter.run_until_cancelled(contained(fetching)).await;
            (node, cutter, reply)
        });
    }

    /// Ends the count of a node's open fetch, and returns the bytes that the node sent during it.
    fn end_count(&mut self, node: NodeId) -> u64 {
        let before = self.heard_before.remove(&node);
        before.map_or(0, |before| self.meters[node].heard() - before)
    }

    fn cut_off(&mut self, node: NodeId) {
        self.cutters[&node].cancel();
        self.calls.close(node, self.started.elapsed());
        self.fetched[node].unfinished += self.end_count(node);
    }

    /// Counts an answer that gave no symbols. A short refusal is a whole answer, and so is framing.
    fn count_failure(&mut self, node: NodeId, event: &GetEvent) {
        let bytes = self.end_count(node);
        let is_refusal = self.lacking.last() == Some(&node) && bytes <= Meter::OVERHEAD_BYTES;
        match event {
            GetEvent::Caught(_) => self.fetched[node].rejected += bytes,
            GetEvent::Failed(_) if !is_refusal => self.fetched[node].unfinished += bytes,
            _ => {}
        }
    }

    /// `None` if the timer comes first.
    async fn next_reply(&mut self, timer: Option<Duration>) -> Option<(NodeId, Reply)> {
        loop {
            let ended = tokio::select! {
                biased;
                Some(ended) = self.fetches.join_next() => ended,
                () = sleep_until_some(self.started, timer) => return None,
            };
            if let (node, cutter, Some(reply)) = joined(ended).await
                && !cutter.is_cancelled()
            {
                self.calls.close(node, self.started.elapsed());
                return Some((node, reply));
            }
        }
    }

    /// Returns the bytes that the bundles have.
    fn take(&mut self, node: NodeId, bundles: &[VerifiedBundle]) -> u64 {
        self.end_count(node);
        let carried = &mut self.fetched[node].carried;
        let before = carried.total();
        let coding = self.deployment.coding();
        for bundle in bundles {
            self.decoder.add(bundle);
            let size = coding.bundle_size(bundle.manifest(), self.header.length());
            carried.add(Carried {
                symbols: size.symbols as u64,
                proofs: size.proof as u64,
            });
        }
        carried.total() - before
    }

    /// Tells a node that sent something wrong from one that sent nothing.
    fn judge(&mut self, id: NodeId, error: &FetchError) -> GetEvent {
        let commitment = self.header.commitment();
        let node = id.number();
        let label = match error {
            FetchError::Instead(held) => return GetEvent::Redirected(id, held.clone()),
            FetchError::Unverified(BundleError::Mismatch | BundleError::Fingerprint) => {
                ROOT_MISMATCH
            }
            FetchError::Unverified(_) => MALFORMED,
            FetchError::Call(call) if call.cause == Cause::BadAnswer => MALFORMED,
            FetchError::Call(call) => {
                match call.cause {
                    Cause::NotFound => self.lacking.push(id),
                    Cause::TimedOut => self.timeouts += 1,
                    _ => {}
                }
                tracing::debug!(%commitment, node, "served nothing: {error}");
                return GetEvent::Failed(id);
            }
        };
        METRICS.rejected_bundles.add(label, 1);
        tracing::info!(%commitment, node, "caught serving bad data: {error}");
        GetEvent::Caught(id)
    }

    /// The link at the rate of all fetches, if more timed out than nodes may be faulty.
    fn slow_link(&self) -> Option<SlowLink> {
        let rate = self.flow.moved_in_all() as f64 / self.started.elapsed().as_secs_f64();
        let is_slow = rate < self.roster.members.pool.connector().timing.slowest_rate();
        let is_everyone = self.timeouts > self.deployment.thresholds().faulty();
        SlowLink::at(rate as u64).filter(|_| is_slow && is_everyone)
    }

    async fn decode(mut self, slow: Vec<NodeId>, conduct: ByNode<Conduct>) -> Retrieval {
        self.fetches.shutdown().await;
        let fetching = self.started.elapsed();
        // A link that has carried one node's whole answer is not to blame.
        let has_answer = conduct.values().any(|&conduct| conduct == Conduct::Served);
        let slow_link = self.slow_link().filter(|_| !has_answer);
        for node in self.fetched.keys() {
            self.fetched[node].unfinished += self.end_count(node);
        }
        let decoder = self.decoder;
        let decoded = offload(move || decoder.finish()).await;
        let fetched = self.fetched.iter().map(|(node, &fetched)| Fetched {
            wire: self.meters[node].bytes(),
            ..fetched
        });
        Retrieval {
            verdict: decoded.verdict,
            grounds: decoded.grounds,
            origins: decoded.origins,
            conduct,
            fetched: fetched.collect(),
            from_leavers: Fetched::default(),
            slow,
            lacking: self.lacking,
            chain_wire: 0,
            invalid_at: None,
            expired: false,
            slow_link,
            calls: self.calls,
            fetching,
            decoding: self.started.elapsed() - fetching,
        }
    }
}
