//! A cluster of four nodes, as processes on loopback.

use std::collections::BTreeMap;
use std::fs::File;
use std::net::TcpListener;
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use super::home::{Home, Ran};

/// In the order of their ports.
pub const SERVICES: [&str; 6] = ["chain", "client", "node-0", "node-1", "node-2", "node-3"];
/// Room for each service's gRPC and metrics, and for the door.
const PORTS: u16 = 16;

/// The first of `PORTS` free ports, below those that outgoing connections take.
fn free_ports() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    for _ in 0..600 {
        let slot = (std::process::id() * 16 + TRIED.fetch_add(1, Ordering::Relaxed)) % 600;
        let first = 10_000 + slot as u16 * PORTS;
        if (first..first + PORTS).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
    panic!("no ports are free");
}

/// Polls `condition` until it holds.
///
/// # Panics
/// After a minute.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let give_up = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < give_up, "timed out: {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// A child that is killed when it is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The folder `cluster` in a [`Home`], and those of its services that run.
pub struct Cluster {
    processes: BTreeMap<String, Process>,
    first_port: u16,
    /// What `cito init --json` printed.
    pub init: Ran,
    pub home: Home,
}

impl Cluster {
    /// Runs `cito init` with these further flags, and starts nothing.
    pub fn init(flags: &str) -> Self {
        let home = Home::new();
        let first_port = free_ports();
        let line = format!(
            "init cluster --json --nodes 4 --seed 1 --config patient.toml \
             --base-port {first_port} {flags}"
        );
        Self {
            processes: BTreeMap::new(),
            first_port,
            init: home.cito(&line).exits(0),
            home,
        }
    }

    /// As [`Self::init`], with every service serving.
    pub fn up(flags: &str) -> Self {
        let mut cluster = Self::init(flags);
        for service in SERVICES {
            cluster.start(service, "");
        }
        cluster
    }

    pub fn cito(&self, line: &str) -> Ran {
        self.home.cito(line)
    }

    /// Runs `cito put` with these arguments, and returns the commitment.
    #[track_caller]
    pub fn put(&self, arguments: &str) -> String {
        let ran = self.cito(&format!("put {arguments}")).exits(0);
        ran.text().trim().into()
    }

    pub fn grpc_port(&self, service: &str) -> u16 {
        let place = SERVICES.iter().position(|&name| name == service).unwrap();
        self.first_port + place as u16
    }

    pub fn metrics_port(&self, service: &str) -> u16 {
        self.grpc_port(service) + SERVICES.len() as u16
    }

    pub fn door_port(&self) -> u16 {
        self.first_port + PORTS - 1
    }

    /// Starts or restarts a service with these further flags, and waits until it serves.
    pub fn start(&mut self, service: &str, flags: &str) {
        self.kill(service);
        let command = match service {
            "chain" => "chain".into(),
            "client" => format!("client --http {}", self.door_port()),
            node => format!("node --id {node} --allow-faults"),
        };
        let metrics = self.metrics_port(service);
        // With its standard input tied to this process, no service outlives a killed test.
        let line = format!("{command} --metrics {metrics} --stop-with-stdin {flags}");
        let log = format!("{service}.log");
        let mut command = self.home.command(&line);
        command.stdin(Stdio::piped());
        command.stderr(File::create(self.home.path(&log)).unwrap());
        let mut process = Process(command.spawn().unwrap());
        eventually(service, || {
            if let Some(status) = process.0.try_wait().unwrap() {
                let log = String::from_utf8(self.home.read(&log)).unwrap();
                panic!("cito {line}: {status}\n{log}");
            }
            self.cito(&format!("health {service}")).code() == 0
        });
        self.processes.insert(service.into(), process);
    }

    /// Restarts a service, which alone sees this value for a key of `cluster.toml`.
    pub fn restart_with(&mut self, service: &str, table: &str, key: &str, value: i64) {
        let path = "cluster/cluster.toml";
        let original = self.home.read(path);
        let mut edited = self.home.read_toml(path);
        edited[table][key] = value.into();
        self.home.write(path, edited.to_string());
        self.start(service, "");
        self.home.write(path, original);
    }

    pub fn kill(&mut self, service: &str) {
        self.processes.remove(service);
    }
}
