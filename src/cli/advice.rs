//! The flags that would mend a refused plan.

use super::common::Failure;
use crate::cluster::options::ConfigError;
use crate::planner::PlanError;

impl From<PlanError> for Failure {
    fn from(error: PlanError) -> Self {
        Self::input(error)
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::input(error)
    }
}
