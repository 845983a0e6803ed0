//! What is amiss with a service. Each alarm is at once a warning in its log, a metric, and a part of
//! its status.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde::Serialize;

use super::metrics::METRICS;
use crate::base::sync::lock;
use crate::base::{NodeName, Role};

/// This build's version, as services tell it.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Something that an operator should know of, for as long as it lasts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Alarm {
    /// There is no room for a share or an entry.
    DiskFull,
    /// The last write failed for another reason.
    DiskFailing,
    /// A node holds as many uncommitted bytes as it may, of one client or of all.
    QuotaSpent,
    /// A node has been told not to vote.
    NotVoting,
    /// A node gets no word from the chain, and so drops nothing and heals nothing.
    NotFollowing,
    /// A node is catching up with the log.
    Behind,
    /// A node lacks shares of committed blocks.
    Rebuilding,
    /// A node may have voted from a disk that it has lost, and so counts toward f.
    LostVotes,
    /// A node cannot get its seats of some blocks of a past epoch.
    SeatsLacking,
    /// The chain does not take a node's report on an epoch.
    Unreported,
    /// The chain has yet to hear from N − f nodes, and appends nothing.
    Checking,
    /// The chain has read an entry that is not what it wrote.
    LogDamaged,
    /// The chain's key lies in its data folder, and would be lost with it.
    KeyAtRisk,
}

impl Alarm {
    const OF_NODE: [Self; 10] = [
        Self::DiskFull,
        Self::DiskFailing,
        Self::QuotaSpent,
        Self::NotVoting,
        Self::NotFollowing,
        Self::Behind,
        Self::Rebuilding,
        Self::LostVotes,
        Self::SeatsLacking,
        Self::Unreported,
    ];
    const OF_CHAIN: [Self; 5] = [
        Self::DiskFull,
        Self::DiskFailing,
        Self::Checking,
        Self::LogDamaged,
        Self::KeyAtRisk,
    ];

    /// The word for it in metrics, RPCs and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::DiskFull => "disk_full",
            Self::DiskFailing => "disk_failing",
            Self::QuotaSpent => "quota_spent",
            Self::NotVoting => "not_voting",
            Self::NotFollowing => "not_following",
            Self::Behind => "behind",
            Self::Rebuilding => "rebuilding",
            Self::LostVotes => "lost_votes",
            Self::SeatsLacking => "seats_lacking",
            Self::Unreported => "unreported",
            Self::Checking => "checking",
            Self::LogDamaged => "log_damaged",
            Self::KeyAtRisk => "key_at_risk",
        }
    }
}

/// An alarm as a service tells it. The service may be newer than its caller, so the kind is a word.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Raised {
    /// The [`Alarm::name`].
    pub kind: String,
    /// What is amiss, for people.
    pub message: String,
}

/// What any service says of itself. The default is that of release 1, which tells neither.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Condition {
    /// The version of its program.
    pub version: Option<String>,
    /// What is amiss.
    pub alarms: Vec<Raised>,
}

/// The alarms of one service.
pub struct Alarms {
    service: String,
    raised: Mutex<BTreeMap<Alarm, String>>,
}

impl Alarms {
    /// The chain's.
    pub fn of_chain() -> Self {
        Self::new(Role::Chain.to_string(), &Alarm::OF_CHAIN)
    }

    /// A node's.
    pub fn of_node(name: NodeName) -> Self {
        Self::new(name.to_string(), &Alarm::OF_NODE)
    }

    /// None is raised yet, and each that is `possible` reads 0.
    fn new(service: String, possible: &[Alarm]) -> Self {
        for alarm in possible {
            METRICS.alarm(alarm.name());
        }
        Self {
            service,
            raised: Mutex::default(),
        }
    }

    /// Raises an alarm with this message, or ends it with `None`. Only a change is logged.
    pub fn set(&self, alarm: Alarm, message: Option<String>) {
        let service = &self.service;
        let kind = alarm.name();
        let mut raised = lock(&self.raised);
        let is_change = raised.contains_key(&alarm) != message.is_some();
        if is_change {
            METRICS.alarm(kind).set(message.is_some().into());
            match &message {
                Some(message) => tracing::warn!(%service, alarm = kind, "{message}"),
                None => tracing::info!(%service, alarm = kind, "the alarm has ended"),
            }
        }
        match message {
            Some(message) => raised.insert(alarm, message),
            None => raised.remove(&alarm),
        };
    }

    /// Whether an alarm is raised.
    pub fn is_raised(&self, alarm: Alarm) -> bool {
        lock(&self.raised).contains_key(&alarm)
    }

    /// Whether the service's disk takes no writes.
    pub fn has_disk_trouble(&self) -> bool {
        self.is_raised(Alarm::DiskFull) || self.is_raised(Alarm::DiskFailing)
    }

    /// Those that are raised, the gravest first.
    pub fn list(&self) -> Vec<Raised> {
        let tell = |(alarm, message): (&Alarm, &String)| Raised {
            kind: alarm.name().into(),
            message: message.clone(),
        };
        lock(&self.raised).iter().map(tell).collect()
    }
}
