//! What is true of a simulated cluster, read from its disks: which nodes count toward f, which
//! entries the chain was allowed to lose, and whether its time has kept to the rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use cito::internal::adversary::NodeMode;
use cito::internal::base::{ByNode, Commitment, Height, NodeId, Role, Time};
use cito::internal::protocol::Certificate;
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, Page};
use cito::internal::store::disk::{Disk, FileName};
use cito::internal::store::log::ChainLog;
use cito::internal::store::node::{Holding, NodeStore, ScrubCursor};

use super::faulty_disk::Harm;
use super::world::{World, open_store};

/// The most that a start of the chain may add to its time.
const RESTART_GAP: Duration = Duration::from_secs(60);
/// The chain stores its time in steps, and so lags by up to this.
const CLOCK_LAG: Duration = Duration::from_secs(2);

/// Certificates, each by its block and its deadline.
type Certificates = BTreeSet<(Commitment, Time)>;

fn certificates<'a>(entries: impl IntoIterator<Item = &'a LogEntry>) -> Certificates {
    let name = |entry: &LogEntry| match &entry.fact {
        Fact::Committed(certificate) => Some((entry.fact.commitment(), certificate.deadline)),
        Fact::Convicted(_) => None,
    };
    entries.into_iter().filter_map(name).collect()
}

/// The chain's table, as it is now.
pub struct Log {
    pub mark: Mark,
    pub now: Time,
    entries: Vec<LogEntry>,
}

impl Log {
    pub fn of(world: &World) -> Self {
        let log = open_log(world);
        let tip = log.tip().unwrap();
        let mut entries = Vec::new();
        let mut reached = Mark::start();
        while reached != tip.mark {
            let page = log.entries(reached, tip.mark.height).unwrap();
            assert!(!page.is_empty());
            reached = page.iter().fold(reached, Mark::after);
            entries.extend(page);
        }
        Self {
            mark: tip.mark,
            now: tip.now,
            entries,
        }
    }

    /// The latest certificate of each block whose retention has not ended.
    fn retained(&self, world: &World) -> BTreeMap<Commitment, &Certificate> {
        let policy = world.committee.deployment.policy();
        let mut retained = BTreeMap::new();
        for entry in &self.entries {
            if let Fact::Committed(certificate) = &entry.fact
                && policy.retained_until(certificate.deadline) >= self.now
            {
                retained.insert(entry.fact.commitment(), certificate);
            }
        }
        retained
    }

    fn has_convicted(&self, block: Commitment) -> bool {
        let mut facts = self.entries.iter().map(|entry| &entry.fact);
        facts.any(|fact| *fact == Fact::Convicted(block))
    }
}

fn open_log(world: &World) -> ChainLog {
    ChainLog::open(Arc::new(world.disk(Role::Chain).clone())).unwrap()
}

/// A node's store as a restart would find it, on a copy of its disk.
fn copy_of_store(world: &World, node: NodeId) -> NodeStore {
    let disk = world.disk(Role::Node(node)).copy();
    open_store(&world.committee, node, &disk).expect("a store opens on a disk that works")
}

/// Every page that can be read of a store's copy of the log.
pub fn copied_pages(store: &NodeStore) -> Vec<Page> {
    let mut pages: Vec<Page> = Vec::new();
    loop {
        let reached = pages.last().map_or(Height::EMPTY, |last| last.end().height);
        let encoded = store.pages_after(reached).unwrap();
        if encoded.is_empty() {
            return pages;
        }
        pages.extend(encoded.into_iter().map(|page| Page::decode(page).unwrap()));
    }
}

/// The certificates that a node holds, in its copy or as orphans.
fn held_by(world: &World, node: NodeId) -> Certificates {
    let store = copy_of_store(world, node);
    let orphans = (0..).map_while(|number| store.orphan(number).unwrap());
    let pages: Vec<Page> = orphans.flatten().chain(copied_pages(&store)).collect();
    certificates(pages.iter().flat_map(Page::entries))
}

/// Scrubs a whole store, and returns whether any of it is damaged.
pub fn finds_damage(store: &NodeStore) -> bool {
    let mut is_damaged = false;
    let mut next = Some(ScrubCursor::default());
    while let Some(cursor) = next {
        let scrubbed = store.scrub(cursor, true).unwrap();
        is_damaged |= scrubbed.is_damaged;
        next = scrubbed.next;
    }
    is_damaged
}

fn require(holds: bool, ailment: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| ailment.into())
}

/// One node, from the moment that the chain's disk went to the end of the chain's next check.
struct Witness {
    held: Certificates,
    harm: Harm,
    /// Whether the chain could reach it at every moment of that check.
    is_heard: bool,
}

