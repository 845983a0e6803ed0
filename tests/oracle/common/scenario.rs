//! One seed of the simulation: its committee, what its client puts in the storm, and the judgement
//! of each put afterwards.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use cito::internal::adversary::client::Attack;
use cito::internal::adversary::modes::MiscodedSymbol;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{ByNode, Commitment, Layer, Position, Role, Sampler, Time};
use cito::internal::client::Client;
use cito::internal::coding::Verdict;
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::{Policy, Scheme};
use tokio::time::sleep;

use super::faulty_disk::Harm;
use super::inspector::Log;
use super::schemes::{TIERED_SCHEMES, is_convicted, soaked_schemes};
use super::storm::{Accident, Storm};
use super::world::{TICK, World};
use super::{TestCommittee, block, request};

/// The cluster comes up in peace, so that it has a time before its chain loses a disk.
const PEACE: Duration = Duration::from_secs(1);
/// When the storm ends. Deadlines are shorter, so that shares expire and nodes heal meanwhile.
const STORM_ENDS: Duration = Duration::from_secs(26);
/// By then every node must have healed. That may take a pass of scrubbing and some failed tries.
const HEALED_BY: Duration = Duration::from_secs(200);
const HORIZON_SECONDS: u32 = 6;
/// One that ends in the storm, one that a restart may end, and one that only a wrong date would.
const RETENTIONS: [Option<u32>; 5] = [Some(15), Some(150), Some(14 * 86_400), None, None];

/// What became of a put that was made in the storm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    /// It was never acknowledged, and the chain does not know it.
    Uncommitted,
    Retrieved,
    Convicted,
    Expired,
    /// It was in the window, and is gone.
    Excused,
}

/// What one seed came to.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub scheme: Scheme,
    pub fates: Vec<Fate>,
    /// The blocks that were in the window, whether or not they were lost.
    pub in_window: u64,
    pub accidents: BTreeMap<Accident, u64>,
    pub recoveries: u64,
    pub chain_harm: Harm,
    pub node_harm: Vec<Harm>,
    pub diary: Vec<String>,
}

/// A put that was made in the storm.
#[derive(Clone)]
struct Attempt {
    mode: ClientMode,
    commitment: Commitment,
    content: Bytes,
    /// The deadline of its certificate, if it was acknowledged.
    deadline: Option<Time>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Storm,
    /// The client is to finish its last put.
    Abating,
    /// It has, and waits for the nodes to heal.
    Calm,
    Judgement,
}

/// What the client of one simulation knows and finds.
struct Scenario {
    seed: u64,
    committee: Arc<TestCommittee>,
    modes: ByNode<NodeMode>,
    phase: Cell<Phase>,
    /// Each block that has been sent out, and whether it was coded wrongly.
    blocks: RefCell<BTreeMap<Commitment, bool>>,
    in_window: RefCell<BTreeSet<Commitment>>,
    news: RefCell<Vec<String>>,
    fates: RefCell<Vec<Fate>>,
}

/// Planning takes longer than a simulation, so seeds share their committees.
fn shared_committee(request: &PlanRequest, policy: Policy) -> Arc<TestCommittee> {
    type Cache<T> = Mutex<BTreeMap<String, Arc<OnceLock<T>>>>;
    static PLANS: Cache<Plan> = Mutex::new(BTreeMap::new());
    static COMMITTEES: Cache<Arc<TestCommittee>> = Mutex::new(BTreeMap::new());
    fn cached<T: Clone>(cache: &Cache<T>, key: String, make: impl FnOnce() -> T) -> T {
        let slot = cache.lock().unwrap().entry(key).or_default().clone();
        slot.get_or_init(make).clone()
    }
    let name = (request.scheme, request.thresholds, request.optimistic);
    cached(&COMMITTEES, format!("{name:?} {policy:?}"), || {
        let plan = cached(&PLANS, format!("{name:?}"), || Plan::new(request).unwrap());
        Arc::new(TestCommittee::of(plan, policy))
    })
}

