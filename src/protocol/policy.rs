//! A deployment's terms of storage.

use std::time::Duration;

use crate::base::Time;
use crate::coding::MAX_BLOCK_BYTES;

/// What nodes undertake to store, and for how long.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Policy {
    /// The longest block.
    pub max_block_bytes: usize,
    /// How far ahead a deadline may lie, and so how long an uncommitted share can be made to stay.
    pub horizon_seconds: u32,
    /// How long past its certificate's deadline a committed block is kept. `None` is for ever.
    pub retention_seconds: Option<u32>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            max_block_bytes: MAX_BLOCK_BYTES,
            horizon_seconds: 3600,
            retention_seconds: None,
        }
    }
}

/// Why no deployment can have a policy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PolicyError {
    /// It allows blocks of this length.
    #[error("the longest block may be at most 256 MiB ({MAX_BLOCK_BYTES} bytes), not {0}")]
    BlockCap(usize),
    /// Its horizon is too near.
    #[error("the horizon must be 2 seconds or more, to leave a client time to collect votes")]
    Horizon,
}

impl Policy {
    /// The policy itself, if a deployment can have it.
    pub fn check(self) -> Result<Self, PolicyError> {
        if self.max_block_bytes > MAX_BLOCK_BYTES {
            return Err(PolicyError::BlockCap(self.max_block_bytes));
        }
        if self.horizon_seconds < 2 {
            return Err(PolicyError::Horizon);
        }
        Ok(self)
    }

    /// How far ahead a deadline may lie.
    pub fn horizon(&self) -> Duration {
        Duration::from_secs(self.horizon_seconds.into())
    }

    /// When the retention of a block that was certified with `deadline` ends.
    pub fn retained_until(&self, deadline: Time) -> Time {
        match self.retention_seconds {
            Some(seconds) => deadline + Duration::from_secs(seconds.into()),
            None => Time::NEVER,
        }
    }
}
