//! What the chain holds of a block, in plain types.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::base::{Commitment, Height, Time};
use crate::chain::listing::Listed;
use crate::protocol::chain_rules::BlockState;

/// A block that the chain has committed, as `cito ls` lists it. Times are on the chain's clock,
/// which leaves out its downtime.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockInfo {
    /// The block's name.
    pub commitment: Commitment,
    /// Where its latest certificate stands in the chain's log.
    pub height: u64,
    /// When the chain took that certificate, on its own clock. That leaves the chain's outages out,
    /// and so falls behind the date.
    pub time: SystemTime,
    /// Whether the chain does not know when, so that `time` is the latest that it can have been.
    pub time_is_bound: bool,
    /// The date of that moment, by the clock of the chain's system. `None` if `time` is a bound.
    pub system_time: Option<SystemTime>,
    /// The block's length in bytes.
    pub length: usize,
    /// The epoch that it was put in, from 1.
    pub epoch: u32,
    /// What has become of it.
    pub state: BlockState,
    /// When the nodes may drop it, on the chain's own clock. `None` is never.
    pub retained_until: Option<SystemTime>,
    /// Where the proof of its incorrect coding stands, if it has one.
    pub invalid_at: Option<u64>,
}

impl BlockInfo {
    pub(super) fn of(listed: Listed) -> Self {
        let system_time = |time: Time| UNIX_EPOCH + Duration::from_millis(time.millis());
        Self {
            commitment: listed.commitment,
            height: listed.height.number(),
            time: system_time(listed.time),
            time_is_bound: listed.time_is_bound,
            system_time: listed.system_time.map(system_time),
            length: listed.length,
            epoch: listed.epoch.number(),
            state: listed.state,
            retained_until: listed.retained_until.map(system_time),
            invalid_at: listed.invalid_at.map(Height::number),
        }
    }
}
