//! Starting and stopping a site's services, and asking how they are.

use std::collections::BTreeMap;
use std::net::TcpStream;
use std::path::PathBuf;

use cito::internal::base::{Height, NodeId, Role, Time};
use cito::internal::node::NodeStatus;
use cito::internal::protocol::chain_rules::Head;
use cito::internal::protocol::pages::{LogEntry, Page};
use cito::internal::transport::Meter;
use cito::internal::transport::pb::LogRequest;
use cito::internal::transport::pb::node_client::NodeClient;
use tokio::runtime::{Builder, Runtime};

use crate::common::http::exchange;
use crate::common::processes::Cluster;
use crate::common::{Caller, eventually};

pub const CHAIN: &str = "chain";
/// The flags of a node that neither looks for damage nor rebuilds by itself.
pub const UNAIDED: &str = "--heal-percent 0 --scrub-rate 0";

/// A cluster whose services all have metrics. Its client service runs only if it is started.
pub struct Site {
    /// The services that run in this process. Each ends with its runtime.
    pub(super) guests: BTreeMap<String, Runtime>,
    pub runtime: Runtime,
    pub caller: Caller,
    pub cluster: Cluster,
}

pub(super) fn new_runtime() -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(1).enable_all().build().unwrap()
}

impl Site {
    /// Runs `cito init` with these flags and this config, and starts nothing.
    pub fn init(nodes: usize, flags: &str, config: &str) -> Self {
        let cluster = Cluster::init(nodes, flags, config);
        Self {
            guests: BTreeMap::new(),
            runtime: new_runtime(),
            caller: cluster.caller(),
            cluster,
        }
    }

    /// Four nodes, of which one may be faulty, under `exact`. Nothing is started.
    pub fn of_four(flags: &str) -> Self {
        Self::init(4, &format!("--faulty 1 --scheme exact {flags}"), "")
    }

    /// The same, with its nodes and its chain running.
    pub fn up() -> Self {
        let mut site = Self::of_four("");
        site.start_nodes(0..4, "");
        site.start(CHAIN, "");
        site
    }

    /// Counted from the chain's, which the client service's and the nodes' follow.
    pub(super) fn port(&self, service: &str) -> u16 {
        let offset = match service.strip_prefix("node-") {
            Some(number) => 2 + number.parse::<u16>().unwrap(),
            None => u16::from(service != CHAIN),
        };
        self.cluster.base_port + offset
    }

    fn metrics_port(&self, service: &str) -> u16 {
        self.port(service) + 16
    }

