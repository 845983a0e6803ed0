//! The accidents that befall a simulated cluster, within its budget of f nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use cito::internal::base::{NodeId, Position, Role, Sampler};
use cito::internal::store::disk::{FileName, ShelfName};

use super::faulty_disk::{Rows, Trouble};
use super::inspector::Inspector;
use super::world::{CLIENT, TICK, World};

const WEEK_MILLIS: i64 = 7 * 86_400_000;

/// What a storm does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Accident {
    Partition,
    Delay,
    /// The chain is cut off from several nodes, and may lose its disk meanwhile.
    ChainCutOff,
    Kill,
    PowerCut,
    /// A kill or a power cut between two changes of a disk.
    HaltAtWork,
    /// For a while, a node's or the chain's writes or syncs fail, or its disk is full.
    DiskTrouble,
    StaleChain,
    EmptyChain,
    /// A table that was replaced comes back.
    TrueChainBack,
    ClockAhead,
    ClockBack,
    ClockAheadAtStart,
    ClockBackAtStart,
    WipedNode,
    FlippedShare,
    FlippedLog,
    FlippedNotes,
    FlippedIndex,
}

impl Accident {
    pub const ALL: [Self; 19] = [
        Self::Partition,
        Self::Delay,
        Self::ChainCutOff,
        Self::Kill,
        Self::PowerCut,
        Self::HaltAtWork,
        Self::DiskTrouble,
        Self::StaleChain,
        Self::EmptyChain,
        Self::TrueChainBack,
        Self::ClockAhead,
        Self::ClockBack,
        Self::ClockAheadAtStart,
        Self::ClockBackAtStart,
        Self::WipedNode,
        Self::FlippedShare,
        Self::FlippedLog,
        Self::FlippedNotes,
        Self::FlippedIndex,
    ];

    /// How often it is drawn, against the others.
    fn weight(self) -> usize {
        match self {
            Self::DiskTrouble => 6,
            Self::Partition | Self::Delay | Self::PowerCut | Self::WipedNode => 4,
            Self::ChainCutOff | Self::HaltAtWork | Self::TrueChainBack | Self::FlippedShare => 3,
            Self::Kill | Self::StaleChain | Self::EmptyChain | Self::FlippedLog => 2,
            _ => 1,
        }
    }
}

/// What follows an accident some time later.
#[derive(Debug, Clone, Copy)]
enum Sequel {
    MendLink([Role; 2]),
    MendDisk(Role),
    Start(Role),
    Strike(Accident),
}

/// One world, and what is done to it.
pub struct Storm {
    pub world: World,
    pub inspector: Inspector,
    /// How often each accident has happened.
    pub accidents: BTreeMap<Accident, u64>,
    /// How often a wiped or damaged node has healed, and so left the budget to the others.
    pub recoveries: u64,
    /// All that happened, with the time.
    pub diary: Vec<String>,
    sampler: Sampler,
    /// Each storm has a mix of its own, so that some kinds meet often.
    menu: Vec<Accident>,
    /// The mean number of steps between two accidents.
    spacing: usize,
    sequels: Vec<(Duration, Sequel)>,
    /// Old copies of the chain's table.
    backups: Vec<Rows>,
    replaced_table: Option<Rows>,
}

impl Storm {
    pub fn new(world: World, mut sampler: Sampler) -> Self {
        let mut menu = vec![Accident::Partition];
        for accident in Accident::ALL {
            let weight = accident.weight() * [0, 1, 1, 3][sampler.below(4)];
            menu.extend(std::iter::repeat_n(accident, weight));
        }
        Self {
            world,
            inspector: Inspector::new(),
            accidents: BTreeMap::new(),
            recoveries: 0,
            diary: Vec::new(),
            menu,
            spacing: [10, 20, 40][sampler.below(3)],
            sampler,
            sequels: Vec::new(),
            backups: Vec::new(),
            replaced_table: None,
        }
    }

    pub fn note(&mut self, event: String) {
        let line = format!("{:7.2} {event}", self.world.elapsed().as_secs_f64());
        tracing::warn!("{line}");
        self.diary.push(line);
    }

