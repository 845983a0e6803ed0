//! The three promises under partitions, delay and restarts, on a simulated network and clock.
//!
//! The services are the real ones. `CITO_SIMULATIONS` sets how many seeds run, and
//! `CITO_FIRST_SEED` where they start. They take turns among the schemes, or those of
//! `CITO_SCHEMES`.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use cito::internal::adversary::client::Attack;
use cito::internal::adversary::modes::MiscodedSymbol;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{ByNode, Commitment, Layer, Position, Sampler};
use cito::internal::client::Client;
use cito::internal::coding::Verdict;
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::{Cause, Policy, Scheme};
use tokio::time::sleep;

use crate::common::schemes::{TIERED_SCHEMES, is_convicted, soaked_schemes};
use crate::common::world::World;
use crate::common::{TestCommittee, block, request, rounds};

/// How long the network misbehaves. Deadlines are shorter, so that shares expire meanwhile.
const STORM: Duration = Duration::from_secs(25);
const HORIZON_SECONDS: u32 = 8;
/// Three for each scheme.
const SEEDS: u64 = 21;

/// A put that was made in the storm.
struct Attempt {
    mode: ClientMode,
    commitment: Commitment,
    content: Bytes,
    acknowledged: bool,
}

/// What became of such a put.
#[derive(Debug, PartialEq)]
struct Ending {
    scheme: Scheme,
    mode: ClientMode,
    acknowledged: bool,
    on_chain: bool,
}

/// What the client of one simulation knows and finds.
struct Scenario {
    seed: u64,
    committee: TestCommittee,
    modes: ByNode<NodeMode>,
    /// Whether the storm is over.
    calm: Cell<bool>,
    endings: RefCell<Vec<Ending>>,
}

impl Scenario {
    /// A committee under the seed's scheme, of which f nodes are each in some mode.
    fn draw(seed: u64, sampler: &mut Sampler) -> Self {
        let schemes = soaked_schemes();
        let scheme = schemes[seed as usize % schemes.len()];
        let (nodes, faulty) = [(4, 1), (5, 2), (7, 2)][sampler.below(3)];
        let optimistic = TIERED_SCHEMES.contains(&scheme) && sampler.below(3) > 0;
        let request = PlanRequest {
            scheme,
            optimistic,
            seed,
            ..request(nodes, faulty)
        };
        let policy = Policy {
            horizon_seconds: HORIZON_SECONDS,
            ..Policy::default()
        };
        let groups: Vec<_> = (0..faulty)
            .map(|_| Byzantine {
                mode: NodeMode::ALL[sampler.below(8)],
                count: 1,
            })
            .collect();
        Self {
            seed,
            committee: TestCommittee::new(&request, policy),
            modes: Byzantine::place(&groups, nodes, seed).unwrap(),
            calm: Cell::new(false),
            endings: RefCell::default(),
        }
    }

    /// Puts and gets through the storm, and then holds the cluster to its promises.
    async fn drive(&self, client: Client) -> turmoil::Result {
        let seed = self.seed;
        let mut sampler = Sampler::new(seed, "puts", 0);
        let mut attempts = Vec::new();
        while !self.calm.get() {
            let mode = draw_client_mode(&self.committee.plan, &mut sampler);
            let content = block(sampler.next_u64(), 2000);
            attempts.push(self.put_and_get(&client, mode, content).await?);
        }

        // Past every deadline and clock jump, so that each share that could be dropped has been.
        sleep(Duration::from_secs(20 + u64::from(HORIZON_SECONDS))).await;
        let deployment = &self.committee.deployment;
        let in_the_calm = client.put(deployment, block(seed, 2000)).await?;
        assert!(
            in_the_calm.receipt.committed.is_ok(),
            "seed {seed}: liveness"
        );
        for attempt in attempts {
            let ending = self.judge(&client, attempt).await;
            self.endings.borrow_mut().push(ending);
        }
        Ok(())
    }

