//! Playing an `epoch` step: the admission, and then the wait for each stage.

use std::time::Duration;

use tokio::sync::SetOnce;
use tokio::time::sleep;

use super::arena::Arena;
use super::record::{Findings, Happening, seconds};
use super::situation::Situation;
use super::step::EpochChange;
use crate::base::Role;
use crate::chain::{Chain, RemoteChain};
use crate::protocol::epochs::Stage;
use crate::protocol::{CallError, Cause};
use crate::report::epochs::Progress;

/// The pause between two looks at the chain.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// How far an `epoch` step has come, for the steps below it. Both are set once it has ended.
#[derive(Default)]
pub(super) struct Milestones {
    /// The nodes' numbers stand for the new members.
    pub seated: SetOnce<()>,
    /// Puts go to them.
    pub current: SetOnce<()>,
}

/// Plays the step at `place`. It fails if the handover is not complete in time, and those who were to
/// leave then go on running.
pub(super) async fn play<A: Arena>(
    situation: &Situation<'_, A>,
    chain: &RemoteChain,
    place: usize,
    change: &EpochChange,
    milestones: &Milestones,
) -> Result<Findings, CallError> {
    let start = situation.now();
    let epoch = change.submission.proposal.motion().epoch;
    let note = |stage: &str| {
        situation.note_change(
            place,
            Role::Chain,
            Happening::Epoch,
            format!("epoch {epoch} is {stage}"),
        );
    };
    chain.admit(&change.submission).await?;
    note("pending");
    situation.seat(place, change)?;
    _ = milestones.seated.set(());

    let mut current_after = None;
    loop {
        let asked = chain.epochs().await;
        let took = situation.now() - start;
        if let Ok(status) = &asked
            && status.register.current().number >= epoch
        {
            if current_after.is_none() {
                note("current");
                _ = milestones.current.set(());
            }
            let current_after = seconds(*current_after.get_or_insert(took));
            let register = &status.register;
            if register.stage() != Stage::HandingOver || register.current().number > epoch {
                note("complete");
                situation.dismiss(epoch);
                return Ok(Findings {
                    nodes: change.joiners.iter().map(|joiner| joiner.node).collect(),
                    detail: format!(
                        "current after {current_after:.3} s; those who left are stopped, and their disks deleted"
                    ),
                    ..Findings::default()
                });
            }
        }
        if took >= change.patience {
            return Err(Cause::TimedOut.because(Progress::of(&asked?).summary));
        }
        sleep(POLL_INTERVAL.max(took / 1000)).await;
    }
}