    /// Runs one tick with no new accident, and returns whether the client is done.
    pub fn step(&mut self) -> bool {
        self.watch_check();
        let is_done = self.world.step();
        // A check that has just ended counts, also if the chain is stopped before the next tick.
        self.watch_check();
        for service in self.world.services() {
            if self.world.disk(service).is_halted() {
                let is_power_cut = self.sampler.below(3) > 0;
                self.stop(service, is_power_cut);
                self.count(Accident::HaltAtWork);
            }
        }
        if self.is_on_the_second() {
            self.inspector.check_time(&self.world);
        }
        is_done
    }

    fn watch_check(&mut self) {
        for block in self.inspector.watch_check(&self.world) {
            self.note(format!("{block} is in the window"));
        }
    }

    /// Whether the world's clock shows a whole second.
    pub fn is_on_the_second(&self) -> bool {
        self.world.elapsed().subsec_nanos() == 0
    }

    /// Runs one tick, after which there may be an accident.
    pub fn rage(&mut self) {
        self.step();
        let now = self.world.elapsed();
        let due = self.sequels.extract_if(.., |(at, _)| *at <= now);
        for (_, sequel) in due.collect::<Vec<_>>() {
            self.carry_out(sequel);
        }
        if self.is_on_the_second() {
            self.backups.push(self.world.disk(Role::Chain).rows());
            for node in self.inspector.discharge(&self.world) {
                self.recoveries += 1;
                self.note(format!("node {node} has healed"));
            }
        }
        if self.sampler.below(self.spacing) == 0 {
            let accident = self.menu[self.sampler.below(self.menu.len())];
            self.strike(accident);
        }
    }

    /// Mends every link and disk, and starts every service. The chain's date may stay wrong.
    pub fn end(&mut self) {
        for (_, sequel) in std::mem::take(&mut self.sequels) {
            if !matches!(sequel, Sequel::Strike(_)) {
                self.carry_out(sequel);
            }
        }
        for service in self.world.services() {
            self.world.disk(service).halt_after(None);
        }
        self.note("the storm is over".into());
    }

    fn carry_out(&mut self, sequel: Sequel) {
        self.note(format!("{sequel:?}"));
        match sequel {
            Sequel::MendLink(ends) => self.world.set_link(ends, Some(TICK)),
            Sequel::MendDisk(service) => self.world.disk(service).set_trouble(None),
            Sequel::Start(service) => {
                let starts = self.world.chain_starts();
                self.world.start(service);
                if self.world.chain_starts() > starts {
                    self.inspector.note_start_of_chain();
                }
            }
            Sequel::Strike(accident) => self.strike(accident),
        }
    }

    fn count(&mut self, accident: Accident) {
        *self.accidents.entry(accident).or_default() += 1;
        self.note(format!("that was {accident:?}"));
    }

    /// Up to so many milliseconds.
    fn span(&mut self, longest: usize) -> Duration {
        Duration::from_millis(self.sampler.below(longest) as u64)
    }

    fn plan(&mut self, wait: Duration, sequel: Sequel) {
        self.sequels
            .push((self.world.elapsed() + TICK + wait, sequel));
    }

    fn any_node(&mut self) -> NodeId {
        NodeId::at(self.sampler.below(self.world.modes.count()))
    }

    fn any_service(&mut self) -> Role {
        match self.sampler.below(4) {
            0 => Role::Chain,
            _ => Role::Node(self.any_node()),
        }
    }

    fn strike(&mut self, accident: Accident) {
        let service = self.any_service();
        let mut has_happened = true;
        match accident {
            Accident::Partition => self.upset_link(service, None),
            Accident::Delay => {
                let longest = [300, 1500][self.sampler.below(2)];
                let latency = TICK * 2 + self.span(longest);
                self.upset_link(service, Some(latency));
            }
            Accident::ChainCutOff => self.cut_off_chain(),
            Accident::Kill => self.stop(service, false),
            Accident::PowerCut => self.cut_power(service),
            Accident::HaltAtWork => {
                let changes = self.sampler.below(6);
                return self.world.disk(service).halt_after(Some(changes));
            }
            Accident::DiskTrouble => self.trouble_disk(service),
            Accident::StaleChain | Accident::EmptyChain | Accident::TrueChainBack => {
                has_happened = self.replace_table(accident);
            }
            Accident::ClockAhead => self.step_clock(1),
            Accident::ClockBack => self.step_clock(-1),
            Accident::ClockAheadAtStart | Accident::ClockBackAtStart => {
                self.stop(Role::Chain, true);
                let is_ahead = accident == Accident::ClockAheadAtStart;
                self.step_clock(if is_ahead { 1 } else { -1 });
            }
            _ => has_happened = self.damage_node(accident),
        }
        if has_happened {
            self.count(accident);
        }
    }

