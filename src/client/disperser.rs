//! The driver of the put machine: it sends, checks votes and calls the chain when it is told to.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::calls::CallTimes;
use super::ledger::Sent;
use super::receipt::{Committed, Dispersal, Receipt};
use super::supply::Supply;
use super::upload::Uploader;
use crate::base::sync::lock;
use crate::base::{Height, NodeId, Tier, Time};
use crate::chain::Chain;
use crate::coding::Header;
use crate::protocol::put::{NotCommitted, Put, PutAction, PutEvent, PutOutcome, PutTerms, Upload};
use crate::protocol::{CallError, Cause, Certificate, Deployment, Tally, Timing, Vote};
use crate::telemetry::metrics::METRICS;
use crate::transport::pool::Pool;
use crate::transport::{Meter, contained, joined, offload, sleep_until_some};

/// How a put tells of its commit before it ends, and is told to end the other sends.
pub struct EarlyAnswer {
    committed: Option<oneshot::Sender<Receipt>>,
    end_of_sends: CancellationToken,
}

impl EarlyAnswer {
    /// With where the receipt arrives, as it stands at the commit. Unless that is dropped,
    /// later votes are not counted.
    pub fn new() -> (Self, oneshot::Receiver<Receipt>) {
        let (sender, receiver) = oneshot::channel();
        let early = Self {
            committed: Some(sender),
            end_of_sends: CancellationToken::new(),
        };
        (early, receiver)
    }

    fn is_awaited(&self) -> bool {
        self.committed.as_ref().is_some_and(|to| !to.is_closed())
    }

    /// Cancelling this ends the sends that are left after the commit.
    pub fn end_of_sends(&self) -> CancellationToken {
        self.end_of_sends.clone()
    }
}

/// One dispersal's connections and votes. Dropping it ends all of its calls.
pub(super) struct Disperser {
    deployment: Arc<Deployment>,
    header: Header,
    timing: Timing,
    started: Instant,
    /// Let go at the commit, so that a put that lingers holds no connection to it.
    chain: Option<Arc<dyn Chain>>,
    chain_meter: Meter,
    uploader: Arc<Uploader>,
    sends: JoinSet<PutEvent>,
    /// What cuts off the latest send to each node.
    cutters: BTreeMap<NodeId, CancellationToken>,
    calls: CallTimes,
    next_tick: Instant,
    early: EarlyAnswer,
    committed_at: Option<Instant>,
    /// The other actions that are under way. An error in one ends the put.
    errands: FuturesUnordered<BoxFuture<'static, Result<PutEvent, CallError>>>,
    /// The votes of the round, which a check adds to from another thread.
    tally: Arc<Mutex<Tally>>,
    /// The certificate that went to the chain last.
    submitted: Option<Certificate>,
}

impl Disperser {
    /// Prepares to disperse a block of `deployment`. Nothing is sent yet.
    pub fn new(
        pool: &Pool,
        deployment: &Arc<Deployment>,
        chain: &dyn Chain,
        supply: Arc<dyn Supply>,
        early: EarlyAnswer,
    ) -> Result<Self, CallError> {
        let header = supply.header().clone();
        let uploader = Uploader::new(pool.clone(), deployment.clone(), supply);
        // Calls to the chain wait behind the sends on the same link.
        let chain_meter = uploader.flow().sibling();
        // Each round replaces this.
        let tally = Tally::new(header.clone(), Tier::CHEAPEST, Time::START);
        Ok(Self {
            deployment: deployment.clone(),
            header,
            timing: pool.connector().timing,
            started: Instant::now(),
            chain: Some(chain.metered(chain_meter.clone())?),
            chain_meter,
            uploader: Arc::new(uploader),
            sends: JoinSet::new(),
            cutters: BTreeMap::new(),
            calls: CallTimes::new(deployment.thresholds().nodes()),
            next_tick: Instant::now(),
            early,
            committed_at: None,
            errands: FuturesUnordered::new(),
            tally: Arc::new(Mutex::new(tally)),
            submitted: None,
        })
    }

    /// Runs the machine to its end. An error means that the chain could not be used.
    pub async fn run(
        mut self,
        recipients: Vec<NodeId>,
        tier: Tier,
        on_step: &(dyn Fn(&Put) + Sync),
    ) -> Result<Dispersal, CallError> {
        let terms = PutTerms::new(&self.deployment, &self.header, self.timing);
        let mut put = Put::new(terms, recipients, tier);
        if self.early.is_awaited() {
            put.ignore_later_votes();
        }
        loop {
            while let Some(action) = put.poll_action() {
                match action {
                    PutAction::ReadClock => self.read_clock(),
                    PutAction::ReadClockAgain => self.read_clock_again(),
                    PutAction::OpenRound { tier, deadline } => {
                        *lock(&self.tally) = Tally::new(self.header.clone(), tier, deadline)
                    }
                    PutAction::Send(upload) => self.send(upload),
                    PutAction::Verify(votes) => self.check(votes),
                    PutAction::Submit => self.submit(),
                    PutAction::Cancel(node) => self.cutters[&node].cancel(),
                    PutAction::CancelSends => self.sends.shutdown().await,
                    PutAction::Finish => return Ok(self.finish(put.into_outcome()?)),
                }
            }
            let event = self.next_event(put.poll_timeout()).await?;
            if let PutEvent::Answered(node, Ok(signature)) = &event {
                self.uploader.count_vote(*node, signature);
            }
            let now = self.started.elapsed();
            if let PutEvent::Answered(node, _) = &event {
                self.calls.close(*node, now);
            }
            put.note_moved(self.uploader.flow().moved_in_all(), now);
            put.handle(event, now);
            if let (Some((height, votes)), None) = (put.committed(), self.committed_at) {
                self.tell_of_commit(height, votes);
            }
            on_step(&put);
        }
    }

