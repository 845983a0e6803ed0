//! The three promises, and healing, under accidents of the network, the disks and the chain's
//! clock, on a simulated network and clock.
//!
//! The services are the real ones. `CITO_SIMULATIONS` sets how many seeds run, and
//! `CITO_FIRST_SEED` where they start. They take turns among the schemes, or those of
//! `CITO_SCHEMES`. A seed that fails by itself prints all that happened, and `RUST_LOG` adds the
//! services' logs.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cito::internal::adversary::ClientMode;
use cito::internal::adversary::client::Attack;
use cito::internal::base::{NodeId, Role};
use cito::internal::coding::Verdict;
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::{Policy, Scheme};
use tokio::time::sleep;

use crate::common::scenario::{Fate, Outcome, simulate};
use crate::common::schemes::soaked_schemes;
use crate::common::storm::Accident;
use crate::common::world::{TICK, World};
use crate::common::{NODE_0, TestCommittee, block, request, rounds};

/// Six for each scheme.
const SEEDS: u64 = 42;
/// A long run says how far it is after every so many seeds.
const PROGRESS_EVERY: u64 = 250;

/// What some seeds came to.
#[derive(Default)]
struct Totals {
    seeds: u64,
    failed: Vec<u64>,
    /// How often each thing happened that a sample of seeds must have.
    expected: BTreeMap<String, u64>,
    /// The same for those that are too rare for that.
    rare: BTreeMap<String, u64>,
}

impl Totals {
    fn add(&mut self, outcome: &Outcome) {
        let fated = |fate| outcome.fates.iter().filter(|&&its| its == fate).count() as u64;
        let mut expect =
            |what: &str, count| *self.expected.entry(what.into()).or_default() += count;
        for accident in Accident::ALL {
            let count = outcome.accidents.get(&accident).copied().unwrap_or(0);
            expect(&format!("accident: {accident:?}"), count);
        }
        expect("chain: failed writes", outcome.chain_harm.failed_writes);
        expect("chain: failed syncs", outcome.chain_harm.failed_syncs);
        for harm in &outcome.node_harm {
            expect("nodes: failed writes", harm.failed_writes);
            expect("nodes: failed syncs", harm.failed_syncs);
            expect("nodes: power cuts that lost writes", harm.lossy_cuts);
        }
        expect("nodes: healed in the storm", outcome.recoveries);
        expect("puts: checked", outcome.fates.len() as u64);
        expect("puts: never committed", fated(Fate::Uncommitted));
        expect("puts: convicted", fated(Fate::Convicted));
        expect("puts: expired", fated(Fate::Expired));
        expect("puts: retrieved", fated(Fate::Retrieved));
        for scheme in soaked_schemes() {
            let count = u64::from(scheme == outcome.scheme) * fated(Fate::Retrieved);
            expect(&format!("puts: retrieved under {scheme}"), count);
        }
        let mut note = |what: &str, count| *self.rare.entry(what.into()).or_default() += count;
        note("window: blocks in it", outcome.in_window);
        note("window: puts lost, and excused", fated(Fate::Excused));
    }

    fn record(&mut self, seed: u64, result: Result<Outcome, String>, is_alone: bool) {
        self.seeds += 1;
        match result {
            Ok(outcome) => self.add(&outcome),
            Err(story) => {
                let breach = story.lines().next().filter(|_| !is_alone);
                println!("seed {seed} FAILED: {}", breach.unwrap_or(&story));
                self.failed.push(seed);
            }
        }
        if self.seeds.is_multiple_of(PROGRESS_EVERY) {
            println!("{} seeds, {} failed", self.seeds, self.failed.len());
        }
    }
}

/// Uses threads of its own: a simulation calls into rayon, and must not be started inside another.
fn simulate_all(seeds: Range<u64>) -> Totals {
    let is_alone = seeds.end - seeds.start == 1;
    let seeds = Mutex::new(seeds);
    let next_seed = || seeds.lock().unwrap().next();
    let totals = Mutex::new(Totals::default());
    let work = || {
        let logs = tracing_subscriber::fmt().without_time().with_ansi(false);
        let logs = logs.with_env_filter(tracing_subscriber::EnvFilter::from_default_env());
        let _logging = tracing::subscriber::set_default(logs.finish());
        while let Some(seed) = next_seed() {
            let result = simulate(seed);
            totals.lock().unwrap().record(seed, result, is_alone);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..rayon::current_num_threads() {
            scope.spawn(work);
        }
    });
    totals.into_inner().unwrap()
}

