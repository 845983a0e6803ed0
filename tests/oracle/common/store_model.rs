//! A node's store alone on a faulty disk, beside a plain account of what it has promised.

use std::collections::BTreeMap;
use std::time::Duration;

use cito::internal::base::{Height, Sampler, Time};
use cito::internal::coding::Symbols;
use cito::internal::coding::cit::Tree;
use cito::internal::protocol::node_rules::Delivery;
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, Page, SealKey};
use cito::internal::protocol::{Certificate, Policy};
use cito::internal::store::StoreError;
use cito::internal::store::disk::{Disk, FileName};
use cito::internal::store::node::NodeStore;
use cito::internal::store::quota::Account;

use super::faulty_disk::{FaultyDisk, Trouble};
use super::world::open_store;
use super::{NODE_0, TIER_0, TestCommittee, at, request};

const RETENTION: Duration = Duration::from_secs(20);

/// The blocks that every seed works with.
pub struct Stock {
    committee: TestCommittee,
    blocks: Vec<(Tree, Delivery, Certificate)>,
}

impl Stock {
    pub fn new() -> Self {
        let policy = Policy {
            retention_seconds: Some(RETENTION.as_secs() as u32),
            ..Policy::default()
        };
        let committee = TestCommittee::new(&request(4, 1), policy);
        let block = |seed| {
            let tree = committee.tree(seed);
            let share = committee.share(&tree, NODE_0, TIER_0);
            let certificate = committee.certify(&tree, TIER_0, Time::START, 3);
            (tree, share, certificate)
        };
        let blocks = (0..6).map(block).collect();
        Self { committee, blocks }
    }
}

/// One store, with the chain that it follows.
pub struct Model<'a> {
    stock: &'a Stock,
    sampler: Sampler,
    disk: FaultyDisk,
    store: NodeStore,
    key: SealKey,
    now: Time,
    /// The chain's present history, each entry with its block's number.
    log: Vec<(usize, LogEntry)>,
    /// The latest deadline of each share that `keep` has acknowledged.
    votes: BTreeMap<usize, Time>,
    /// Each may cost one share.
    unspent_flips: usize,
    pub steps: Vec<&'static str>,
    pub promises_checked: u64,
}

impl<'a> Model<'a> {
    pub fn new(stock: &'a Stock, seed: u64) -> Self {
        let disk = FaultyDisk::new(Sampler::new(seed, "disk", 0));
        Self {
            stock,
            sampler: Sampler::new(seed, "store model", 0),
            store: open_store(&stock.committee, NODE_0, &disk).unwrap(),
            disk,
            key: SealKey::new(&[7; 32], stock.committee.deployment.digest()),
            now: at(1000),
            log: Vec::new(),
            votes: BTreeMap::new(),
            unspent_flips: 0,
            steps: Vec::new(),
            promises_checked: 0,
        }
    }

