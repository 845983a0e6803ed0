//! The cluster as the steps have left it so far, and the log of how it got there.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::arena::{Arena, Power, Refusals};
use super::record::{Event, Happening, seconds};
use super::step::{EpochChange, LinkChange};
use crate::adversary::NodeMode;
use crate::adversary::controls::Misconduct;
use crate::adversary::modes::count_malicious;
use crate::base::{ByNode, EpochNumber, NodeId, Position, Role, Thresholds};
use crate::protocol::{CallError, Cause};
use crate::transport::Connector;
use crate::transport::shaping::{Cable, LinkState};

/// A killed service's last tasks have ended by then, so none writes beside its successor.
const LEAST_DOWNTIME: Duration = Duration::from_millis(1);

/// One node.
#[derive(Clone, Copy)]
struct Condition {
    mode: NodeMode,
    link: LinkState,
}

impl Condition {
    fn sound() -> Self {
        Self {
            mode: NodeMode::Honest,
            link: LinkState::default(),
        }
    }
}

/// Changes an arena for the steps, and notes each change.
pub(super) struct Situation<'a, A> {
    arena: &'a A,
    /// What the times count from.
    pub began: Instant,
    /// The client's link.
    pub uplink: Cable,
    usual_uplink: LinkState,
    nodes: RefCell<ByNode<Condition>>,
    /// A service is here once for each step that keeps it down.
    down: RefCell<Vec<Role>>,
    /// The most nodes that have been faulty at once.
    pub most_faulty: Cell<usize>,
    /// The newest epoch's, and whether more than its f have been faulty.
    thresholds: Cell<Thresholds>,
    pub is_past_f: Cell<bool>,
    /// In the order in which they were noted.
    pub events: RefCell<Vec<Event>>,
}

fn changed(link: LinkState, change: LinkChange, healed: LinkState) -> LinkState {
    match change {
        LinkChange::Cut => LinkState { cut: true, ..link },
        LinkChange::Heal => healed,
        LinkChange::Set { rate, round_trip } => LinkState {
            cut: link.cut,
            rate: rate.or(link.rate),
            round_trip: round_trip.or(link.round_trip),
        },
    }
}

impl<'a, A: Arena> Situation<'a, A> {
    /// Starts the scenario's time, with a committee of `thresholds` and the client on a link like
    /// `uplink`. No epoch has more than `nodes` members.
    pub fn begin(arena: &'a A, uplink: LinkState, thresholds: Thresholds, nodes: usize) -> Self {
        Self {
            arena,
            began: Instant::now(),
            uplink: Cable::new(uplink),
            usual_uplink: uplink,
            nodes: RefCell::new(ByNode::filled(nodes, Condition::sound())),
            down: RefCell::default(),
            most_faulty: Cell::new(0),
            thresholds: Cell::new(thresholds),
            is_past_f: Cell::new(false),
            events: RefCell::default(),
        }
    }

    /// The way to the services, over no shaped link.
    pub fn connector(&self) -> &Connector {
        self.arena.connector()
    }

    /// The time since the start.
    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    /// The mode of each node of a committee of `thresholds`, where one that is cut off or down has
    /// crashed.
    pub fn modes(&self, thresholds: Thresholds) -> ByNode<NodeMode> {
        let effective = |node: &Condition| match node.link.cut {
            true => NodeMode::Crash,
            false => node.mode,
        };
        let mut modes: ByNode<_> = self.nodes.borrow().values().map(effective).collect();
        for service in self.down.borrow().iter() {
            if let Role::Node(node) = service {
                modes[*node] = NodeMode::Crash;
            }
        }
        modes.values().copied().take(thresholds.nodes()).collect()
    }

    /// Notes an event of the step at `place`.
    pub fn note(
        &self,
        place: usize,
        span: Range<Duration>,
        service: Role,
        event: Happening,
        wire: u64,
        detail: impl ToString,
    ) {
        self.events.borrow_mut().push(Event {
            time: seconds(span.start),
            seconds: seconds(span.end.saturating_sub(span.start)),
            step: place + 1,
            service,
            event,
            wire,
            detail: detail.to_string(),
        });
    }

    /// The same for one that happens now, and carries no bytes.
    pub fn note_change(
        &self,
        place: usize,
        service: Role,
        event: Happening,
        detail: impl ToString,
    ) {
        let now = self.now();
        self.note(place, now..now, service, event, 0, detail);
    }

    fn count_faulty(&self) {
        let faulty = count_malicious(&self.modes(self.thresholds.get()));
        self.is_past_f
            .set(self.is_past_f.get() || faulty > self.thresholds.get().faulty());
        self.most_faulty.set(self.most_faulty.get().max(faulty));
    }

