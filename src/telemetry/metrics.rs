//! The process's Prometheus metrics. Every label value is a constant, so no peer can add a series.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::encoding::prometheus_text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::base::Caller;

/// The one set of metrics, which every service in the process adds to.
pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

/// The cause of a rejected bundle that was well formed, but not what its header commits to.
pub const ROOT_MISMATCH: &str = "root_mismatch";
/// The cause of a rejected bundle or request that could not be read.
pub const MALFORMED: &str = "malformed";

/// The values of each label. Every series reads 0 before its first use, since Prometheus sees no rise
/// in one that starts at 1.
const PAYLOAD_PHASES: &[&str] = &[
    "root",
    "secure",
    "valid",
    "votes",
    "retrieval",
    "received",
    "served",
];
const WIRE_PHASES: &[&str] = &["dispersal", "retrieval", "chain"];
const VOTE_RESULTS: &[&str] = &["good", "bad", "signed", "refused"];
const REJECTION_CAUSES: &[&str] = &[
    ROOT_MISMATCH,
    MALFORMED,
    "incomplete",
    "other_deployment",
    "deadline",
    "no_room",
    "timed_out",
    "failure",
];
const PUT_OUTCOMES: &[&str] = &["committed", "not_committed", "failed"];
const SUBMISSION_RESULTS: &[&str] = &["accepted", "rejected"];
const DAMAGED_PARTS: &[&str] = &["share", "log", "index"];
const OPERATIONS: &[&str] = &["put", "get", "store", "fetch"];

type Labels = [(&'static str, &'static str); 1];

/// Counters that differ in one label.
pub struct Counters {
    label: &'static str,
    values: &'static [&'static str],
    family: Family<Labels, Counter>,
}

impl Counters {
    fn register(
        registry: &mut Registry,
        name: &str,
        label: &'static str,
        values: &'static [&'static str],
        help: &str,
    ) -> Self {
        let counters = Self {
            label,
            values,
            family: register(registry, name, help),
        };
        for value in values {
            counters.add(value, 0);
        }
        counters
    }

    /// Adds to the counter whose label has this value, which must be one that it was registered with.
    pub fn add(&self, value: &'static str, amount: u64) {
        debug_assert!(self.values.contains(&value), "{value} never read 0");
        self.family
            .get_or_create(&[(self.label, value)])
            .inc_by(amount);
    }
}

fn register<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

/// Every metric. Their names and labels are promised to users, and listed in docs/operations.md.
pub struct Metrics {
    of_all: Registry,
    /// A gauge is served only by its owner: elsewhere its zero would be a false reading.
    of_node: Registry,
    of_chain: Registry,
    /// Symbol, proof, root and vote bytes, by phase.
    pub payload_bytes: Counters,
    /// Bytes on a client's sockets, by phase.
    pub wire_bytes: Counters,
    /// Votes, by what a node did or a client found.
    pub votes: Counters,
    /// Uploads and answers that were rejected, by cause.
    pub rejected_bundles: Counters,
    /// Dispersals, by outcome.
    pub puts: Counters,
    /// Certificates that the chain judged, by result.
    pub submissions: Counters,
    /// Connections that were closed at a limit.
    pub refused_connections: Counter,
    /// Calls that the caller's role may not make.
    pub refused_calls: Counter,
    /// Retrievals that ended with too few symbols, within the block's retention.
    pub stalls: Counter,
    /// Those that did so after it.
    pub expired_gets: Counter,
    /// Incorrect-coding proofs that a client made, or the chain accepted.
    pub convictions: Counter,
    /// The bytes of a node's shares.
    pub stored_bytes: Gauge,
    /// Those of them that count against quotas.
    pub uncommitted_bytes: Gauge,
    /// The blocks that a node holds a share of.
    pub stored_shares: Gauge,
    /// The height of the chain's log.
    pub chain_height: Gauge,
    /// The chain's time, in seconds.
    pub chain_time: Gauge,
    /// Entries that the chain had lost, and took back from nodes.
    pub recovered_entries: Counter,
    /// The height up to which a node has followed the log.
    pub followed_height: Gauge,
    /// The blocks whose share a node should hold, and lacks.
    pub lacking_shares: Gauge,
    /// Shares that a node has rebuilt.
    pub rebuilt_shares: Counter,
    /// Damage that a node found in its store, by the part that it was in.
    pub damage: Counters,
    alarms: Family<Labels, Gauge>,
    durations: Family<Labels, Histogram>,
}

