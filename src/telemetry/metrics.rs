//! The process's Prometheus metrics. Every label value is a constant, so no peer can add a series.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::base::Role;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type Label = [(&'static str, &'static str); 1];

/// Counters that differ in one label.
pub struct Counters(&'static str, Family<Label, Counter>);

impl Counters {
    pub fn add(&self, value: &'static str, amount: u64) {
        self.1.get_or_create(&[(self.0, value)]).inc_by(amount);
    }
}

pub struct Metrics {
    registry: Registry,
    /// A gauge is served only by its owner: elsewhere its zero would be a false reading.
    of_node: Registry,
    of_chain: Registry,
    pub payload_bytes: Counters,
    pub wire_bytes: Counters,
    pub votes: Counters,
    pub rejected_bundles: Counters,
    pub puts: Counters,
    pub submissions: Counters,
    pub refused_connections: Counter,
    pub stalls: Counter,
    pub convictions: Counter,
    pub stored_bytes: Gauge,
    pub uncommitted_bytes: Gauge,
    pub stored_shares: Gauge,
    pub chain_height: Gauge,
    durations: Family<Label, Histogram>,
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

impl Metrics {
    fn new() -> Self {
        let [mut registry, mut of_node, mut of_chain] = ["cito"; 3].map(Registry::with_prefix);
        let all = &mut registry;
        let by = |all: &mut Registry, label, name, help| {
            Counters(label, add(all, name, help, Family::default()))
        };
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 2.0, 18));
        Self {
            payload_bytes: by(
                all,
                "phase",
                "payload_bytes",
                "Symbol, proof, root and vote bytes moved",
            ),
            wire_bytes: by(
                all,
                "phase",
                "wire_bytes",
                "Bytes on a client's sockets, both ways",
            ),
            votes: by(
                all,
                "result",
                "votes",
                "Votes that a node signed or refused, or that a client found good or bad",
            ),
            rejected_bundles: by(
                all,
                "cause",
                "rejected_bundles",
                "Uploads and answers that were rejected",
            ),
            puts: by(all, "outcome", "puts", "Dispersals"),
            submissions: by(
                all,
                "result",
                "submissions",
                "Certificates that the chain judged",
            ),
            refused_connections: add(
                all,
                "refused_connections",
                "Connections closed at a limit",
                Counter::default(),
            ),
            stalls: add(
                all,
                "stalls",
                "Retrievals that ended with too few symbols",
                Counter::default(),
            ),
            convictions: add(
                all,
                "convictions",
                "Incorrect-coding proofs made or accepted",
                Counter::default(),
            ),
            stored_bytes: add(
                &mut of_node,
                "stored_bytes",
                "Bytes of a node's shares",
                Gauge::default(),
            ),
            uncommitted_bytes: add(
                &mut of_node,
                "uncommitted_bytes",
                "Bytes of shares that count against quotas",
                Gauge::default(),
            ),
            stored_shares: add(
                &mut of_node,
                "stored_shares",
                "Blocks that a node holds a share of",
                Gauge::default(),
            ),
            chain_height: add(
                &mut of_chain,
                "chain_height",
                "Entries in the chain's log",
                Gauge::default(),
            ),
            durations: add(
                all,
                "duration_seconds",
                "How long operations took",
                Family::new_with_constructor(buckets),
            ),
            registry,
            of_node,
            of_chain,
        }
    }

    pub fn observe(&self, operation: &'static str, took: Duration) {
        self.durations
            .get_or_create(&[("operation", operation)])
            .observe(took.as_secs_f64());
    }

    /// In Prometheus's text format, which every scraper reads. It differs from the OpenMetrics that
    /// the library writes only in that a counter's HELP and TYPE lines carry its `_total` suffix.
    pub fn render(&self, role: Role) -> String {
        let own = match role {
            Role::Node(_) => Some(&self.of_node),
            Role::Chain => Some(&self.of_chain),
            Role::Client => None,
        };
        let mut text = String::new();
        for registry in std::iter::once(&self.registry).chain(own) {
            prometheus_client::encoding::text::encode_registry(&mut text, registry)
                .expect("writing to a string succeeds");
        }
        let counters = text
            .lines()
            .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
        counters.fold(text.clone(), |text, name| {
            text.replace(&format!(" {name} "), &format!(" {name}_total "))
        })
    }
}
