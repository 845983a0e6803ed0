//! The latest trials, in memory.

use std::collections::VecDeque;
use std::sync::Mutex;

use super::trial::{SharedTrial, Trial};
use crate::base::sync::lock;

/// The most trials that are kept. The oldest makes way.
const KEPT_TRIALS: usize = 100;

/// The trials that every tab sees.
#[derive(Default)]
pub struct History {
    /// The newest first.
    trials: Mutex<VecDeque<SharedTrial>>,
}

impl History {
    /// Gives `trial` the next number, and keeps it.
    pub fn add(&self, mut trial: Trial) -> SharedTrial {
        let mut trials = lock(&self.trials);
        let newest = trials.front().map(|it| it.read(|it| it.heading.id));
        trial.heading.id = newest.unwrap_or(0) + 1;
        let shared = SharedTrial::new(trial);
        trials.push_front(shared.clone());
        trials.truncate(KEPT_TRIALS);
        shared
    }

    /// The newest trial that is `wanted`.
    pub fn find(&self, wanted: impl Fn(&Trial) -> bool) -> Option<SharedTrial> {
        let trials = lock(&self.trials);
        trials.iter().find(|trial| trial.read(&wanted)).cloned()
    }

    /// Reads something of each, the newest first.
    pub fn read_all<T>(&self, read: impl Fn(&Trial) -> T) -> Vec<T> {
        let trials = lock(&self.trials);
        trials.iter().map(|trial| trial.read(&read)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Thresholds;
    use crate::dashboard::site::SiteFacts;
    use crate::dashboard::trial::Heading;
    use crate::planner::{Plan, PlanRequest};

    #[test]
    fn the_oldest_trial_makes_way_and_no_number_is_used_again() {
        let request = PlanRequest::new(Thresholds::new(4, 1).unwrap(), 1);
        let site = SiteFacts::of(&Plan::new(&request).unwrap());
        let history = History::default();
        for _ in 0..KEPT_TRIALS + 2 {
            history.add(Trial::new(Heading::default(), site.clone()));
        }
        let expected: Vec<u64> = (3..=KEPT_TRIALS as u64 + 2).rev().collect();
        assert_eq!(history.read_all(|trial| trial.heading.id), expected);
    }
}
