//! Measuring stall rates over seeded trials, as one parameter varies under one scheme or several.
//!
//! A trial opens no socket and signs nothing. It uses the same planner, the same `starve` attack
//! and the same decoder as a run, on the bundles that the served nodes would hold. Where
//! fingerprints are too short, it also makes the first try of `equivocate`.

use rayon::prelude::*;

use super::interval::Interval;
use super::run::seeded_block;
use super::stall_rates::{EquivocationRate, Parameter, Skipped, StallRate, StallRates};
use crate::adversary::client::Attack;
use crate::adversary::equivocate::Equivocation;
use crate::adversary::modes::ModeError;
use crate::adversary::starve::random_subsets_decoding;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::{ByNode, DIGEST_BYTES, DeploymentDigest, NodeId, Tier};
use crate::coding::fingerprint::FingerprintCoding;
use crate::coding::fingerprint::union_bound::{ELEMENT_BITS, ln_bound};
use crate::coding::{Coding, Manifest, SymbolId, Verdict};
use crate::planner::cost::Payload;
use crate::planner::{Plan, PlanError, PlanRequest, cost};

/// Whether symbols decode does not depend on their length, so trials code a short block.
const TRIAL_BLOCK_BYTES: usize = 4096;

/// Values to try for a parameter that goes up to `most`: each tenth of it, rounded up, and none
/// twice.
pub fn tenths(most: usize) -> Vec<usize> {
    let mut values: Vec<usize> = (1..=10).map(|tenth| (most * tenth).div_ceil(10)).collect();
    values.dedup();
    values
}

/// One value of the parameter, and the trials that it stands for.
pub struct SweepPoint {
    value: f64,
    /// The first trial's request. Each further trial takes the next seed.
    request: PlanRequest,
    colluders: usize,
}

impl SweepPoint {
    /// Trials of `request` against `colluders` colluders, who may be more than f but not more than
    /// N. `value` only labels the result.
    pub fn new(value: f64, request: PlanRequest, colluders: usize) -> Result<Self, ModeError> {
        let nodes = request.thresholds.nodes();
        if colluders > nodes {
            return Err(ModeError::TooMany {
                malicious: colluders,
                nodes,
            });
        }
        Ok(Self {
            value,
            request,
            colluders,
        })
    }

    /// Runs the trials on every core.
    fn measure(&self, count: usize, done: impl Fn() + Sync) -> Result<StallRate, PlanError> {
        let trials: Vec<StarveTrial> = (0..count)
            .into_par_iter()
            .map(|number| self.trial(number).inspect(|_| done()))
            .collect::<Result<_, _>>()?;

        let thresholds = self.request.thresholds;
        let stalls = trials.iter().filter(|trial| trial.stalled).count();
        let random_stalls = trials
            .iter()
            .filter(|trial| trial.stalled_at_random)
            .count();
        let worst_bound = trials.iter().map(|trial| trial.bound).fold(0.0, f64::max);
        let payloads: u64 = trials.iter().map(|trial| trial.payload).sum();
        Ok(StallRate {
            value: self.value,
            nodes: thresholds.nodes(),
            faulty: thresholds.faulty(),
            malicious: self.colluders,
            k: trials.iter().map(|trial| trial.k).max().unwrap_or(0),
            trials: count,
            stalls,
            stall_rate: stalls as f64 / count as f64,
            random_stall_rate: random_stalls as f64 / count as f64,
            bound: (self.colluders <= thresholds.faulty()).then_some(worst_bound),
            payload_bytes: payloads / count as u64,
            floor_bytes: cost::floor(thresholds, self.request.block_bytes),
            equivocation: self.equivocation_rate(&trials),
            scheme: self.request.scheme,
            block_bytes: self.request.block_bytes,
            stall_interval: Interval::of(stalls, count),
            random_stalls,
            random_stall_interval: Interval::of(random_stalls, count),
            thresholds,
        })
    }

    /// `None` unless the fingerprints' length is set by hand.
    fn equivocation_rate(&self, trials: &[StarveTrial]) -> Option<EquivocationRate> {
        let bits = self.request.unsafe_fingerprint_bits?;
        let wins = trials.iter().filter(|trial| trial.equivocated).count();
        // Junk is taken to zero almost only by the last fold, and by few subsets at once.
        let expected_subsets = ln_bound(self.request.thresholds, bits / ELEMENT_BITS, 1).exp();
        Some(EquivocationRate {
            bits,
            wins,
            rate: wins as f64 / trials.len() as f64,
            predicted: -(-expected_subsets).exp_m1(),
            interval: Interval::of(wins, trials.len()),
        })
    }

