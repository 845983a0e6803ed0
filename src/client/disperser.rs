//! The driver of the put machine: it sends, checks votes and calls the chain when it is told to.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::ledger::Sent;
use super::receipt::{Committed, Dispersal, Receipt};
use super::supply::Supply;
use super::upload::Uploader;
use crate::base::sync::lock;
use crate::base::{NodeId, Tier, Time};
use crate::chain::Chain;
use crate::coding::Header;
use crate::protocol::put::{Put, PutAction, PutEvent, PutOutcome, PutTerms, Upload};
use crate::protocol::{CallError, Cause, Certificate, Deployment, Tally, Timing, Vote};
use crate::telemetry::metrics::METRICS;
use crate::transport::{Connector, Meter, contained, joined, offload, sleep_until_some};

/// One dispersal's connections and votes. Dropping it ends all of its calls.
pub(super) struct Disperser {
    deployment: Arc<Deployment>,
    header: Header,
    timing: Timing,
    started: Instant,
    chain: Arc<dyn Chain>,
    chain_meter: Meter,
    uploader: Arc<Uploader>,
    sends: JoinSet<PutEvent>,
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
        connector: &Arc<Connector>,
        deployment: &Arc<Deployment>,
        chain: &dyn Chain,
        supply: Arc<dyn Supply>,
    ) -> Result<Self, CallError> {
        let header = supply.header().clone();
        let chain_meter = Meter::default();
        // Each round replaces this.
        let tally = Tally::new(header.clone(), Tier::CHEAPEST, Time::START);
        Ok(Self {
            deployment: deployment.clone(),
            header,
            timing: connector.timing,
            started: Instant::now(),
            chain: chain.metered(chain_meter.clone())?,
            chain_meter,
            uploader: Arc::new(Uploader::new(connector.clone(), deployment.clone(), supply)),
            sends: JoinSet::new(),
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
        on_progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<Dispersal, CallError> {
        let terms = PutTerms::new(&self.deployment, &self.header, self.timing);
        let mut put = Put::new(terms, recipients, tier);
        loop {
            while let Some(action) = put.poll_action() {
                match action {
                    PutAction::ReadClock => self.read_clock(),
                    PutAction::OpenRound { tier, deadline } => {
                        *lock(&self.tally) = Tally::new(self.header.clone(), tier, deadline)
                    }
                    PutAction::Send(upload) => self.send(upload),
                    PutAction::Verify(votes) => self.check(votes),
                    PutAction::Submit => self.submit(),
                    PutAction::CancelSends => self.sends.shutdown().await,
                    PutAction::Finish => return Ok(self.finish(put.into_outcome()?)),
                }
            }
            let event = self.next_event(put.poll_timeout()).await?;
            let ends_a_send = matches!(event, PutEvent::Answered(..));
            if let PutEvent::Answered(node, Ok(signature)) = &event {
                self.uploader.count_vote(*node, signature);
            }
            put.handle(event, self.started.elapsed());
            if ends_a_send {
                let (ended, all) = put.progress();
                on_progress(ended, all);
            }
        }
    }

    async fn next_event(&mut self, timer: Option<Duration>) -> Result<PutEvent, CallError> {
        tokio::select! {
            biased;
            Some(done) = self.errands.next() => done,
            Some(ended) = self.sends.join_next() => Ok(joined(ended).await),
            () = sleep_until_some(self.started, timer) => Ok(PutEvent::Timeout),
        }
    }

    fn read_clock(&mut self) {
        let chain = self.chain.clone();
        let reading = async move { Ok(PutEvent::Clock(chain.head().await?.now)) };
        self.errands.push(reading.boxed());
    }

    fn send(&mut self, upload: Upload) {
        let uploader = self.uploader.clone();
        self.sends.spawn(async move {
            PutEvent::Answered(upload.node, contained(uploader.send(upload)).await)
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
        let chain = self.chain.clone();
        let submitting = async move { Ok(PutEvent::Submitted(chain.submit(&certificate).await)) };
        self.errands.push(submitting.boxed());
    }

    fn certificate(&self) -> Option<Certificate> {
        lock(&self.tally).certificate(self.deployment.thresholds().nodes())
    }

    fn finish(self, outcome: PutOutcome) -> Dispersal {
        let collected = self.certificate();
        let committed = outcome.committed.map(|height| Committed {
            certificate: self.submitted.expect("a height comes only from a submit"),
            height,
        });
        let receipt = Receipt {
            commitment: self.header.commitment(),
            committed,
            votes: outcome.votes,
            sent: self.uploader.ledger(),
            chain_wire: self.chain_meter.bytes(),
        };
        report(&receipt, self.started.elapsed());
        Dispersal {
            receipt,
            answers: outcome.answers,
            collected,
            stages: outcome.stages,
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
            METRICS.puts.add("committed", 1);
            let height = committed.height.number();
            tracing::info!(%commitment, height, votes, wire = total.wire, "dispersed");
        }
        Err(reason) => {
            METRICS.puts.add("not_committed", 1);
            tracing::info!(%commitment, "not committed: {reason}");
        }
    }
}