impl Scenario {
    /// A committee under the seed's scheme, of which up to f nodes are each in some mode.
    fn draw(seed: u64) -> Self {
        let mut sampler = Sampler::new(seed, "simulation", 0);
        let schemes = soaked_schemes();
        let scheme = schemes[seed as usize % schemes.len()];
        let (nodes, faulty) = [(4, 1), (4, 1), (5, 2), (7, 2)][sampler.below(4)];
        let request = PlanRequest {
            scheme,
            optimistic: TIERED_SCHEMES.contains(&scheme) && sampler.below(3) > 0,
            ..request(nodes, faulty)
        };
        let policy = Policy {
            horizon_seconds: HORIZON_SECONDS,
            retention_seconds: RETENTIONS[sampler.below(RETENTIONS.len())],
            ..Policy::default()
        };
        let malicious = [0, faulty - 1, faulty][sampler.below(3)];
        let groups: Vec<_> = (0..malicious)
            .map(|_| Byzantine {
                mode: NodeMode::ALL[1 + sampler.below(NodeMode::ALL.len() - 1)],
                count: 1,
            })
            .collect();
        let modes = Byzantine::place(&groups, nodes, seed).unwrap();
        let setting = format!("{scheme}, f = {faulty}, {:?}, {policy:?}", modes.as_slice());
        Self {
            seed,
            committee: shared_committee(&request, policy),
            modes,
            phase: Cell::new(Phase::Storm),
            blocks: RefCell::default(),
            in_window: RefCell::default(),
            news: RefCell::new(vec![setting]),
            fates: RefCell::default(),
        }
    }

    /// Puts and gets through the storm, and then holds the cluster to its promises.
    async fn drive(&self, client: Client) -> turmoil::Result {
        let mut sampler = Sampler::new(self.seed, "puts", 0);
        let mut attempts: Vec<Attempt> = Vec::new();
        while self.phase.get() == Phase::Storm {
            let mut mode = draw_client_mode(&self.committee.plan, &mut sampler);
            let mut content = block(sampler.next_u64(), 2000);
            if let Some(renewed) = attempts.get(sampler.below(40)) {
                mode = renewed.mode;
                content = renewed.content.clone();
            }
            let attempt = self.put(&client, mode, content).await?;
            // In the storm a retrieval may stall, but whatever it does to the chain is judged later.
            if sampler.below(4) == 0
                && let Ok(retrieval) = client.retrieve(attempt.commitment, self.seed).await
                && let Verdict::Block(retrieved) = retrieval.verdict
            {
                assert!(retrieved == attempt.content, "a wrong block");
            }
            attempts.push(attempt);
            sleep(Duration::from_millis(sampler.below(2000) as u64)).await;
        }

        self.phase.set(Phase::Calm);
        while self.phase.get() == Phase::Calm {
            sleep(TICK * 4).await;
        }
        for attempt in &attempts {
            let fate = match self.judge(&client, attempt).await {
                Ok(fate) => fate,
                Err(_) if self.in_window.borrow().contains(&attempt.commitment) => Fate::Excused,
                Err(breach) => return Err(format!("{}: {breach}", attempt.commitment).into()),
            };
            self.fates.borrow_mut().push(fate);
        }
        let content = block(self.seed, 2000);
        let in_the_calm = self.put(&client, ClientMode::Honest, content).await?;
        in_the_calm.deadline.ok_or("a put fails in the calm")?;
        Ok(())
    }

    async fn put(
        &self,
        client: &Client,
        mode: ClientMode,
        content: Bytes,
    ) -> turmoil::Result<Attempt> {
        let attack = Attack::plan(&self.committee.plan, mode, self.modes.clone(), 0, self.seed);
        let supply = attack.supply(&self.committee.file, content.clone()).await?;
        let commitment = supply.header().commitment();
        let is_crooked = !matches!(mode, ClientMode::Honest | ClientMode::Starve { .. });
        self.blocks.borrow_mut().insert(commitment, is_crooked);
        let committed = match attack.launch(client, supply).await {
            Ok(dispersal) => dispersal.receipt.committed.map_err(|why| why.to_string()),
            Err(error) => Err(error.to_string()),
        };
        let told = committed.as_ref().map(|committed| committed.height);
        let news = format!("the put of {commitment} as {mode:?} ends: {told:?}");
        self.news.borrow_mut().push(news);
        Ok(Attempt {
            mode,
            commitment,
            content,
            deadline: committed.ok().map(|done| done.certificate.deadline),
        })
    }