/// Watches one world.
pub struct Inspector {
    /// The nodes that were wiped or damaged, and have not been seen healed.
    unhealed: BTreeSet<NodeId>,
    /// Every certificate that a lost table had.
    committed: Certificates,
    witnesses: Option<ByNode<Witness>>,
    /// The blocks with a certificate that no reachable honest node held when the chain's disk went.
    pub in_window: BTreeSet<Commitment>,
    /// The blocks that were coded wrongly, of which a node may be unable to rebuild a share.
    pub crooked: BTreeSet<Commitment>,
    /// The chain's first time, and when that was seen.
    first_time: Option<(Time, Duration)>,
}

impl Inspector {
    pub fn new() -> Self {
        Self {
            unhealed: BTreeSet::new(),
            committed: Certificates::new(),
            witnesses: None,
            in_window: BTreeSet::new(),
            crooked: BTreeSet::new(),
            first_time: None,
        }
    }

    fn is_faulty(&self, world: &World, node: NodeId) -> bool {
        world.modes[node] != NodeMode::Honest || self.unhealed.contains(&node)
    }

    /// Whether at most f nodes would be faulty or unhealed if this one were damaged.
    pub fn may_damage(&self, world: &World, node: NodeId) -> bool {
        let is_faulty = |&other: &NodeId| other == node || self.is_faulty(world, other);
        let faulty = world.modes.keys().filter(is_faulty).count();
        faulty <= world.committee.deployment.thresholds().faulty()
    }

    pub fn note_damage(&mut self, node: NodeId) {
        self.unhealed.insert(node);
    }

    /// Stops counting the nodes that have healed, and returns them.
    pub fn discharge(&mut self, world: &World) -> Vec<NodeId> {
        let is_healed = |&node: &NodeId| {
            let has_notes = !world.disk(Role::Node(node)).is_flipped(FileName::Notes);
            has_notes && self.examine(world, node).is_ok()
        };
        let healed: Vec<NodeId> = self.unhealed.iter().copied().filter(is_healed).collect();
        self.unhealed.retain(|node| !healed.contains(node));
        healed
    }

    /// Says what ails a node, unless it has healed.
    fn examine(&self, world: &World, node: NodeId) -> Result<(), String> {
        require(
            world.is_chain_checked(),
            "the chain has not checked its log",
        )?;
        let disk = world.disk(Role::Node(node));
        require(disk.check_index().is_ok(), "its index is damaged")?;
        let store = world.store(node).ok_or("it does not run")?;
        require(store.disk_trouble().is_none(), "its disk fails")?;
        require(store.exposed_until().is_none(), "it may have lost votes")?;
        let log = Log::of(world);
        let told = store.latest_head().map_or(Time::START, |head| head.time);
        require(told + CLOCK_LAG >= log.now, "it lacks the chain's time")?;
        require(store.tip() == Ok(log.mark), "its copy ends elsewhere")?;
        require(store.next_gap() == Ok(None), "its copy has a gap")?;
        let lacking = store.usage().map_or(u64::MAX, |usage| usage.lacking);
        require(lacking <= self.in_window.len() as u64, "it lacks shares")?;

        let copy = copy_of_store(world, node);
        let pages = copied_pages(&copy);
        let copied: Vec<&LogEntry> = pages.iter().flat_map(Page::entries).collect();
        let is_whole = log.entries.iter().all(|entry| copied.contains(&entry));
        require(is_whole, "its copy lacks entries")?;
        let mut has_lost_cause = false;
        for (block, certificate) in log.retained(world) {
            match copy.check(certificate, log.now).unwrap() {
                Holding::Intact => {}
                _ if log.has_convicted(block) || self.in_window.contains(&block) => {
                    has_lost_cause |= is_damaged(&copy, certificate);
                }
                Holding::Excused if self.crooked.contains(&block) => {
                    has_lost_cause |= is_damaged(&copy, certificate);
                }
                holding => return Err(format!("its share of {block} is {holding:?}")),
            }
        }
        require(has_lost_cause || !finds_damage(&copy), "it has damage")
    }

    /// Says what is left to do for an honest node, unless all have healed, and have dropped each
    /// share of these `blocks` that is uncommitted or expired.
    pub fn check_settled(
        &self,
        world: &World,
        blocks: &BTreeSet<Commitment>,
    ) -> Result<(), String> {
        let honest = world.modes.keys_where(|&mode| mode == NodeMode::Honest);
        let naming = |node| move |ailment| format!("node {node}: {ailment}");
        for &node in &honest {
            let usage = world.store(node).and_then(|store| store.usage().ok());
            let is_free = usage.is_some_and(|usage| usage.uncommitted_bytes == 0);
            require(is_free, "it has uncommitted shares").map_err(naming(node))?;
        }
        // Those that take longest first, since a look at a healthy node costs most.
        let (ailing, well): (Vec<_>, Vec<_>) =
            honest.iter().partition(|node| self.unhealed.contains(node));
        for node in ailing.into_iter().chain(well) {
            self.examine(world, node).map_err(naming(node))?;
            self.check_tidy(world, node, blocks).map_err(naming(node))?;
        }
        Ok(())
    }

