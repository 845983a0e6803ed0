//! Why a dispersal sent fewer bytes than the floor, which no complete and safe one can.

use crate::adversary::ClientMode;
use crate::client::Receipt;
use crate::client::ledger::Sent;
use crate::planner::summary::PlanSummary;

/// Each reason why the payload of this dispersal is below the floor, in one line. `None` if it is
/// not.
pub(super) fn explain_shortfall(
    plan: &PlanSummary,
    receipt: &Receipt,
    client: ClientMode,
) -> Option<String> {
    if Sent::sum(receipt.sent.values()).payload() >= plan.floor_bytes {
        return None;
    }
    let nodes = plan.nodes;
    let has_share = |sent: &&Sent| sent.secure.total() > 0 || sent.valid.total() > 0;
    let reached = receipt.sent.values().filter(has_share).count();

    let mut reasons = Vec::new();
    if reached < nodes {
        reasons.push(match client {
            ClientMode::Honest => format!("only {reached} had taken one when the count ended"),
            ClientMode::Hide | ClientMode::Starve { .. } => {
                format!("this attacker chose to send shares to only {reached}")
            }
            _ => format!("this attacker's shares reached only {reached}, and colluders need none"),
        });
    }
    if plan.payload_bytes < plan.floor_bytes {
        reasons.push(match plan.tiers.first() {
            Some(first) if first.votes > plan.quorum => {
                format!(
                    "the first tier's shares are smaller, and need {} votes",
                    first.votes
                )
            }
            _ => format!("at k = {} the shares are too small for that", plan.k),
        });
    }
    if reasons.is_empty() {
        reasons.push("some sends had not finished when the count ended".into());
    }
    Some(format!(
        "the floor is for shares to all {nodes} nodes, of which any {} hold the block; {}",
        plan.honest_voters,
        reasons.join(", and ")
    ))
}