    async fn next_event(&mut self, timer: Option<Duration>) -> Result<PutEvent, CallError> {
        let has_sends_left = self.committed_at.is_some() && !self.sends.is_empty();
        tokio::select! {
            biased;
            Some(done) = self.errands.next() => done,
            Some(ended) = self.sends.join_next() => Ok(joined(ended).await),
            () = self.early.end_of_sends.cancelled(), if has_sends_left => Ok(PutEvent::Enough),
            () = sleep_until(self.next_tick) => {
                self.next_tick = Instant::now() + self.timing.tick() / 4;
                Ok(PutEvent::Tick)
            }
            () = sleep_until_some(self.started, timer) => Ok(PutEvent::Timeout),
        }
    }

    fn chain(&self) -> Arc<dyn Chain> {
        let chain = self.chain.clone();
        chain.expect("the machine does not call the chain after the commit")
    }

    fn read_clock(&mut self) {
        let chain = self.chain();
        let reading = async move { Ok(PutEvent::Clock(chain.head().await?.now)) };
        self.errands.push(reading.boxed());
    }

    fn read_clock_again(&mut self) {
        let chain = self.chain();
        let reading = async move {
            let time = chain.head().await.map(|head| head.now);
            Ok(time.map_or(PutEvent::NoClock, PutEvent::Clock))
        };
        self.errands.push(reading.boxed());
    }

    fn send(&mut self, upload: Upload) {
        let uploader = self.uploader.clone();
        let cutter = CancellationToken::new();
        self.calls.open(upload.node, self.started.elapsed());
        self.cutters.insert(upload.node, cutter.clone());
        self.sends.spawn(async move {
            let sending = cutter.run_until_cancelled(contained(uploader.send(upload)));
            let cut_off = || Err(Cause::TimedOut.because("it was too slow, and others waited"));
            PutEvent::Answered(upload.node, sending.await.unwrap_or_else(cut_off))
        });
    }

    fn check(&mut self, votes: Vec<Vote>) {
        let deployment = self.deployment.clone();
        let tally = self.tally.clone();
        let checking = offload(move || {
            let committee = deployment
                .committee()
                .map_err(|error| Cause::Invalid.because(error))?;
            let bad = lock(&tally).check(committee, votes);
            if !bad.is_empty() {
                METRICS.votes.add("bad", bad.len() as u64);
            }
            Ok(PutEvent::Verified { bad })
        });
        self.errands.push(checking.boxed());
    }

    fn submit(&mut self) {
        let certificate = self
            .certificate()
            .expect("the machine submits only with good votes");
        self.submitted = Some(certificate.clone());
        let chain = self.chain();
        let submitting = async move { Ok(PutEvent::Submitted(chain.submit(&certificate).await)) };
        self.errands.push(submitting.boxed());
    }

    fn certificate(&self) -> Option<Certificate> {
        lock(&self.tally).certificate(self.deployment.thresholds().nodes())
    }

    fn tell_of_commit(&mut self, height: Height, votes: usize) {
        self.chain = None;
        self.committed_at = Some(Instant::now());
        METRICS.puts.add("committed", 1);
        if self.early.is_awaited()
            && let Some(committed) = self.early.committed.take()
        {
            _ = committed.send(self.receipt(Ok(height), votes));
        }
    }

    fn receipt(&self, committed: Result<Height, NotCommitted>, votes: usize) -> Receipt {
        let committed = committed.map(|height| Committed {
            certificate: self
                .submitted
                .clone()
                .expect("only a submit gives a height"),
            height,
        });
        Receipt {
            commitment: self.header.commitment(),
            committed,
            votes,
            sent: self.uploader.ledger(),
            chain_wire: self.chain_meter.bytes(),
            lingered: self.committed_at.map_or(Duration::ZERO, |at| at.elapsed()),
        }
    }

    fn finish(mut self, outcome: PutOutcome) -> Dispersal {
        self.chain = None;
        let collected = self.certificate();
        let receipt = self.receipt(outcome.committed, outcome.votes);
        report(&receipt, self.started.elapsed());
        Dispersal {
            receipt,
            answers: outcome.answers,
            collected,
            stages: outcome.stages,
            calls: self.calls,
        }
    }
}

/// Writes a finished put to the metrics and the log.
fn report(receipt: &Receipt, took: Duration) {
    let total = Sent::sum(receipt.sent.values());
    METRICS.payload_bytes.add("root", total.root);
    METRICS.payload_bytes.add("secure", total.secure.total());
    METRICS.payload_bytes.add("valid", total.valid.total());
    METRICS.payload_bytes.add("votes", total.votes);
    METRICS.wire_bytes.add("dispersal", total.wire);
    METRICS.wire_bytes.add("chain", receipt.chain_wire);
    METRICS.votes.add("good", receipt.votes as u64);
    METRICS.observe("put", took);
    let Receipt {
        commitment, votes, ..
    } = *receipt;
    match &receipt.committed {
        Ok(committed) => {
            let height = committed.height.number();
            tracing::info!(%commitment, height, votes, wire = total.wire, "dispersed");
        }
        Err(reason) => {
            METRICS.puts.add("not_committed", 1);
            tracing::info!(%commitment, "not committed: {reason}");
        }
    }
}
