//! Planning a dispersal.

use super::error::Error;
use crate::base::Thresholds;
use crate::cluster::options::fresh_seed;
use crate::planner::summary::{PlanSummary, summarise};
use crate::planner::{Plan, PlanRequest};
use crate::protocol::Scheme;

/// The options of `cito plan`, with the same defaults.
#[derive(Debug, Clone)]
#[must_use]
pub struct Planner(PlanRequest);

impl Planner {
    /// For a committee of `nodes`, of which at most `faulty` are malicious.
    pub fn new(nodes: usize, faulty: usize) -> Result<Self, Error> {
        let thresholds = Thresholds::new(nodes, faulty).map_err(Error::bad_input)?;
        Ok(Self(PlanRequest::new(thresholds, fresh_seed())))
    }

    /// How symbols are assigned to nodes.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self(PlanRequest { scheme, ..self.0 })
    }

    /// The length of the block to plan for.
    pub fn block_bytes(self, block_bytes: usize) -> Self {
        Self(PlanRequest {
            block_bytes,
            ..self.0
        })
    }

    /// The most that the chance of a broken guarantee may be.
    pub fn failure_probability(self, failure_probability: f64) -> Self {
        Self(PlanRequest {
            failure_probability,
            ..self.0
        })
    }

    /// Whether to start with smaller shares that need more votes.
    pub fn optimistic(self, optimistic: bool) -> Self {
        Self(PlanRequest {
            optimistic,
            ..self.0
        })
    }

    /// The seed of the assignment, in place of a random one.
    pub fn seed(self, seed: u64) -> Self {
        Self(PlanRequest { seed, ..self.0 })
    }

    /// Works the plan out, which for [`Scheme::Exact`] can take seconds.
    pub fn plan(&self) -> Result<PlanSummary, Error> {
        let plan = Plan::new(&self.0).map_err(Error::bad_input)?;
        Ok(summarise(&plan, self.0.block_bytes))
    }
}