    fn upset_link(&mut self, service: Role, latency: Option<Duration>) {
        let other = Some(self.any_service()).filter(|&other| other != service);
        let other = other.filter(|_| self.sampler.below(4) > 0);
        let ends = [service, other.unwrap_or(CLIENT)];
        self.note(format!("{ends:?} has the latency {latency:?}"));
        self.world.set_link(ends, latency);
        let wait = self.span(6000);
        self.plan(wait, Sequel::MendLink(ends));
    }

    /// Blocks are still committed meanwhile, and few nodes or none hear of it.
    fn cut_off_chain(&mut self) {
        let length = self.span(5000);
        let nodes = self.world.modes.count();
        let count = nodes - self.sampler.below(3);
        for node in self.sampler.distinct(count, nodes) {
            let ends = [Role::Chain, Role::Node(NodeId::new(node))];
            self.note(format!("{ends:?} is cut"));
            self.world.set_link(ends, None);
            self.plan(length, Sequel::MendLink(ends));
        }
        let losses = [Accident::StaleChain, Accident::EmptyChain];
        if let Some(&loss) = losses.get(self.sampler.below(4)) {
            self.plan(length, Sequel::Strike(loss));
        }
    }

    fn stop(&mut self, service: Role, is_power_cut: bool) {
        self.note(format!("{service} stops; power cut: {is_power_cut}"));
        self.world.kill(service);
        if is_power_cut {
            self.world.disk(service).cut_power();
        }
        let longest = [200, 1000, 4000][self.sampler.below(3)];
        let wait = self.span(longest);
        self.plan(wait, Sequel::Start(service));
    }

    /// Now and then of every machine at once.
    fn cut_power(&mut self, service: Role) {
        let is_everywhere = self.sampler.below(6) == 0;
        for other in self.world.services() {
            if is_everywhere || other == service {
                self.stop(other, true);
            }
        }
    }

    fn trouble_disk(&mut self, service: Role) {
        let trouble = [Trouble::Writes, Trouble::Syncs, Trouble::Full][self.sampler.below(3)];
        self.note(format!("{service} has trouble: {trouble:?}"));
        self.world.disk(service).set_trouble(Some(trouble));
        let wait = self.span(6000);
        self.plan(wait, Sequel::MendDisk(service));
    }

    /// Sets the chain's system clock to some weeks from the true date, in this direction.
    fn step_clock(&mut self, direction: i64) {
        let weeks = 3 + self.sampler.below(6) as i64;
        self.world.set_skew(direction * weeks * WEEK_MILLIS);
    }

    fn replace_table(&mut self, accident: Accident) -> bool {
        let backup = self.sampler.below(self.backups.len().max(1));
        let rows = match accident {
            Accident::StaleChain => self.backups.get(backup).cloned(),
            Accident::TrueChainBack => self.replaced_table.take(),
            _ => Some(Rows::new()),
        };
        let Some(rows) = rows else {
            return false;
        };
        self.stop(Role::Chain, true);
        self.inspector.note_loss_of_table(&self.world);
        let disk = self.world.disk(Role::Chain);
        self.replaced_table = Some(disk.rows());
        disk.replace(rows);
        true
    }

    /// Does nothing if the budget has no room for the node that is drawn.
    fn damage_node(&mut self, accident: Accident) -> bool {
        let node = self.any_node();
        if !self.inspector.may_damage(&self.world, node) {
            return false;
        }
        let disk = self.world.disk(Role::Node(node)).clone();
        let on = |shelf| move |name| matches!(name, FileName::Segment(of) if of.shelf == shelf);
        let is_damaged = match accident {
            Accident::FlippedShare => disk.flip_in_file(on(ShelfName::Shares)),
            Accident::FlippedLog => disk.flip_in_file(on(ShelfName::Log)),
            Accident::FlippedNotes => disk.flip_in_file(|name| name == FileName::Notes),
            Accident::FlippedIndex => disk.flip_in_row(true),
            _ => {
                self.stop(Role::Node(node), true);
                disk.replace(Rows::new());
                true
            }
        };
        if is_damaged {
            self.note(format!("node {node} is damaged"));
            self.inspector.note_damage(node);
        }
        is_damaged
    }
}