    fn trial(&self, number: usize) -> Result<StarveTrial, PlanError> {
        let seed = self.request.seed.wrapping_add(number as u64);
        let request = PlanRequest {
            seed,
            ..self.request.clone()
        };
        let (plan, bound) = Plan::with_bound(&request)?;

        let starve = ClientMode::Starve { tier: None };
        let all_honest = ByNode::filled(plan.thresholds().nodes(), NodeMode::Honest);
        let attack = Attack::plan(&plan, starve, all_honest, self.colluders, seed);
        let served = attack.aim().map_or(&[][..], |aim| &aim.recipients);
        let random_decoding = random_subsets_decoding(&plan, attack.tier, served.len(), 1, seed);
        Ok(StarveTrial {
            stalled: !decodes(&plan, attack.tier, served),
            stalled_at_random: random_decoding == 0,
            equivocated: request.unsafe_fingerprint_bits.is_some() && equivocates_at_once(&plan),
            bound,
            k: plan.k(),
            payload: Payload::of(&plan, Tier::CHEAPEST, request.block_bytes).total,
        })
    }
}

/// What one seed's plan, and the attack on it, came to.
struct StarveTrial {
    /// Whether the nodes that the attack served cannot decode.
    stalled: bool,
    /// Whether as many nodes taken at random cannot.
    stalled_at_random: bool,
    /// Whether a first try found two blocks for one commitment.
    equivocated: bool,
    /// The scheme's bound on the chance of a stall.
    bound: f64,
    k: usize,
    payload: u64,
}

/// What a trial's headers name, since it has no keys.
fn no_deployment() -> DeploymentDigest {
    DeploymentDigest::from_bytes([0; DIGEST_BYTES])
}

/// Whether the first junk that a client tries holds a forgery.
fn equivocates_at_once(plan: &Plan) -> bool {
    let Plan::Fingerprint(plan) = plan else {
        return false;
    };
    let length = TRIAL_BLOCK_BYTES;
    let search =
        Equivocation::search_at_most(1, plan.sharding, no_deployment(), length, plan.seed, |_| {
            true
        });
    search.forgery.is_some()
}

/// Whether the real decoder gets a block back from these nodes' shares.
fn decodes(plan: &Plan, tier: Tier, nodes: &[NodeId]) -> bool {
    let block = seeded_block(plan.seed(), TRIAL_BLOCK_BYTES);
    let coding: &dyn Coding = match plan {
        Plan::Tree(plan) => &plan.coding,
        Plan::Fingerprint(plan) => &FingerprintCoding(plan.sharding),
    };
    let coded = coding.encode(no_deployment(), block.clone());
    let header = coded.header();
    let held: Vec<SymbolId> = nodes
        .iter()
        .flat_map(|&node| coding.share(header, node, tier).symbols())
        .collect();
    let mut decoder = coding.decoder(header.clone());
    for manifest in Manifest::fewest(&held) {
        let bundle = coding
            .cut(&*coded, manifest)
            .and_then(|bundle| coding.verify(header, bundle))
            .expect("an honest client's bundles verify");
        decoder.add(&bundle);
    }
    decoder.finish().verdict == Verdict::Block(block)
}

/// The points of one parameter under one scheme or several, each of which can be planned.
pub struct Sweep {
    parameter: Parameter,
    points: Vec<SweepPoint>,
    skipped: Vec<Skipped>,
}

impl Sweep {
    /// Takes the points of each scheme, and plans each once, so that a bad one is refused before
    /// any trial is run. `parameter` only labels the result.
    ///
    /// Where schemes are compared, a value that only some have a plan for is skipped under the
    /// others. A scheme or a value that is left with no point is refused.
    pub fn new(parameter: Parameter, schemes: Vec<Vec<SweepPoint>>) -> Result<Self, PlanError> {
        let is_comparison = schemes.len() > 1;
        let mut points = Vec::new();
        let mut unplanned = Vec::new();
        for point in schemes.into_iter().flatten() {
            match Plan::new(&point.request) {
                Ok(_) => points.push(point),
                Err(error) if is_comparison => unplanned.push((point, error)),
                Err(error) => return Err(error),
            }
        }
        let mut skipped = Vec::new();
        for (point, error) in unplanned {
            let scheme = point.request.scheme;
            let has_scheme = points.iter().any(|other| other.request.scheme == scheme);
            let has_value = points.iter().any(|other| other.value == point.value);
            if !(has_scheme && has_value) {
                return Err(error);
            }
            skipped.push(Skipped {
                scheme,
                value: point.value,
                reason: error.headline(),
            });
        }
        Ok(Self {
            parameter,
            points,
            skipped,
        })
    }

    /// How many points have trials to run.
    pub fn points(&self) -> usize {
        self.points.len()
    }

    /// Runs `trials` trials at each point, and calls `done` after each trial. The result depends on
    /// the points' seeds alone.
    ///
    /// # Panics
    ///
    /// If there is no point, or `trials` is 0.
    pub fn run(self, trials: usize, done: impl Fn() + Sync) -> Result<StallRates, PlanError> {
        let points = self.points;
        let mut rows = Vec::new();
        for point in &points {
            rows.push(point.measure(trials, &done)?);
        }
        Ok(StallRates {
            parameter: self.parameter,
            seed: points[0].request.seed,
            unsafe_k: points.iter().any(|point| point.request.unsafe_k.is_some()),
            rows,
            skipped: self.skipped,
        })
    }
}
