//! When each step may start.

use std::cell::OnceCell;

use tokio::sync::SetOnce;
use tokio::time::{Instant, sleep_until};

use super::choice::Commit;
use super::handover::Milestones;
use super::selector::Selector;
use super::step::{Action, Step};
use super::transfers::Coded;

/// How far one step has come, for those that wait on it.
#[derive(Default)]
pub(super) struct Progress {
    pub begun: SetOnce<()>,
    /// A put's block, or `None` if it ended without coding one.
    pub coded: SetOnce<Option<Coded>>,
    /// Set before it has `ended`, if a put committed.
    pub commit: OnceCell<Commit>,
    /// Those of a change of epoch.
    pub milestones: Milestones,
    pub ended: SetOnce<()>,
}

/// A scenario's steps, and how far each has come.
pub(super) struct Turns<'a> {
    pub steps: &'a [Step],
    pub progress: &'a [Progress],
    /// What their times count from.
    pub began: Instant,
}

impl Turns<'_> {
    /// A step with no time waits for the end of the one before, and steps of one time start in the
    /// file's order.
    pub async fn await_turn(&self, place: usize, step: &Step) {
        if let Some(at) = step.at.filter(|&at| at > self.began.elapsed()) {
            sleep_until(self.began + at).await;
        }
        let Some(before) = place.checked_sub(1) else {
            return;
        };
        if step.at.is_none() {
            self.progress[before].ended.wait().await;
        } else if self.steps[before].at == step.at {
            self.progress[before].begun.wait().await;
        }
        self.await_epoch(place, step).await;
        self.await_settings(place).await;
    }

    /// A step below a change of epoch is about the new members, and a put goes to them.
    async fn await_epoch(&self, place: usize, step: &Step) {
        let is_change = |step: &Step| matches!(step.action, Action::Epoch(_));
        let Some(change) = self.steps[..place].iter().rposition(is_change) else {
            return;
        };
        let milestones = &self.progress[change].milestones;
        match step.action {
            Action::Put(_) => milestones.current.wait().await,
            _ => milestones.seated.wait().await,
        };
    }

    /// Waits for each earlier fault or link that is due. It takes time on a live cluster, where a
    /// get would otherwise overtake it.
    async fn await_settings(&self, place: usize) {
        let has_ended = |step: usize| self.progress[step].ended.initialized();
        for (earlier, step) in self.steps[..place].iter().enumerate() {
            if !step.action.is_setting() || has_ended(earlier) {
                continue;
            }
            let before = earlier.checked_sub(1).filter(|_| step.at.is_none());
            let put = step.action.targets().and_then(Selector::put);
            if before.is_none_or(has_ended) && put.is_none_or(has_ended) {
                self.progress[earlier].ended.wait().await;
            }
        }
    }
}
