//! Timing jobs against each other.

use std::time::{Duration, Instant};

/// How long one race lasts, unless it needs longer for its fewest rounds.
const LENGTH: Duration = Duration::from_millis(1200);
const FEWEST_ROUNDS: usize = 10;
/// Runs in a row, so that a job is timed with the caches as it left them and not as its rival did.
const REPEATS: usize = 3;

/// Each job's best time in seconds. The jobs take turns, so a busy machine slows them alike.
pub fn race<const N: usize>(mut jobs: [&mut dyn FnMut(); N]) -> [f64; N] {
    let (start, mut best, mut rounds) = (Instant::now(), [f64::INFINITY; N], 0);
    while rounds < FEWEST_ROUNDS || start.elapsed() < LENGTH {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            for _ in 0..REPEATS {
                let began = Instant::now();
                job();
                *best = best.min(began.elapsed().as_secs_f64());
            }
        }
        rounds += 1;
    }
    best
}
