//! A value that tasks wait on.
//!
//! Tokio's `watch` wakes its waiters in an order that it draws at random. This wakes them in the
//! order in which they began to wait, so that a simulation repeats.

use std::sync::Mutex;

use tokio::sync::Notify;

use crate::base::sync::lock;

/// A value, and how often it has been set.
#[derive(Default)]
pub struct Watched<T> {
    latest: Mutex<(Version, T)>,
    changed: Notify,
}

/// Tells one setting of a value from the next, also if both are equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Version(u64);

impl<T: Copy> Watched<T> {
    /// Holds `value`.
    pub fn new(value: T) -> Self {
        Self {
            latest: Mutex::new((Version::default(), value)),
            changed: Notify::new(),
        }
    }

    /// The value now.
    pub fn get(&self) -> T {
        lock(&self.latest).1
    }

    /// Replaces it, and wakes all who wait.
    pub fn set(&self, value: T) {
        self.modify(|held| *held = value);
    }

    /// Changes it in one step, and wakes all who wait.
    pub fn modify(&self, change: impl FnOnce(&mut T)) {
        {
            let (version, value) = &mut *lock(&self.latest);
            version.0 += 1;
            change(value);
        }
        self.changed.notify_waiters();
    }

    /// The value once it has been set again since `seen`, or at once for `None`.
    pub async fn after(&self, seen: Option<Version>) -> (Version, T) {
        loop {
            let changed = self.changed.notified();
            let (version, value) = *lock(&self.latest);
            if Some(version) != seen {
                return (version, value);
            }
            changed.await;
        }
    }

    /// Waits until it is seen to be `wanted`.
    pub async fn wait_for(&self, wanted: impl Fn(T) -> bool) {
        let mut seen = None;
        loop {
            let (version, value) = self.after(seen).await;
            if wanted(value) {
                return;
            }
            seen = Some(version);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio::task::{JoinSet, yield_now};

    use super::*;

    #[tokio::test]
    async fn waiters_wake_in_the_order_in_which_they_came() {
        let watched = Arc::new(Watched::new(false));
        let mut waiters = JoinSet::new();
        for number in 0..40 {
            let watched = watched.clone();
            waiters.spawn(async move {
                watched.wait_for(|is_set| is_set).await;
                number
            });
        }
        yield_now().await;
        assert!(waiters.try_join_next().is_none());
        watched.set(true);
        assert_eq!(waiters.join_all().await, Vec::from_iter(0..40));
    }
}
