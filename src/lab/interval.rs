//! Confidence intervals for a rate of success over independent trials.

use serde::Serialize;

use crate::planner::bounds::ln_choose;

/// The least chance that an interval holds the true rate.
pub(super) const LEVEL: f64 = 0.95;
/// The method's name, for wherever an interval is shown.
pub(super) const METHOD: &str = "Clopper-Pearson";
/// Enough halvings of the unit interval to exhaust an `f64`.
const HALVINGS: usize = 53;

/// The rates that a count of successes does not rule out.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct Interval {
    /// The least. It is 0 if no trial succeeded.
    pub low: f64,
    /// The most. It is 1 if every trial did.
    pub high: f64,
}

impl Interval {
    /// Clopper and Pearson's exact, two-sided interval. It inverts the binomial distribution itself,
    /// so it keeps its level at any count, where the normal approximation shrinks to a point at 0.
    pub fn of(successes: usize, trials: usize) -> Self {
        Self {
            low: 1.0 - upper_limit(trials - successes, trials),
            high: upper_limit(successes, trials),
        }
    }
}

/// The rate at which no more than so many `successes` have a chance of (1 − [`LEVEL`]) / 2.
fn upper_limit(successes: usize, trials: usize) -> f64 {
    if successes == trials {
        return 1.0;
    }
    let tail = (1.0 - LEVEL) / 2.0;
    let mut range = 0.0..1.0;
    for _ in 0..HALVINGS {
        let rate = f64::midpoint(range.start, range.end);
        if chance_of_at_most(successes, trials, rate) > tail {
            range.start = rate;
        } else {
            range.end = rate;
        }
    }
    range.end
}

fn chance_of_at_most(successes: usize, trials: usize, rate: f64) -> f64 {
    let ln_success = rate.ln();
    let ln_failure = (-rate).ln_1p();
    let chance_of = |count: usize| {
        let ln_each = count as f64 * ln_success + (trials - count) as f64 * ln_failure;
        (ln_choose(trials, count) + ln_each).exp()
    };
    (0..=successes).map(chance_of).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values are the quantiles of the beta distribution, as SciPy gives them.
    #[test]
    fn intervals_are_the_known_ones() {
        let known = [
            (0, 20, 0.000000, 0.168433),
            (1, 20, 0.001265, 0.248733),
            (7, 20, 0.153909, 0.592189),
            (20, 20, 0.831567, 1.000000),
            (5, 10, 0.187086, 0.812914),
            (81, 263, 0.252737, 0.367622),
            (31, 1000, 0.021158, 0.043715),
            (999, 1000, 0.994441, 0.999975),
        ];
        for (successes, trials, low, high) in known {
            let found = Interval::of(successes, trials);
            assert!((found.low - low).abs() < 1e-6, "{found:?}");
            assert!((found.high - high).abs() < 1e-6, "{found:?}");
        }
    }

    #[test]
    fn no_success_still_leaves_a_rate_above_0() {
        for trials in [1, 20, 1000, 1_000_000] {
            let closed_form = 1.0 - 0.025f64.powf(1.0 / trials as f64);
            let found = Interval::of(0, trials);
            assert_eq!(found.low, 0.0);
            assert!((found.high / closed_form - 1.0).abs() < 1e-6, "{found:?}");
        }
        assert_eq!(Interval::of(20, 20).high, 1.0);
    }
}
