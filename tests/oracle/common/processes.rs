//! A cluster of real processes on loopback.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use cito::internal::base::{NodeId, Role};
use cito::internal::cluster::folder;
use cito::internal::transport::Connector;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{Caller, Ran, cito_in, command, eventually};

/// The first of 32 free ports, below those that outgoing connections take.
pub fn free_ports() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    for _ in 0..350 {
        let turn = std::process::id() * 16 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let base = 20_000 + (turn % 350 * 32) as u16;
        if (base..base + 32).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return base;
        }
    }
    panic!("no 32 ports in a row are free");
}

/// A process that is killed when it is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Its exit status, once it has ended.
    pub fn wait(&mut self) -> Option<i32> {
        eventually("the process ends", || self.0.try_wait().unwrap()).code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Cluster {
    pub processes: BTreeMap<String, Process>,
    /// The chain's port. The gateway and the nodes follow, and the last few of the 32 are spare.
    pub base_port: u16,
    pub nodes: usize,
    /// The folder of keys that commands use, if that is not in the cluster's.
    pub keys: Option<&'static str>,
    home: TempDir,
}

impl Cluster {
    /// Runs `cito init` with these flags and this config, and starts nothing.
    pub fn init(nodes: usize, flags: &str, config: &str) -> Self {
        let cluster = Self::empty(nodes);
        // A `--seed` among the flags overrides this one.
        fs::write(cluster.path("config.toml"), format!("seed = 1\n{config}")).unwrap();
        cito_in(
            cluster.home(),
            &format!(
                "init cluster --nodes {nodes} --base-port {} --config config.toml {flags}",
                cluster.base_port
            ),
        )
        .exits(0);
        cluster
    }

    pub fn empty(nodes: usize) -> Self {
        Self {
            processes: BTreeMap::new(),
            base_port: free_ports(),
            nodes,
            keys: None,
            home: TempDir::new().unwrap(),
        }
    }

    pub fn up(nodes: usize, flags: &str, config: &str) -> Self {
        let mut cluster = Self::init(nodes, flags, config);
        cluster.start_all();
        cluster
    }

    /// The folder that commands run in. The cluster's own is `cluster`, inside it.
    pub fn home(&self) -> &Path {
        self.home.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home().join(name)
    }

    /// The chain comes last, since services must start in any order.
    pub fn services(&self) -> Vec<String> {
        (0..self.nodes)
            .map(|node| format!("node-{node}"))
            .chain(["client".into(), "chain".into()])
            .collect()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = command(self.home(), line);
        command.env("CITO_CLUSTER", "cluster");
        command.envs(self.keys.map(|keys| ("CITO_KEYS", keys)));
        command
    }

    pub fn cito(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line), b"")
    }

    /// The cluster's public files.
    pub fn files(&self) -> folder::Cluster {
        folder::Cluster::open(&self.path("cluster")).unwrap()
    }

    /// A way to its services, with the gateway's identity if it uses TLS.
    pub fn caller(&self) -> Caller {
        let files = self.files();
        let connector = files.connector(&Role::Gateway.keys(&files.folder));
        Caller {
            connector: Connector::clone(&connector.unwrap()),
            deployment: files.deployment().clone(),
        }
    }

    pub fn spawn(&mut self, service: &str, command: &mut Command) {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path(&format!("{service}.log")))
            .unwrap();
        self.processes.insert(
            service.into(),
            Process(command.stdin(Stdio::null()).stderr(log).spawn().unwrap()),
        );
    }

    pub fn start_with(&mut self, service: &str, flags: &str) {
        let line = if service.starts_with("node") {
            format!("node --id {service} {flags}")
        } else {
            format!("{service} {flags}")
        };
        self.spawn(service, &mut self.command(&line));
    }

    pub fn start(&mut self, service: &str) {
        let flags = if service.starts_with("node") {
            "--allow-faults"
        } else {
            ""
        };
        self.start_with(service, flags);
    }

    /// Starts whatever is not running, and waits for all.
    pub fn start_all(&mut self) {
        for service in self.services() {
            if !self.processes.contains_key(&service) {
                self.start(&service);
            }
        }
        for service in self.services() {
            self.await_service(&service);
        }
    }

    /// The same with no healing, which would hide a share that a node had lost.
    pub fn start_all_without_healing(&mut self) {
        for service in self.services() {
            if service.starts_with("node") && !self.processes.contains_key(&service) {
                self.start_with(&service, "--heal-percent 0");
            }
        }
        self.start_all();
    }

    /// Starts every service, with these flags and a door on the gateway, and gives the door's port.
    pub fn start_with_door(&mut self, flags: &str) -> u16 {
        let port = self.base_port + 31;
        self.start_with("client", &format!("--http {port} {flags}"));
        self.start_all();
        port
    }

    /// Starts a running node again, with no data.
    pub fn lose_disk(&mut self, node: NodeId) {
        let service = Role::Node(node).to_string();
        self.kill(&service);
        fs::remove_dir_all(self.path("cluster/data").join(&service)).unwrap();
        self.start(&service);
        self.await_service(&service);
    }

    pub fn await_service(&mut self, service: &str) {
        eventually(service, || {
            let process = self.processes.get_mut(service).unwrap();
            let exit = process.0.try_wait().unwrap();
            assert_eq!(exit, None, "{}", self.log(service));
            (self.cito(&format!("health {service}")).code == 0).then_some(())
        });
    }

    /// As `kill -9` does.
    pub fn kill(&mut self, service: &str) {
        self.processes.remove(service).unwrap();
    }

    /// Sends SIGTERM, and expects a clean exit.
    pub fn stop(&mut self, service: &str) {
        let mut process = self.processes.remove(service).unwrap();
        process.signal(Signal::TERM);
        assert_eq!(process.wait(), Some(0), "{}", self.log(service));
    }

    pub fn log(&self, service: &str) -> String {
        fs::read_to_string(self.path(&format!("{service}.log"))).unwrap()
    }

    pub fn try_put(&self, block: &[u8], flags: &str) -> Ran {
        Ran::of(&mut self.command(&format!("put - {flags}")), block)
    }

    #[track_caller]
    pub fn put(&self, block: &[u8]) -> String {
        self.try_put(block, "").exits(0).text().trim().into()
    }

    #[track_caller]
    pub fn assert_holds(&self, commitment: &str, block: &[u8]) {
        assert!(
            self.cito(&format!("get {commitment}")).exits(0).stdout == block,
            "{commitment} came back changed"
        );
    }

    pub fn status(&self, commitment: &str) -> Value {
        self.cito(&format!("status --json {commitment}")).json()
    }
}