    /// Does one thing to the store, the chain or the disk.
    pub fn step(&mut self) {
        type Step<'a> = (&'static str, usize, fn(&mut Model<'a>));
        let steps: [Step; 12] = [
            ("keep", 8, Self::keep),
            ("commit", 4, Self::commit),
            ("fork", 1, Self::fork),
            ("follow", 8, Self::follow),
            ("mend", 2, Self::mend),
            ("checkpoint", 3, |model| _ = model.store.checkpoint()),
            ("reclaim", 3, |model| _ = model.store.reclaim()),
            ("restart", 2, Self::restart),
            ("halt", 2, |model| {
                model.disk.halt_after(Some(model.sampler.below(4)))
            }),
            ("trouble", 3, Self::change_trouble),
            ("flip", 1, Self::flip),
            ("flip a row", 1, Self::flip_row),
        ];
        let weighted = |step: &Step<'a>| std::iter::repeat_n(*step, step.1);
        let menu: Vec<Step> = steps.iter().flat_map(weighted).collect();
        let (name, _, step) = menu[self.sampler.below(menu.len())];
        self.steps.push(name);
        step(self);
        if self.disk.is_halted() {
            self.restart();
        }
    }

    fn keep(&mut self) {
        let number = self.sampler.below(self.stock.blocks.len());
        // In whole steps, so that the same deadline often comes again.
        let deadline = at((self.now.millis() + 1).next_multiple_of(8000));
        let share = &self.stock.blocks[number].1;
        if self
            .store
            .keep(share, deadline, &Account::default())
            .is_ok()
        {
            self.votes.insert(number, deadline);
        }
    }

    fn commit(&mut self) {
        let number = self.sampler.below(self.stock.blocks.len());
        let Some(&deadline) = self.votes.get(&number).filter(|&&end| end >= self.now) else {
            return;
        };
        // A store takes the chain's word, and checks no signature.
        let mut certificate = self.stock.blocks[number].2.clone();
        certificate.deadline = deadline;
        let entry = LogEntry {
            height: Height::new(self.log.len() as u64 + 1),
            fact: Fact::Committed(certificate),
        };
        self.log.push((number, entry));
    }

    fn fork(&mut self) {
        let lost = self.sampler.below(4);
        self.log.truncate(self.log.len().saturating_sub(lost));
    }

    fn mark(&self, height: usize) -> Mark {
        let entries = self.log[..height].iter().map(|(_, entry)| entry);
        entries.fold(Mark::start(), Mark::after)
    }

    fn page(&self, after: usize, until: usize) -> Page {
        let entries = self.log[after..until].iter().map(|(_, it)| it.clone());
        let time = Some(self.now).filter(|_| until == self.log.len());
        let time = time.unwrap_or(Time::START);
        self.key.seal(self.mark(after), entries.collect(), time)
    }

    /// The next page, as the chain would send it but now and then after a gap.
    fn follow(&mut self) {
        self.now = self.now + Duration::from_millis(self.sampler.below(3000) as u64);
        let Ok(marks) = self.store.marks() else {
            return;
        };
        let end = self.log.len();
        let is_shared = |&height: &usize| marks.contains(&self.mark(height));
        let mut after = (0..=end).rev().find(is_shared).unwrap_or(0);
        if marks[0] == self.mark(after) && self.sampler.below(6) == 0 {
            after = end.min(after + 1);
        }
        let until = end.min(after + 1 + self.sampler.below(4));
        let page = self.page(after, until);
        if self.store.follow(&page).is_ok() {
            _ = self.store.expire(page.head());
        }
    }

    fn mend(&mut self) {
        let Ok(Some(gap)) = self.store.next_gap() else {
            return;
        };
        let within = |mark: Mark| self.log.len().min(mark.height.number() as usize);
        let page = self.page(within(gap.start), within(gap.end));
        _ = self.store.mend(gap, &page);
    }

    fn restart(&mut self) {
        match self.sampler.below(2) {
            0 => self.disk.end_process(),
            _ => self.disk.cut_power(),
        }
        if self.sampler.below(4) == 0 {
            self.disk.clear_index().unwrap();
        }
        let open = || open_store(&self.stock.committee, NODE_0, &self.disk);
        let opened = std::iter::repeat_with(open).take(20).flatten().next();
        self.store = opened.unwrap_or_else(|| {
            self.disk.set_trouble(None);
            open().unwrap()
        });
    }

    fn change_trouble(&mut self) {
        let troubles = [Trouble::Writes, Trouble::Syncs, Trouble::Full];
        let trouble = troubles.get(self.sampler.below(7));
        self.disk.set_trouble(trouble.copied());
    }

    fn flip(&mut self) {
        let has_flipped = self.disk.flip_in_file(|name| name != FileName::Probe);
        self.unspent_flips += usize::from(has_flipped);
    }

    fn flip_row(&mut self) {
        self.disk.flip_in_row(false);
    }

    fn is_promised(&self, number: usize) -> bool {
        let retains = |(of, entry): &(usize, LogEntry)| match &entry.fact {
            Fact::Committed(by) => *of == number && by.deadline + RETENTION >= self.now,
            Fact::Convicted(_) => false,
        };
        let vote = self.votes.get(&number);
        vote.is_some_and(|&deadline| deadline >= self.now || self.log.iter().any(retains))
    }

    /// Whether the whole share can be read. It panics at a byte that is wrong.
    fn reads(&self, store: &NodeStore, number: usize) -> Result<bool, StoreError> {
        let (tree, share, _) = &self.stock.blocks[number];
        let Some(record) = store.record(tree.header().commitment())? else {
            return Ok(false);
        };
        share.check_complete(&record.held).unwrap();
        let held = Vec::from_iter(record.held.iter().copied());
        for (id, symbol) in store.symbols(&record, &held)? {
            assert!(Some(&symbol) == tree.symbol(id), "a wrong symbol");
        }
        Ok(true)
    }

    /// Holds the store to its promises, unless its index awaits the next checkpoint.
    pub fn check(&mut self) -> Result<(), String> {
        let mut holds = Vec::new();
        for number in 0..self.stock.blocks.len() {
            match self.reads(&self.store, number) {
                Err(StoreError::Failed(_)) => return Ok(()),
                read => holds.push(read),
            }
        }
        for (number, read) in holds.iter().enumerate() {
            if !self.is_promised(number) {
                continue;
            }
            self.promises_checked += 1;
            if *read != Ok(true) {
                let lost = format!("share {number} is lost: {read:?}");
                self.unspent_flips = self.unspent_flips.checked_sub(1).ok_or(lost)?;
                self.votes.remove(&number);
                // A later vote does not renew what earlier certificates promised.
                let first = self.log.iter().position(|(of, _)| *of == number);
                self.log.truncate(first.unwrap_or(self.log.len()));
            }
        }
        let held = holds.iter().filter(|&read| *read != Ok(false)).count() as u64;
        match self.store.usage() {
            Ok(usage) if usage.shares != held || usage.uncommitted_bytes > usage.bytes => {
                Err(format!("{usage:?} with {held} shares"))
            }
            Ok(usage) if (usage.bytes == 0) != (held == 0) => Err(format!("{usage:?}")),
            _ => Ok(()),
        }
    }

    /// Checks the store after a power cut, with an index that is made from the records alone.
    pub fn check_rebuilt(&mut self) -> Result<(), String> {
        self.disk.set_trouble(None);
        self.disk.cut_power();
        self.disk.clear_index().unwrap();
        self.store = open_store(&self.stock.committee, NODE_0, &self.disk).unwrap();
        self.check()
    }
}
