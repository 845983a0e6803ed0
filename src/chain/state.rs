//! What the chain does, apart from gRPC: it keeps the log and the clock, and says how it is.

use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use tokio::sync::SetOnce;
use tokio::time::timeout;

use super::clock::{Bearings, Clock, Running};
use super::seam::ChainStatus;
use crate::base::sync::lock;
use crate::base::{Commitment, EpochNumber, Height, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Head, Lookup, Verified};
use crate::protocol::epochs::{Register, Reports};
use crate::protocol::pages::{Mark, Page, SealKey, Vouched};
use crate::protocol::{CallError, Cause, Certificate, CommitteeError, Deployments, Timing};
use crate::store::log::{Absorbed, AppendError, ChainLog, Tip};
use crate::store::{StoreError, Table, report_disk};
use crate::telemetry::alarms::{Alarm, Alarms, VERSION};
use crate::telemetry::metrics::METRICS;
use crate::transport::Limits;
use crate::transport::watched::Watched;

/// What a chain is made from.
pub struct ChainSetup {
    /// Those whose blocks it orders. Any epochs that they know count only under its own seal.
    pub deployments: Deployments,
    /// Where its log is.
    pub table: Arc<dyn Table>,
    /// What it seals its heads with.
    pub secret: [u8; 32],
    /// The system's time.
    pub clock: Clock,
    /// How much it takes on.
    pub limits: Limits,
    /// How long calls may take.
    pub timing: Timing,
}

/// What keeps a copy of the epochs where it outlives the chain's store.
pub type Memo = Box<dyn Fn(&Register) + Send + Sync>;