    /// A block is either unknown and was never acknowledged, or within its retention it comes back
    /// or is convicted.
    async fn judge(&self, client: &Client, attempt: &Attempt) -> turmoil::Result<Fate> {
        let policy = self.committee.deployment.policy();
        let lookup = client.chain().lookup(attempt.commitment).await?;
        let owed = attempt.deadline.map(|at| policy.retained_until(at));
        let Some(record) = lookup.record else {
            return match owed {
                None => Ok(Fate::Uncommitted),
                Some(_) => Err("the chain does not know an acknowledged block".into()),
            };
        };
        let is_miscoded = is_convicted(self.committee.plan.scheme(), attempt.mode);
        if record.invalid_at.is_some() {
            let verdict = is_miscoded.then_some(Fate::Convicted);
            return Ok(verdict.ok_or("a false conviction")?);
        }
        let until = record.retained_until(policy);
        // The chain makes no entry to renew a convicted block, and may lose the conviction in the
        // window. No block is owed for it either way.
        if owed > Some(until) && !is_miscoded {
            return Err("the chain has lost a renewal".into());
        }
        if lookup.now > until {
            return Ok(Fate::Expired);
        }
        let retrieval = client.retrieve(attempt.commitment, self.seed + 1).await?;
        match retrieval.verdict {
            Verdict::IncorrectCoding(_) if is_miscoded && retrieval.invalid_at.is_some() => {
                Ok(Fate::Convicted)
            }
            Verdict::Block(block) if !is_miscoded && block == attempt.content => {
                Ok(Fate::Retrieved)
            }
            Verdict::Stalled(_) if client.chain().head().await?.now > until => Ok(Fate::Expired),
            Verdict::Stalled(_) => Err("a block on the chain cannot be retrieved".into()),
            _ => panic!("{} has the wrong verdict", attempt.commitment),
        }
    }

    /// Tells the storm what the client has done since the last step.
    fn report_to(&self, storm: &mut Storm) {
        for news in self.news.take() {
            storm.note(news);
        }
        let blocks = self.blocks.borrow();
        let crooked = blocks.iter().filter(|&(_, &is_crooked)| is_crooked);
        let crooked = crooked.map(|(&block, _)| block);
        storm.inspector.crooked.extend(crooked);
    }

    fn weather(&self, storm: &mut Storm) {
        while storm.world.elapsed() < PEACE {
            storm.step();
        }
        while storm.world.elapsed() < STORM_ENDS {
            self.report_to(storm);
            storm.rage();
        }
        storm.end();
        self.phase.set(Phase::Abating);
        let mut settled = Err("the client's last put does not end".into());
        while settled.is_err() && storm.world.elapsed() < HEALED_BY {
            storm.step();
            if self.phase.get() == Phase::Calm && storm.is_on_the_second() {
                self.report_to(storm);
                let blocks = self.blocks.borrow().keys().copied().collect();
                settled = storm.inspector.check_settled(&storm.world, &blocks);
            }
        }
        storm.note(format!("settled: {settled:?}"));

        // A lost block is the graver finding, and would also keep nodes from healing.
        self.in_window.replace(storm.inspector.in_window.clone());
        self.phase.set(Phase::Judgement);
        while !storm.step() {}
        settled.unwrap_or_else(|ailment| panic!("not healed: {ailment}"));
        self.report_to(storm);
        let log = Log::of(&storm.world);
        storm.note(format!("the log ends at {:?}, {:?}", log.mark, log.now));
    }
}

/// Honest at least half of the time.
fn draw_client_mode(plan: &Plan, sampler: &mut Sampler) -> ClientMode {
    let depth = plan.tree().map_or(1, |tree| tree.shape().depth());
    let layer = Layer::at(sampler.below(depth));
    match sampler.below(10) {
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

/// Runs one seed. A failure says which promise was broken, and then all that had happened.
pub fn simulate(seed: u64) -> Result<Outcome, String> {
    let scenario = Rc::new(Scenario::draw(seed));
    let mut world = World::new(seed, scenario.committee.clone(), scenario.modes.clone());
    let driven = scenario.clone();
    world.add_client(async move |client| driven.drive(client).await);
    let mut storm = Storm::new(world, Sampler::new(seed, "storm", 0));
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| scenario.weather(&mut storm))) {
        let breach = panic
            .downcast_ref::<String>()
            .map_or("a panic", |text| text);
        return Err(format!("{breach}\n{}", storm.diary.join("\n")));
    }
    let harm = |node| storm.world.disk(Role::Node(node)).harm();
    Ok(Outcome {
        scheme: scenario.committee.plan.scheme(),
        fates: scenario.fates.take(),
        in_window: storm.inspector.in_window.len() as u64,
        chain_harm: storm.world.disk(Role::Chain).harm(),
        node_harm: scenario.modes.keys().map(harm).collect(),
        accidents: storm.accidents,
        recoveries: storm.recoveries,
        diary: storm.diary,
    })
}