impl Metrics {
    fn new() -> Self {
        let mut all = Registry::with_prefix("cito");
        let mut node = Registry::with_prefix("cito");
        let mut chain = Registry::with_prefix("cito");
        Self {
            payload_bytes: Counters::register(
                &mut all,
                "payload_bytes",
                "phase",
                PAYLOAD_PHASES,
                "Symbol, proof, root and vote bytes moved",
            ),
            wire_bytes: Counters::register(
                &mut all,
                "wire_bytes",
                "phase",
                WIRE_PHASES,
                "Bytes on a client's sockets, both ways",
            ),
            votes: Counters::register(
                &mut all,
                "votes",
                "result",
                VOTE_RESULTS,
                "Votes that a node signed or refused, or that a client found good or bad",
            ),
            rejected_bundles: Counters::register(
                &mut all,
                "rejected_bundles",
                "cause",
                REJECTION_CAUSES,
                "Uploads and answers that were rejected",
            ),
            puts: Counters::register(&mut all, "puts", "outcome", PUT_OUTCOMES, "Dispersals"),
            submissions: Counters::register(
                &mut all,
                "submissions",
                "result",
                SUBMISSION_RESULTS,
                "Certificates that the chain judged",
            ),
            refused_connections: register(
                &mut all,
                "refused_connections",
                "Connections closed at a limit",
            ),
            refused_calls: register(
                &mut all,
                "refused_calls",
                "Calls that the caller's role may not make",
            ),
            expired_gets: register(
                &mut all,
                "expired_gets",
                "Retrievals that failed after the block's retention had ended",
            ),
            stalls: register(
                &mut all,
                "stalls",
                "Retrievals that ended with too few symbols",
            ),
            convictions: register(
                &mut all,
                "convictions",
                "Incorrect-coding proofs made or accepted",
            ),
            stored_bytes: register(&mut node, "stored_bytes", "Bytes of a node's shares"),
            uncommitted_bytes: register(
                &mut node,
                "uncommitted_bytes",
                "Bytes of shares that count against quotas",
            ),
            stored_shares: register(
                &mut node,
                "stored_shares",
                "Blocks that a node holds a share of",
            ),
            chain_height: register(&mut chain, "chain_height", "Entries in the chain's log"),
            chain_time: register(&mut chain, "chain_time_seconds", "The chain's own time"),
            recovered_entries: register(
                &mut chain,
                "recovered_entries",
                "Entries that the chain had lost, and took back from nodes",
            ),
            followed_height: register(
                &mut node,
                "followed_height",
                "The height up to which a node has followed the log",
            ),
            lacking_shares: register(
                &mut node,
                "lacking_shares",
                "Blocks whose share a node should hold, and lacks",
            ),
            rebuilt_shares: register(&mut node, "rebuilt_shares", "Shares that were rebuilt"),
            damage: Counters::register(
                &mut node,
                "damage",
                "part",
                DAMAGED_PARTS,
                "Damage that a node found in its store",
            ),
            alarms: register(&mut all, "alarm", "1 while an alarm is raised"),
            durations: register_durations(&mut all),
            of_all: all,
            of_node: node,
            of_chain: chain,
        }
    }

    /// The gauge of one kind of alarm, which is served from its first use on.
    pub fn alarm(&self, kind: &'static str) -> Gauge {
        self.alarms.get_or_create_owned(&[("kind", kind)])
    }

    /// Notes how long one operation took.
    pub fn observe(&self, operation: &'static str, took: Duration) {
        debug_assert!(OPERATIONS.contains(&operation), "{operation} never read 0");
        let histogram = self.durations.get_or_create(&[("operation", operation)]);
        histogram.observe(took.as_secs_f64());
    }

    /// In Prometheus's text format, which every scraper reads.
    pub fn render(&self, role: Caller) -> String {
        let own = match role {
            Caller::Node(_) => Some(&self.of_node),
            Caller::Chain => Some(&self.of_chain),
            Caller::Writer => None,
        };
        let mut text = String::new();
        for registry in std::iter::once(&self.of_all).chain(own) {
            encode(&mut text, registry).expect("writing to a string succeeds");
        }
        text
    }
}

fn register_durations(registry: &mut Registry) -> Family<Labels, Histogram> {
    let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 2.0, 18));
    let durations = Family::new_with_constructor(histogram);
    for &operation in OPERATIONS {
        durations.get_or_create_owned(&[("operation", operation)]);
    }
    registry.register(
        "duration_seconds",
        "How long operations took",
        durations.clone(),
    );
    durations
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::NodeId;

    #[test]
    fn every_series_of_release_1_reads_zero_before_its_first_use() {
        let metrics = Metrics::new();
        let text =
            metrics.render(Caller::Chain) + &metrics.render(Caller::Node(NodeId::new(0).into()));
        let promised = include_str!("../../tests/release_1/metrics.txt").lines();
        let promised = Vec::from_iter(promised.filter_map(|line| line.strip_prefix("    ")));
        assert!(promised.len() > 70);
        for fact in promised {
            let (name, rest) = fact.split_once(' ').unwrap_or((fact, ""));
            let is_served = match rest {
                "counter" | "gauge" | "histogram" => text.contains(&format!("# TYPE {fact}\n")),
                label => text.lines().any(|line| {
                    let is_zero = line.ends_with(" 0") || line.ends_with(" 0.0");
                    line.starts_with(name) && line.contains(label) && is_zero
                }),
            };
            assert!(is_served, "{fact} is not in\n{text}");
        }
    }

    #[test]
    fn the_text_is_prometheuss_own() {
        let metrics = Metrics::new();
        metrics.puts.add("failed", 2);
        metrics.observe("get", Duration::from_millis(3));
        let text = metrics.render(Caller::Writer);
        for line in [
            "# HELP cito_puts_total Dispersals.",
            "# TYPE cito_puts_total counter",
            "cito_puts_total{outcome=\"failed\"} 2",
            "cito_duration_seconds_count{operation=\"get\"} 1",
        ] {
            assert!(
                text.lines().any(|it| it == line),
                "{line} is not in\n{text}"
            );
        }
        let buckets = text.matches("cito_duration_seconds_bucket{").count();
        assert_eq!(buckets, 19 * OPERATIONS.len(), "{text}");
        assert!(!text.contains("# EOF"));
    }
}