    fn check_tidy(
        &self,
        world: &World,
        node: NodeId,
        blocks: &BTreeSet<Commitment>,
    ) -> Result<(), String> {
        let log = Log::of(world);
        let retained = log.retained(world);
        let store = world.store(node).ok_or("it does not run")?;
        let mut held = 0;
        for &block in blocks {
            if matches!(store.record(block), Ok(None)) {
                continue;
            }
            held += 1;
            if !retained.contains_key(&block) && !self.in_window.contains(&block) {
                return Err(format!("it still holds {block}"));
            }
        }
        let counted = store.usage().map(|usage| usage.shares);
        require(counted == Ok(held), "it miscounts its shares")
    }

    /// To be called just before the chain's table is replaced.
    pub fn note_loss_of_table(&mut self, world: &World) {
        self.committed.extend(certificates(&Log::of(world).entries));
        let witness = |node| Witness {
            held: held_by(world, node),
            harm: world.disk(Role::Node(node)).harm(),
            is_heard: true,
        };
        self.witnesses = Some(Vec::from_iter(world.modes.keys().map(witness)).into());
    }

    /// To be called when the chain starts, and with it a new check.
    pub fn note_start_of_chain(&mut self) {
        for witness in self.witnesses.iter_mut().flat_map(ByNode::values_mut) {
            witness.is_heard = true;
        }
    }

    /// To be called around each step. Once a check has ended after the loss of a table, it returns
    /// the blocks that have come into the window.
    pub fn watch_check(&mut self, world: &World) -> Vec<Commitment> {
        let Some(witnesses) = &mut self.witnesses else {
            return Vec::new();
        };
        for node in witnesses.keys() {
            witnesses[node].is_heard &= world.is_reachable(node);
        }
        let Some(mut witnesses) = self.witnesses.take_if(|_| world.is_chain_checked()) else {
            return Vec::new();
        };
        for node in witnesses.keys() {
            let witness = &mut witnesses[node];
            if self.is_faulty(world, node) {
                witness.held.clear();
            } else if witness.harm != world.disk(Role::Node(node)).harm() {
                witness.held = &witness.held & &held_by(world, node);
            }
        }
        let faulty = world.committee.deployment.thresholds().faulty();
        let policy = world.committee.deployment.policy();
        let present = certificates(&Log::of(world).entries);
        let mut fallen = Vec::new();
        for certificate @ &(block, deadline) in &self.committed {
            let until = policy.retained_until(deadline);
            let covers = |&(other, deadline): &(Commitment, Time)| {
                other == block && policy.retained_until(deadline) >= until
            };
            let holds = |witness: &&Witness| witness.held.contains(certificate);
            let mut holders = witnesses.values().filter(holds);
            // Any N − f nodes include one of f+1 holders.
            let is_owed = holders.clone().count() > faulty || holders.any(|by| by.is_heard);
            if !is_owed && !present.iter().any(covers) && self.in_window.insert(block) {
                fallen.push(block);
            }
        }
        fallen
    }

    /// Fails if the chain's time has gained more than what has passed, and a minute for each start.
    pub fn check_time(&mut self, world: &World) {
        let now = open_log(world).tip().unwrap().now;
        if now == Time::START {
            return;
        }
        let (first, seen) = *self.first_time.get_or_insert((now, world.elapsed()));
        let gaps = RESTART_GAP * (world.chain_starts() - 1);
        let most = first + (world.elapsed() - seen) + gaps + CLOCK_LAG;
        assert!(now <= most, "the chain's time jumped to {now:?}");
        assert!(now + CLOCK_LAG >= first, "the chain's time fell to {now:?}");
    }
}

/// Whether it is for damage, and not for want of symbols, that a store has no intact share of a block.
fn is_damaged(store: &NodeStore, certificate: &Certificate) -> bool {
    let header = &certificate.header;
    match store.record(header.commitment()) {
        Ok(None) => false,
        Ok(Some(record)) => {
            let coding = record.deployment.coding();
            let node = NodeId::new(store.node().number().unwrap());
            let share = coding.share(header, node, certificate.tier);
            // Then the damage may be in the record of a later deadline, which no fetch reads.
            let has_all = share.symbols().iter().all(|id| record.held.contains(id));
            let held = Vec::from_iter(record.held.iter().copied());
            has_all || store.symbols(&record, &held).is_err()
        }
        Err(_) => true,
    }
}
