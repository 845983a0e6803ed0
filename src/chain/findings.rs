//! What the chain's check has found of each node, and what the chain says of that.

use super::state::State;
use crate::base::{ByNode, text};
use crate::protocol::epochs::Epoch;
use crate::protocol::pages::{Mark, SealedHead};

/// How a node's copy stands to the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It has not answered.
    Unheard,
    /// It has entries that do not lead on from the log's end.
    Astray,
    /// Past this mark of the log, it has entries or epochs under another key's seal.
    Foreign(Mark),
    /// It is of release 1 and holds shares, while the chain has neither a log nor a time.
    Older,
    /// It has nothing that the log lacks.
    Level,
}

/// What is known of one node.
#[derive(Debug, Clone, Copy)]
pub struct Finding {
    pub standing: Standing,
    /// The head with the latest time that it has shown.
    pub latest: Option<SealedHead>,
}

/// The same of each.
pub type Findings = ByNode<Finding>;

/// How many nodes have a standing that `counts`.
pub fn count(findings: &Findings, counts: impl Fn(Standing) -> bool) -> usize {
    let standings = findings.values().map(|finding| finding.standing);
    standings.filter(|&standing| counts(standing)).count()
}

/// Says so if the log may once have had entries that it goes on without.
pub fn warn_of_loss(state: &State, findings: &Findings) {
    let height = state.tip.get().mark.height;
    let is_ahead = |finding: &Finding| {
        let reached = finding.latest.map(|head| head.mark.height);
        matches!(finding.standing, Standing::Foreign(_)) && reached > Some(height)
    };
    let ahead = findings.keys_where(is_ahead);
    if !ahead.is_empty() {
        tracing::warn!(
            "the log goes on from height {height}, without the entries under another key that \
             only these nodes tell of: {}",
            text::list(&ahead, 12)
        );
    }
    let heads = findings.values().filter_map(|finding| finding.latest);
    let sealed = heads.filter(|head| state.key.has_sealed(head));
    if let Some(reached) = sealed.map(|head| head.mark.height).max()
        && reached > height
    {
        tracing::warn!(
            "the log had reached height {reached}, and goes on from {height}: no node has \
             given back the entries between"
        );
    }
}

/// Whom a check still waits for, and why.
pub fn describe(findings: &Findings, epoch: &Epoch, is_strict: bool) -> String {
    let quorum = epoch.deployment.thresholds().quorum();
    let awaited = findings.keys_where(|finding| finding.standing != Standing::Level);
    let mut message = format!(
        "it commits nothing until it has all that {quorum} nodes hold of the log, and still \
         waits for these: {}",
        text::list(&awaited, 12)
    );
    if count(findings, |standing| standing == Standing::Unheard) == findings.count() {
        message += &format!(
            ". They are those of epoch {}: if a later one has replaced them, have it recover from \
             the newest proposal",
            epoch.number
        );
    }
    let foreign = count(findings, |standing| {
        matches!(standing, Standing::Foreign(_))
    });
    if count(findings, |standing| standing == Standing::Older) > 0 {
        message += ". Its folder is empty, and nodes of release 1 hold shares and no log: \
                    restore the folder, start an upgraded node, or have it recover without";
    }
    if foreign > 0 && is_strict {
        message += &format!(
            ". {foreign} of them have entries that were sealed with another key: give the \
             chain that key, or have it recover what f+1 nodes agree on"
        );
    }
    message
}