    async fn put_and_get(
        &self,
        client: &Client,
        mode: ClientMode,
        content: Bytes,
    ) -> turmoil::Result<Attempt> {
        let seed = self.seed;
        let attack = Attack::plan(&self.committee.plan, mode, self.modes.clone(), 0, seed);
        let supply = attack.supply(&self.committee.file, content.clone()).await?;
        let commitment = supply.header().commitment();
        let launched = attack.launch(client, supply).await;
        let acknowledged = launched.is_ok_and(|dispersal| dispersal.receipt.committed.is_ok());
        // In the storm a retrieval may stall, but whatever it does to the chain is judged later.
        if let Ok(retrieval) = client.retrieve(commitment, seed).await
            && let Verdict::Block(retrieved) = retrieval.verdict
        {
            assert_eq!(retrieved, content, "seed {seed}: a wrong block");
        }
        Ok(Attempt {
            mode,
            commitment,
            content,
            acknowledged,
        })
    }

    /// A block is either unknown and was never acknowledged, or it comes back or is convicted.
    async fn judge(&self, client: &Client, attempt: Attempt) -> Ending {
        let seed = self.seed;
        let scheme = self.committee.plan.scheme();
        let is_miscoded = is_convicted(scheme, attempt.mode);
        let retrieved = client.retrieve(attempt.commitment, seed + 1).await;
        match &retrieved {
            Err(error) => assert!(
                error.cause == Cause::NotFound && !attempt.acknowledged,
                "seed {seed}: {error}"
            ),
            Ok(retrieval) if is_miscoded => assert!(
                retrieval.invalid_at.is_some(),
                "seed {seed}: a miscoded block was not convicted"
            ),
            Ok(retrieval) => assert_eq!(
                retrieval.verdict,
                Verdict::Block(attempt.content),
                "seed {seed}: availability, and no false conviction"
            ),
        }
        Ending {
            scheme,
            mode: attempt.mode,
            acknowledged: attempt.acknowledged,
            on_chain: retrieved.is_ok(),
        }
    }
}

/// Honest at least half of the time.
fn draw_client_mode(plan: &Plan, sampler: &mut Sampler) -> ClientMode {
    let depth = plan.tree().map_or(1, |tree| tree.shape().depth());
    let layer = Layer::at(sampler.below(depth));
    match sampler.below(8) {
        0 => ClientMode::Starve { tier: None },
        1 => ClientMode::Miscode {
            layer: Some(layer),
            symbol: MiscodedSymbol::Parity,
        },
        2 => ClientMode::BadPadding,
        3 if plan.tree().is_none() => ClientMode::Junk,
        _ => ClientMode::Honest,
    }
}

fn simulate(seed: u64) -> Vec<Ending> {
    let mut sampler = Sampler::new(seed, "simulation", 0);
    let scenario = Rc::new(Scenario::draw(seed, &mut sampler));
    let mut world = World::new(seed, &scenario.committee, &scenario.modes);
    let driven = scenario.clone();
    world.add_client(async move |client| driven.drive(client).await);
    world.storm(STORM, &mut sampler);
    scenario.calm.set(true);
    world.finish();
    scenario.endings.take()
}

/// Uses threads of its own: a simulation calls into rayon, and must not be started inside another.
fn simulate_all(seeds: &[u64]) -> Vec<Ending> {
    let in_turn = |seeds: &[u64]| Vec::from_iter(seeds.iter().copied().flat_map(simulate));
    let chunks = seeds.chunks(seeds.len().div_ceil(rayon::current_num_threads()));
    std::thread::scope(|scope| {
        let threads: Vec<_> = chunks
            .map(|seeds| scope.spawn(move || in_turn(seeds)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    })
}

#[test]
fn the_promises_hold_under_partitions_delay_and_restarts() {
    let first = rounds("CITO_FIRST_SEED", 0);
    let seeds: Vec<u64> = (first..first + rounds("CITO_SIMULATIONS", SEEDS)).collect();
    let puts = simulate_all(&seeds);
    // A few seeds that are run again by themselves may have any outcome.
    let is_a_sample = seeds.len() as u64 >= SEEDS;
    for scheme in soaked_schemes() {
        let of_scheme = puts.iter().filter(|put| put.scheme == scheme);
        let made = of_scheme.clone().count();
        let committed = of_scheme.filter(|put| put.on_chain).count();
        println!("{scheme}: {committed} of {made} puts in the storm reached the chain");
        assert!(
            !is_a_sample || committed > 0,
            "{scheme} had no block to keep"
        );
    }
    assert!(
        !is_a_sample || puts.iter().any(|put| !put.on_chain),
        "the storm must stop some puts"
    );
}

#[test]
fn a_seed_repeats() {
    let endings = simulate(1);
    assert!(!endings.is_empty());
    assert_eq!(endings, simulate(1));
}