/// Why a chain cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// A key lacks its proof of possession.
    #[error(transparent)]
    Committee(#[from] CommitteeError),
    /// The log cannot be read, or cannot be migrated.
    #[error("the chain's log cannot be opened: {0}")]
    Store(#[from] StoreError),
}

/// One chain. Every call but [`Self::await_checked`] may wait for the disk.
pub(super) struct State {
    pub deployments: Deployments,
    pub log: ChainLog,
    pub key: SealKey,
    pub timing: Timing,
    pub alarms: Alarms,
    /// The log's end as followers are told it.
    pub tip: Watched<Tip>,
    /// The number of the epoch that takes puts.
    pub current_epoch: Watched<EpochNumber>,
    /// Also held while the epochs change.
    pub reports: Mutex<Reports>,
    /// Told of each change of epoch before anyone else is.
    pub memo: OnceLock<Memo>,
    wall: Clock,
    /// `None` until the log has been checked.
    clock: Mutex<Option<Running>>,
    /// It wakes the calls that wait for it in a fixed order, so that a simulation repeats.
    checked: SetOnce<()>,
    /// Why the last write failed, until one as large as an entry has succeeded.
    failed_write: Mutex<Option<StoreError>>,
}

impl State {
    /// A chain that has yet to check its log.
    pub fn new(setup: ChainSetup) -> Result<Self, StartError> {
        for deployment in setup.deployments.founding() {
            deployment.committee()?;
        }
        let log = ChainLog::open(setup.table)?;
        let key = SealKey::new(&setup.secret, setup.deployments.first().digest());
        let register = resume_epochs(&log, &setup.deployments, &key)?;
        let state = Self {
            key,
            current_epoch: Watched::new(register.current().number),
            reports: Mutex::default(),
            memo: OnceLock::new(),
            deployments: setup.deployments,
            tip: Watched::new(log.tip()?),
            log,
            timing: setup.timing,
            alarms: Alarms::of_chain(),
            wall: setup.clock,
            clock: Mutex::default(),
            checked: SetOnce::new(),
            failed_write: Mutex::default(),
        };
        state.publish();
        Ok(state)
    }

    /// Ends the check, and starts the clock. `shown` is the latest time that the nodes have had.
    pub fn finish_check(&self, shown: Option<Time>) -> Result<(), StoreError> {
        let tip = self.log.tip()?;
        let bearings = Bearings {
            stored: tip.now,
            stored_wall: self.log.wall()?,
            shown,
            wall: (self.wall)(),
        };
        let has_past = tip.now > Time::START || tip.mark != Mark::start() || shown.is_some();
        if bearings.stored_wall.is_none() && has_past {
            _ = self.note_write(self.log.note_any_follower());
        }
        *lock(&self.clock) = Some(Running::starting_at(bearings.resume_at()));
        // A full disk must not keep it from serving. No certificate is taken before a tick succeeds.
        _ = self.tick();
        self.alarms.set(Alarm::Checking, None);
        _ = self.checked.set(());
        Ok(())
    }

    /// Whether the log is known to be whole.
    pub fn is_checked(&self) -> bool {
        self.checked.initialized()
    }

    /// Gives a check that is under way a moment, which is all that it takes in a healthy cluster.
    pub async fn await_checked(&self) -> Result<(), CallError> {
        match timeout(self.timing.call(0) / 8, self.checked.wait()).await {
            Ok(_) => Ok(()),
            Err(_) => Err(self.not_checked()),
        }
    }

    /// The answer to whatever needs the whole log, while it is being checked.
    pub fn not_checked(&self) -> CallError {
        let quorum = self.deployments.current().thresholds().quorum();
        Cause::Unavailable.because(format!(
            "the chain is checking its log against the nodes' copies, and needs to hear from \
             {quorum} of them: try again"
        ))
    }

    /// Stores the time, if the clock runs and has moved. After a failure the old time stands, which
    /// is safe.
    pub fn tick(&self) -> Result<(), StoreError> {
        let mut clock = lock(&self.clock);
        let Some(moved) = clock.and_then(Running::step) else {
            return Ok(());
        };
        self.note_write(self.log.advance(moved.time(), (self.wall)()))?;
        *clock = Some(moved);
        self.publish();
        Ok(())
    }

    /// The same for a call that only reads, and should not wait for a write that is likely to fail.
    fn tick_if_sound(&self) {
        if lock(&self.failed_write).is_none() {
            _ = self.tick();
        }
    }

    /// Tells the followers where the log stands, also if that is no news.
    pub fn publish(&self) {
        let read = self.note_read(self.log.tip());
        self.tip.modify(|published| {
            // Of two calls at once, the one that read later may come first.
            if let Ok(tip) = read
                && tip.mark.height >= published.mark.height
                && tip.now >= published.now
            {
                METRICS.chain_height.set(tip.mark.height.number() as i64);
                METRICS.chain_time.set((tip.now.millis() / 1000) as i64);
                *published = tip;
            }
        });
    }

    /// Passes on the outcome of a read, and raises the alarm if it met damage.
    pub fn note_read<T>(&self, read: Result<T, StoreError>) -> Result<T, StoreError> {
        if let Err(error @ StoreError::Damaged(_)) = &read {
            let message = format!("{error}: restart the chain, and have it recover its log");
            self.alarms.set(Alarm::LogDamaged, Some(message));
        }
        read
    }

    /// The same for a write.
    pub fn note_write<T>(&self, written: Result<T, StoreError>) -> Result<T, StoreError> {
        if let Err(error) = &written {
            *lock(&self.failed_write) = Some(error.clone());
            self.report_disk();
        }
        self.note_read(written)
    }

    fn note_append(&self, appended: Result<Height, AppendError>) -> Result<Height, CallError> {
        if let Err(AppendError::Store(error)) = appended {
            return self.note_write(Err(error)).map_err(cannot_append);
        }
        self.publish();
        Ok(appended?)
    }

    fn report_disk(&self) {
        let failed = lock(&self.failed_write).clone();
        let trouble = (!self.log.has_room()).then_some(StoreError::Full);
        report_disk(&self.alarms, trouble.or(failed), "nothing can be committed");
    }

    /// Finds out whether the disk takes writes, and has the alarms say so.
    pub fn check_disk(&self) {
        let has_failed = lock(&self.failed_write).is_some();
        if has_failed && self.log.probe().is_ok() {
            *lock(&self.failed_write) = None;
        }
        self.report_disk();
    }

    /// The log's height and the chain's time.
    pub fn head(&self) -> Head {
        self.tick_if_sound();
        let Tip { mark, now } = self.tip.get();
        Head {
            height: mark.height,
            now,
        }
    }

    /// How the chain is.
    pub fn status(&self) -> ChainStatus {
        self.report_disk();
        ChainStatus {
            head: self.head(),
            version: Some(VERSION.into()),
            can_commit: self.is_checked() && !self.alarms.has_disk_trouble(),
            alarms: self.alarms.list(),
        }
    }

    /// What the log holds of a block. Until the log is checked, no block is called unknown.
    pub fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let was_checked = self.is_checked();
        self.tick_if_sound();
        let lookup = self.note_read(self.log.lookup(commitment))?;
        if lookup.record.is_none() && !was_checked {
            return Err(self.not_checked());
        }
        Ok(lookup)
    }

    /// Commits the block of an encoded certificate. The log must have been checked.
    pub fn submit(&self, certificate: Bytes) -> Result<Height, CallError> {
        let certificate = Certificate::decode(certificate)?;
        let certificate = Verified::certificate(&self.deployments, certificate)?;
        self.tick().map_err(cannot_append)?;
        let height = self.note_append(self.log.commit(&certificate))?;
        let commitment = certificate.get().header.commitment();
        tracing::info!(%commitment, height = height.number(), "committed");
        Ok(height)
    }

    /// Marks the block of an encoded proof invalid. The log must have been checked.
    pub fn convict(&self, proof: Bytes) -> Result<Height, CallError> {
        let proof = Verified::proof(&self.deployments, IncorrectCodingProof::decode(proof)?)?;
        let height = self.note_append(self.log.convict(&proof))?;
        let commitment = proof.get().header.commitment();
        let claim = proof.get().claim;
        tracing::info!(%commitment, height = height.number(), "marked invalid: {claim}");
        METRICS.convictions.inc();
        Ok(height)
    }

    /// The page from one of the log's marks up to a height, or less if that is too much. It has the
    /// time of `tip` if it ends there.
    pub fn page(&self, start: Mark, until: Height, tip: Tip) -> Result<Page, StoreError> {
        let entries = self.note_read(self.log.entries(start, until.min(tip.mark.height)))?;
        let reached = entries.last().map_or(start.height, |entry| entry.height);
        let time = (reached == tip.mark.height).then_some(tip.now);
        Ok(self.key.seal(start, entries, time.unwrap_or(Time::START)))
    }

    /// Takes back entries that the log may lack, as [`ChainLog::absorb`] does.
    pub fn absorb(&self, vouched: &[Vouched], may_move: bool) -> Result<Absorbed, StoreError> {
        let absorbed = self.note_write(self.log.absorb(vouched, &self.deployments, may_move))?;
        let Absorbed {
            restored, moved, ..
        } = absorbed;
        if restored + moved > 0 {
            METRICS.recovered_entries.inc_by(restored + moved);
            self.publish();
            let height = self.tip.get().mark.height.number();
            tracing::warn!(
                height,
                "the log was behind the nodes' copies, and has taken back {restored} entries at \
                 their old heights and {moved} at new ones"
            );
        }
        Ok(absorbed)
    }

    /// Takes back a page that a node hands over, and its time. The log must have been checked.
    /// Returns the log's height then.
    pub fn take_back(&self, page: Page) -> Result<Height, CallError> {
        let time = page.head().time;
        let Some(vouched) = self.key.vouch(page) else {
            return Err(Cause::Denied.because("that page was not sealed with the chain's key"));
        };
        self.absorb(&[vouched], true)?;
        let mut clock = lock(&self.clock);
        if clock.is_some_and(|clock| clock.time() < time) {
            tracing::warn!("the chain's time was behind what it had told a node, and moves up");
            *clock = Some(Running::starting_at(time));
        }
        drop(clock);
        self.tick()?;
        Ok(self.log.tip()?.mark.height)
    }
}

/// Has `deployments` know the stored epochs, or else keep later ones that bear the chain's seal.
fn resume_epochs(
    log: &ChainLog,
    deployments: &Deployments,
    key: &SealKey,
) -> Result<Arc<Register>, StoreError> {
    let known = deployments.register();
    let stored = match log.epochs(deployments.first()) {
        Err(error @ StoreError::Damaged(_)) => {
            tracing::warn!("the epochs are taken back from the nodes, since {error}");
            Register::founding(deployments.first())
        }
        stored => stored?,
    };
    let [outline, of_store] = [known.outline(), stored.outline()];
    if outline.is_ahead_of(of_store) && outline.builds_on(of_store) && outline.is_sealed_by(key) {
        // On a full disk, the next start finds them where this one did.
        _ = log.store_epochs(&known);
        return Ok(known);
    }
    // The key may be a new one.
    let resealed = Arc::new(stored.sealed(key));
    deployments.replace(&known, resealed.clone());
    Ok(resealed)
}

/// Says whose disk it is: the error reaches the user through other services.
pub(super) fn cannot_append(error: StoreError) -> CallError {
    let CallError { cause, message } = error.into();
    cause.because(format!("the chain cannot write its log: {message}"))
}
