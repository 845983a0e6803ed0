//! How the chain's epochs change: one is admitted, moves on by its members' reports, or is taken back.

use std::sync::Arc;

use bytes::Bytes;

use super::seam::EpochStatus;
use super::state::{State, cannot_append};
use crate::base::sync::lock;
use crate::protocol::epochs::{Outline, Register, SignedReport, Stage, Submission};
use crate::protocol::{CallError, Cause};

impl State {
    /// What it says of them.
    pub fn epoch_status(&self) -> EpochStatus {
        let is_checked = self.is_checked();
        let now = self.head().now;
        let reports = lock(&self.reports);
        let register = self.deployments.register();
        EpochStatus {
            is_checked,
            now,
            reported: reports.given(&register).keys_where(|&given| given),
            register,
        }
    }

    /// Admits the proposal of an encoded submission. The log must have been checked.
    pub fn admit(&self, submission: Bytes) -> Result<(), CallError> {
        let submission = Submission::decode(submission)?;
        let before = self.deployments.register();
        // That takes seconds in a large committee, so reports go on meanwhile.
        let admitted = before.admit(&submission, &self.key)?;
        let _changing = lock(&self.reports);
        if !Arc::ptr_eq(&before, &self.deployments.register()) {
            return Err(Cause::Unavailable.because("the epochs have just changed: try again"));
        }
        self.enact(admitted)
    }

    /// Counts a member's report. The log must have been checked.
    pub fn report(&self, report: &SignedReport) -> Result<(), CallError> {
        self.tick().map_err(cannot_append)?;
        let now = self.tip.get().now;
        let mut reports = lock(&self.reports);
        match reports.count(&self.deployments.register(), report, now, &self.key)? {
            Some(next) => self.enact(next),
            None => Ok(()),
        }
    }

    /// Whether an outline has news for it, and has every epoch that it has had blocks of.
    pub fn lacks(&self, outline: &Outline) -> bool {
        let own = self.deployments.register();
        outline.is_ahead_of(own.outline()) && outline.builds_on(own.outline())
    }

    /// Takes back epochs that it has sealed, or that f+1 nodes agree on, if it still lacks them.
    pub fn take_back_epochs(&self, register: &Register) -> Result<(), CallError> {
        let _changing = lock(&self.reports);
        if !self.lacks(register.outline()) {
            return Ok(());
        }
        tracing::warn!("the chain was behind in its epochs, and takes them back");
        self.enact(register.sealed(&self.key))
    }

    /// Nobody hears of a change before it is stored. The caller holds the lock on the reports.
    fn enact(&self, register: Register) -> Result<(), CallError> {
        let stored = self.note_write(self.log.store_epochs(&register));
        stored.map_err(cannot_append)?;
        if let Some(memo) = self.memo.get() {
            memo(&register);
        }
        let epoch = register.newest().number.number();
        let news = match register.stage() {
            Stage::Pending => "is admitted, and waits for its members",
            Stage::HandingOver => "is current, and takes over the old blocks",
            Stage::Complete => "has taken over the old blocks",
        };
        tracing::info!(epoch, "the epoch {news}");
        let register = Arc::new(register);
        // Only an experiment shares the deployments with others, who may replace them too.
        while !self
            .deployments
            .replace(&self.deployments.register(), register.clone())
        {}
        self.current_epoch.set(register.current().number);
        self.publish();
        Ok(())
    }
}
