//! The chain's own clock.
//!
//! It starts at the system's time, and from then on only adds the time that has passed, never more
//! than a minute in one step. So a wrong date deletes nothing, and downtime does not count toward a
//! retention.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::Instant;

use crate::base::Time;

/// How often the chain stores its time, and tells its followers, when nothing else happens.
pub const HEARTBEAT: Duration = Duration::from_secs(1);
/// The clock moves in steps of at least this, so that reading it seldom costs a write.
const LEAST_STEP: Duration = Duration::from_millis(250);
/// A restart, or a pause of the process, adds no more than this.
const LONGEST_STEP: Duration = Duration::from_secs(60);

/// The system's time of day, which may be wrong.
pub type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

/// The real time of day.
pub fn system_clock() -> Clock {
    Arc::new(|| {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
        Time::START + since_epoch.unwrap_or_default()
    })
}

/// All that a chain can go by when it starts.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bearings {
    /// The time in its store, or [`Time::START`] if there is none.
    pub stored: Time,
    /// The system's time when that was stored. Under release 1 the two were the same.
    pub stored_wall: Option<Time>,
    /// The latest time that the nodes are known to have had from it.
    pub shown: Option<Time>,
    /// The system's time now.
    pub wall: Time,
}

impl Bearings {
    /// The time to go on from. The system's is taken as it is only by a cluster that has none.
    pub fn resume_at(self) -> Time {
        if self.stored == Time::START {
            return self.shown.unwrap_or(self.wall).max(Time::from_millis(1));
        }
        let gap = self.wall.since(self.stored_wall.unwrap_or(self.stored));
        let resumed = self.stored + gap.unwrap_or_default().min(LONGEST_STEP);
        resumed.max(self.shown.unwrap_or(Time::START))
    }
}

/// A clock that runs.
#[derive(Debug, Clone, Copy)]
pub(super) struct Running {
    time: Time,
    /// When it was that time.
    at: Instant,
    is_stored: bool,
}

impl Running {
    /// A clock that is at `time` now, which has yet to be stored.
    pub fn starting_at(time: Time) -> Self {
        Self {
            time,
            at: Instant::now(),
            is_stored: false,
        }
    }

    /// The time that it showed last.
    pub fn time(self) -> Time {
        self.time
    }

    /// The clock once its present time has been stored, if that is worth a write.
    pub fn step(self) -> Option<Self> {
        // In whole milliseconds, so that no rest is lost from step to step.
        let passed = Duration::from_millis(self.at.elapsed().as_millis() as u64);
        (passed >= LEAST_STEP || !self.is_stored).then(|| Self {
            time: self.time + passed.min(LONGEST_STEP),
            at: self.at + passed,
            is_stored: true,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MONTH: u64 = 30 * 86_400_000;

    fn resumed(stored: u64, stored_wall: Option<u64>, shown: Option<u64>, wall: u64) -> u64 {
        let bearings = Bearings {
            stored: Time::from_millis(stored),
            stored_wall: stored_wall.map(Time::from_millis),
            shown: shown.map(Time::from_millis),
            wall: Time::from_millis(wall),
        };
        bearings.resume_at().millis()
    }

    #[test]
    fn a_restart_adds_the_gap_up_to_a_minute_and_never_goes_back() {
        assert_eq!(resumed(5000, Some(90_000), None, 92_000), 7000);
        assert_eq!(resumed(5000, Some(90_000), None, MONTH), 65_000);
        assert_eq!(resumed(5000, Some(MONTH), None, 92_000), 5000);
        assert_eq!(resumed(5000, None, None, 8000), 8000);
        assert_eq!(resumed(5000, Some(90_000), Some(300_000), 92_000), 300_000);
    }

    #[test]
    fn an_empty_store_goes_by_the_nodes_before_the_date() {
        assert_eq!(resumed(0, None, Some(5000), MONTH), 5000);
        assert_eq!(resumed(0, None, None, MONTH), MONTH);
    }

    #[tokio::test(start_paused = true)]
    async fn a_running_clock_loses_no_time_but_for_a_long_pause() {
        let mut clock = Running::starting_at(Time::from_millis(1)).step().unwrap();
        assert!(clock.step().is_none());
        for _ in 0..10 {
            tokio::time::advance(Duration::from_micros(300_900)).await;
            clock = clock.step().unwrap();
        }
        assert_eq!(clock.time().millis(), 3010);
        tokio::time::advance(Duration::from_millis(MONTH)).await;
        assert_eq!(clock.step().unwrap().time().millis(), 63_010);
    }
}
