//! A cluster of real processes on loopback.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{Ran, cito_in, command, eventually};

/// The first of 32 free ports, below those that outgoing connections take.
pub fn free_ports() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let candidates = std::iter::repeat_with(|| {
        20_000
            + ((std::process::id() * 16 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 350 * 32) as u16
    });
    candidates
        .take(350)
        .find(|&base| (base..base + 32).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()))
        .unwrap()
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
    /// The chain's port. The client service and the nodes follow, and the last few of the 32 are spare.
    pub base_port: u16,
    pub nodes: usize,
    home: TempDir,
}

impl Cluster {
    /// Runs `cito init` with these flags and this config, and starts nothing.
    pub fn init(nodes: usize, flags: &str, config: &str) -> Self {
        let cluster = Self::empty(nodes);
        fs::write(cluster.path("config.toml"), config).unwrap();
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
        command
    }

    pub fn cito(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line), b"")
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
        self.start_with(
            service,
            if service.starts_with("node") {
                "--allow-faults"
            } else {
                ""
            },
        );
    }

    /// Starts whatever is not running, and waits for all.
    pub fn start_all(&mut self) {
        let stopped: Vec<String> = self
            .services()
            .into_iter()
            .filter(|service| !self.processes.contains_key(service))
            .collect();
        stopped.iter().for_each(|service| self.start(service));
        self.services()
            .iter()
            .for_each(|service| self.await_service(service));
    }

    pub fn await_service(&mut self, service: &str) {
        eventually(service, || {
            assert_eq!(
                self.processes
                    .get_mut(service)
                    .unwrap()
                    .0
                    .try_wait()
                    .unwrap(),
                None,
                "{}",
                self.log(service)
            );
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