#[test]
fn no_acknowledged_block_is_lost_and_every_honest_node_heals() {
    let first = rounds("CITO_FIRST_SEED", 0);
    let totals = simulate_all(first..first + rounds("CITO_SIMULATIONS", SEEDS));
    for (what, count) in totals.expected.iter().chain(&totals.rare) {
        println!("{count:>9}  {what}");
    }
    assert!(totals.failed.is_empty(), "seeds {:?}", totals.failed);
    // A few seeds that are run again by themselves may have any outcome.
    if totals.seeds >= SEEDS {
        for (what, &count) in &totals.expected {
            assert!(count > 0, "the seeds had none of this: {what}");
        }
    }
}

/// In each, a partition leaves a node's connection to the chain dead in one direction only.
#[test]
fn a_node_that_still_gets_the_log_and_is_not_heard_dials_again() {
    for seed in [2146, 2308] {
        simulate(seed).unwrap();
    }
}

#[test]
fn a_seed_repeats() {
    let first = rounds("CITO_FIRST_SEED", 0);
    for seed in first..first + rounds("CITO_REPEATS", 4) {
        let [one, other] = [seed; 2].map(|seed| simulate(seed).unwrap());
        assert!(!one.fates.is_empty());
        for (line, again) in one.diary.iter().zip(&other.diary) {
            assert_eq!(line, again, "seed {seed}");
        }
        assert_eq!(one, other, "seed {seed}");
    }
}

fn run_until(world: &mut World, seconds: u64) {
    while world.elapsed().as_secs() < seconds {
        world.step();
    }
}

/// Or its shares would go one by one, with each node taking itself for healed, until nobody can
/// prove the block wrong.
#[test]
fn a_node_that_finds_a_block_miscoded_goes_on_until_the_log_says_so() {
    let committee = Arc::new(TestCommittee::new(&request(4, 1), Policy::default()));
    let node = Role::Node(NODE_0);
    // At one of these the chain is lost between the node's lookup and its proof.
    for cut_at in 5..11 {
        let mut world = World::new(0, committee.clone(), committee.all_honest());
        let committee = committee.clone();
        world.add_client(async move |client| {
            let modes = committee.all_honest();
            let attack = Attack::plan(&committee.plan, ClientMode::BadPadding, modes, 0, 1);
            let supply = attack.supply(&committee.file, block(1, 2000)).await?;
            let commitment = attack.launch(&client, supply).await?.receipt.commitment;
            sleep(Duration::from_secs(45)).await;
            let (record, _) = client.chain().record(commitment).await?;
            assert!(record.invalid_at.is_some(), "cut at {cut_at} s");
            Ok(())
        });
        run_until(&mut world, 3);
        world.kill(node);
        world.disk(node).replace(Default::default());
        for other in [1, 2, 3].map(NodeId::new).map(Role::Node) {
            world.set_link([node, other], Some(TICK * 8));
        }
        world.start(node);
        run_until(&mut world, cut_at);
        world.set_link([node, Role::Chain], None);
        run_until(&mut world, 25);
        world.set_link([node, Role::Chain], Some(TICK));
        while !world.step() {}
    }
}

/// Storms seldom bring this about: the other nodes are level at once, and their deadline is past.
#[test]
fn an_entry_that_one_node_holds_is_taken_back_before_the_others_drop_its_shares() {
    let policy = Policy {
        horizon_seconds: 12,
        ..Policy::default()
    };
    // Under this scheme one share is not enough.
    let request = PlanRequest {
        scheme: Scheme::Fingerprint,
        ..request(4, 1)
    };
    let committee = Arc::new(TestCommittee::new(&request, policy));
    let mut world = World::new(0, committee.clone(), committee.all_honest());
    world.add_client(async move |client| {
        // Nodes that have only just been cut off still vote, by the last time that they had.
        client.put(&committee.deployment, block(1, 100)).await?;
        sleep(Duration::from_secs(4)).await;
        let put = client.put(&committee.deployment, block(2, 100)).await?;
        assert!(put.receipt.committed.is_ok());
        sleep(Duration::from_secs(20)).await;
        let retrieval = client.retrieve(put.receipt.commitment, 0).await?;
        assert!(retrieval.verdict == Verdict::Block(block(2, 100)));
        Ok(())
    });
    let links = [1, 2, 3].map(|node| [Role::Chain, Role::Node(NodeId::new(node))]);

    run_until(&mut world, 3);
    let backup = world.disk(Role::Chain).rows();
    for ends in links {
        world.set_link(ends, None);
    }
    run_until(&mut world, 7);
    world.kill(Role::Chain);
    world.disk(Role::Chain).replace(backup);
    for ends in links {
        world.set_link(ends, Some(TICK));
    }
    run_until(&mut world, 20);
    world.start(Role::Chain);
    while !world.step() {}
}