    /// Returns once the service has opened its store, and listens.
    pub fn start(&mut self, service: &str, flags: &str) {
        let flags = format!("--metrics {} {flags}", self.metrics_port(service));
        self.cluster.start_with(service, &flags);
        let port = self.port(service);
        eventually(service, || {
            let process = self.cluster.processes.get_mut(service).unwrap();
            assert_eq!(process.0.try_wait().unwrap(), None, "{service} has ended");
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
    }

    pub fn start_nodes(&mut self, nodes: impl IntoIterator<Item = u32>, flags: &str) {
        for node in nodes {
            self.start(&format!("node-{node}"), flags);
        }
    }

    /// Stops a process cleanly, or cuts off a service in this one.
    pub fn stop(&mut self, service: &str) {
        if self.guests.remove(service).is_none() {
            self.cluster.stop(service);
        }
    }

    pub fn stop_nodes(&mut self, nodes: impl IntoIterator<Item = u32>) {
        for node in nodes {
            self.stop(&format!("node-{node}"));
        }
    }

    /// A service's data folder.
    pub fn data(&self, service: &str) -> PathBuf {
        self.cluster.path("cluster/data").join(service)
    }

    /// Stops a service, and deletes its data folder.
    pub fn wipe(&mut self, service: &str) {
        self.stop(service);
        std::fs::remove_dir_all(self.data(service)).unwrap();
    }

    /// The value of one series, whose name starts with `cito_`.
    #[track_caller]
    pub fn metric(&self, service: &str, series: &str) -> u64 {
        let page = exchange(self.metrics_port(service), "GET /metrics", "", b"");
        let prefix = format!("cito_{series} ");
        let mut lines = page.text().lines();
        let value = lines.find_map(|line| line.strip_prefix(&prefix));
        value.expect(series).parse().unwrap()
    }

    #[track_caller]
    pub fn await_metric(&self, service: &str, series: &str, value: u64) {
        eventually(&format!("{series} of {service} is {value}"), || {
            (self.metric(service, series) == value).then_some(())
        });
    }

    /// Waits for a warning with this phrase in a process's log.
    #[track_caller]
    pub fn await_warning(&self, service: &str, phrase: &str) {
        let is_it = |line: &str| line.contains("WARN") && line.contains(phrase);
        eventually(&format!("{service} warns {phrase:?}"), || {
            self.cluster.log(service).lines().any(is_it).then_some(())
        });
    }

    /// A figure of /proc/PID/io.
    #[cfg(target_os = "linux")]
    pub fn io(&self, service: &str, field: &str) -> u64 {
        let process = self.cluster.processes[service].0.id();
        let figures = std::fs::read_to_string(format!("/proc/{process}/io")).unwrap();
        let prefix = format!("{field}: ");
        let figure = figures.lines().find_map(|line| line.strip_prefix(&prefix));
        figure.unwrap().parse().unwrap()
    }

    pub fn status(&self, node: u32) -> NodeStatus {
        let ask = async || self.caller.node(NodeId::new(node)).status(None).await;
        eventually("the node answers", || self.runtime.block_on(ask()).ok())
    }

    #[track_caller]
    pub fn await_status(&self, node: u32, what: &str, holds: impl Fn(&NodeStatus) -> bool) {
        eventually(&format!("node {node} {what}"), || {
            holds(&self.status(node)).then_some(())
        });
    }

    pub fn head(&self) -> Head {
        let ask = async { self.caller.chain().head().await };
        self.runtime.block_on(ask).unwrap()
    }

    pub fn can_commit(&self) -> bool {
        let ask = async { self.caller.chain().status().await };
        self.runtime.block_on(ask).unwrap().can_commit
    }

    /// Waits until the chain has checked its log, and gives its time.
    #[track_caller]
    pub fn await_chain(&self) -> Time {
        eventually("the chain can commit", || self.can_commit().then_some(()));
        self.head().now
    }

    /// Waits until these nodes have all of the log, and have heard the chain's present time.
    #[track_caller]
    pub fn await_followers(&self, nodes: impl IntoIterator<Item = u32>) {
        self.await_chain();
        let Head { height, now } = self.head();
        for node in nodes {
            self.await_status(node, "has followed the log", |status| {
                let is_cut_off = status.alarms.iter().any(|it| it.kind == "not_following");
                !is_cut_off && status.height == Some(height) && status.time >= Some(now)
            });
        }
    }

    /// Waits until a node hears a later time, by when it has acted on the one that it has now.
    #[track_caller]
    pub fn await_tick(&self, node: u32) {
        let heard = self.status(node).time;
        self.await_status(node, "hears the time", |status| status.time > heard);
    }

    /// The entries of a short log that a node can show, ascending.
    pub fn copy_of_log(&self, node: u32) -> Vec<LogEntry> {
        let request = LogRequest {
            deployment: self.caller.deployment.digest().as_bytes().to_vec().into(),
            after: Some(0),
        };
        let role = Role::Node(NodeId::new(node));
        let ask = async {
            let link = self.caller.connector.link(role, Meter::default()).unwrap();
            NodeClient::new(link.channel()).log(request).await
        };
        let pages = self.runtime.block_on(ask).unwrap().into_inner().pages;
        let entries_of = |page| Page::decode(page).unwrap().entries().to_vec();
        let mut entries: Vec<LogEntry> = pages.into_iter().flat_map(entries_of).collect();
        entries.sort_by_key(|entry| entry.height);
        entries.dedup();
        entries
    }

    /// The chain's log.
    pub fn log(&self) -> Vec<LogEntry> {
        let end = self.head().height;
        let mut entries = Vec::new();
        let mut reached = Height::EMPTY;
        while reached < end {
            let ask = async { self.caller.chain().page(reached, end).await };
            let page = self.runtime.block_on(ask).unwrap();
            entries.extend_from_slice(page.entries());
            reached = page.end().height;
        }
        entries
    }
}

/// A failed test shows how each process's log ends.
impl Drop for Site {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for service in self.cluster.services() {
            let path = self.cluster.path(&format!("{service}.log"));
            let log = std::fs::read_to_string(path).unwrap_or_default();
            for line in log.lines().skip(log.lines().count().saturating_sub(12)) {
                eprintln!("{service}: {line}");
            }
        }
    }
}