    /// Applies `change` to each of `nodes` that obeyed, and fails if there is another.
    fn settle(
        &self,
        nodes: &[NodeId],
        refusals: Refusals,
        change: impl Fn(NodeId, &mut Condition),
    ) -> Result<(), CallError> {
        for &node in nodes {
            if refusals.iter().all(|refused| refused.node != node) {
                change(node, &mut self.nodes.borrow_mut()[node]);
            }
        }
        self.count_faulty();
        let first = refusals.first();
        first.map_or(Ok(()), |refused| Err(refused.error.cause.because(refused)))
    }

    /// Sets how these nodes behave.
    pub async fn set_misconduct(
        &self,
        place: usize,
        nodes: &[NodeId],
        misconduct: &Misconduct,
    ) -> Result<(), CallError> {
        let mode = misconduct.mode;
        let detail = match misconduct.symbols.is_empty() {
            true => mode.to_string(),
            false => format!("{mode} some symbols"),
        };
        let refusals = self.arena.set_misconduct(nodes, misconduct).await;
        self.settle(nodes, refusals, |node, condition| {
            condition.mode = mode;
            self.note_change(place, Role::Node(node), Happening::Mode(mode), &detail);
        })
    }

    /// Changes these nodes' links, each from what it is.
    pub async fn change_links(
        &self,
        place: usize,
        nodes: &[NodeId],
        change: LinkChange,
    ) -> Result<(), CallError> {
        let new_link = |node| changed(self.nodes.borrow()[node].link, change, LinkState::default());
        let mut left = nodes.to_vec();
        let mut outcome = Ok(());
        while let Some(&first) = left.first() {
            let link = new_link(first);
            let alike = Vec::from_iter(left.extract_if(.., |node| new_link(*node) == link));
            let refusals = self.arena.set_link(&alike, link).await;
            outcome = outcome.and(self.settle(&alike, refusals, |node, condition| {
                condition.link = link;
                self.note_change(place, Role::Node(node), Happening::Link(link), link);
            }));
        }
        outcome
    }

    /// Changes the client's link.
    pub fn change_uplink(&self, place: usize, change: LinkChange) {
        let link = changed(self.uplink.state(), change, self.usual_uplink);
        self.uplink.set(link);
        self.note_change(place, Role::Gateway, Happening::Link(link), link);
    }

    fn power(&self) -> Result<&dyn Power, CallError> {
        let unable = || Cause::Unsupported.because("this cluster's services cannot be restarted");
        self.arena.power().ok_or_else(unable)
    }

    /// Starts the nodes that an epoch brings, which are honest and healed.
    pub fn seat(&self, place: usize, change: &EpochChange) -> Result<(), CallError> {
        self.power()?.seat(change)?;
        let before = self.thresholds.replace(change.thresholds).nodes();
        let joiners = change
            .joiners
            .iter()
            .map(|joiner| (joiner.node, "a new member"));
        let vacated = (change.thresholds.nodes()..before).map(|it| (NodeId::at(it), "no member"));
        for (node, detail) in joiners.chain(vacated) {
            let service = Role::Node(node);
            self.nodes.borrow_mut()[node] = Condition::sound();
            self.down.borrow_mut().retain(|&down| down != service);
            self.note_change(place, service, Happening::Seated, detail);
        }
        self.count_faulty();
        Ok(())
    }

    /// Ends those who left with `epoch`.
    pub fn dismiss(&self, epoch: EpochNumber) {
        if let Some(power) = self.arena.power() {
            power.dismiss(epoch);
        }
    }

    /// Kills services, and after `down` starts each that no other step keeps down.
    pub async fn restart(
        &self,
        place: usize,
        services: &[Role],
        wipe: bool,
        down: Duration,
    ) -> Result<(), CallError> {
        let power = self.power()?;
        for &service in services {
            power.kill(service, wipe);
            self.down.borrow_mut().push(service);
            let detail = if wipe { "its disk is lost" } else { "" };
            self.note_change(place, service, Happening::Down, detail);
        }
        self.count_faulty();
        sleep(down.max(LEAST_DOWNTIME)).await;
        for &service in services {
            let mut held = self.down.borrow_mut();
            if let Some(own) = held.iter().position(|&held| held == service) {
                held.swap_remove(own);
            }
            if !held.contains(&service) {
                power.start(service)?;
                self.note_change(place, service, Happening::Up, "");
            }
        }
        Ok(())
    }
}
