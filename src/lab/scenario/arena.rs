//! The seam between a scenario's steps and the cluster that they are played on.

use super::step::EpochChange;
use crate::adversary::controls::Misconduct;
use crate::adversary::live::SwitchError;
use crate::base::{EpochNumber, NodeId, Role};
use crate::protocol::CallError;
use crate::transport::Connector;
use crate::transport::shaping::LinkState;

/// The nodes that did not obey, each with why.
pub(super) type Refusals = Vec<SwitchError>;

/// A cluster whose nodes are honest, and whose links are healed, when a scenario starts.
pub(super) trait Arena {
    /// Whether time in it is real.
    const IS_LIVE: bool;

    /// The client's way to the services, over no shaped link.
    fn connector(&self) -> &Connector;

    /// Changes how these nodes behave.
    async fn set_misconduct(&self, nodes: &[NodeId], misconduct: &Misconduct) -> Refusals;

    /// Changes their links.
    async fn set_link(&self, nodes: &[NodeId], link: LinkState) -> Refusals;

    /// What starts and stops its services, if anything can.
    fn power(&self) -> Option<&dyn Power>;
}

/// Starts and stops the chain and the nodes.
pub(super) trait Power {
    /// Ends a service at once, as `kill -9` does, and with `wipe` deletes its store.
    fn kill(&self, service: Role, wipe: bool);

    /// Starts one that does not run.
    fn start(&self, service: Role) -> Result<(), CallError>;

    /// Starts the nodes that an epoch brings. From now on numbers stand for its members, and those
    /// who leave go on as they are.
    fn seat(&self, change: &EpochChange) -> Result<(), CallError>;

    /// Ends those who left with `epoch`, and deletes their stores.
    fn dismiss(&self, epoch: EpochNumber);
}
