//! A cluster of real processes whose operators each have a folder of their own, with `keys`, a copy
//! of the public files in `shared`, and `data`.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use cito::internal::chain::RemoteChain;
use cito::internal::cluster::folder;
use cito::internal::transport::{Connector, Meter};
use serde_json::Value;

use super::processes::{Cluster, Process};
use super::{Ran, command, eventually};

/// The operators of the two services. Those of nodes are `op-0`, `op-1` and so on.
pub const CHAIN: &str = "chain";
pub const CLIENT: &str = "client";
/// Short, since a handover takes that long, and enough for a put on a busy machine.
const HORIZON_SECONDS: u32 = 8;

pub struct Operators {
    /// Where the public files are made, and commands run with the client service's keys.
    pub desk: Cluster,
    running: RefCell<BTreeMap<String, Process>>,
    /// How many ports have been given out.
    ports: Cell<u16>,
}

impl Operators {
    /// Makes so many founders' keys and their cluster, and starts nothing.
    pub fn form(nodes: usize, flags: &str) -> Self {
        let mut operators = Self {
            desk: Cluster::empty(nodes),
            running: RefCell::default(),
            ports: Cell::new(0),
        };
        operators.keygen(CHAIN);
        operators.keygen(CLIENT);
        let founders = Vec::from_iter((0..nodes).map(|_| member_file(&operators.recruit())));
        let init = format!(
            "init cluster --member {} --chain {} --client {} --horizon-seconds {HORIZON_SECONDS} \
             {flags}",
            founders.join(" "),
            member_file(CHAIN),
            member_file(CLIENT),
        );
        operators.desk.cito(&init).exits(0);
        operators.desk.keys = Some("client/keys");
        operators
    }

    /// The same, and starts them all.
    pub fn up(nodes: usize, flags: &str) -> Self {
        let operators = Self::form(nodes, flags);
        for node in 0..nodes {
            operators.start(&format!("op-{node}"), "");
        }
        operators.start(CLIENT, "");
        operators.start(CHAIN, "");
        operators.await_health();
        operators
    }

    pub fn await_health(&self) {
        eventually("all are up", || {
            let status = self.desk.cito("status --json");
            let all_up = || status.json()["nodes_up"] == self.members().len();
            (status.code == 0 && all_up()).then_some(())
        });
    }

    fn keygen(&self, name: &str) {
        let port = self.desk.base_port + self.ports.replace(self.ports.get() + 1);
        let keygen = format!("keygen {name}/keys --address 127.0.0.1:{port}");
        self.desk.cito(&keygen).exits(0);
    }

    /// Makes the keys of the next operator, who is no member.
    pub fn recruit(&self) -> String {
        let name = format!("op-{}", self.ports.get() - 2);
        self.keygen(&name);
        name
    }

    /// The member file of a new operator, whose node runs and waits to be admitted.
    pub fn candidate(&self) -> String {
        let name = self.recruit();
        self.start(&name, "");
        member_file(&name)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.desk.path(name)
    }

    /// A command in an operator's own folder, with its own keys.
    pub fn command_of(&self, name: &str, line: &str) -> Command {
        let shared = self.path(name).join("shared");
        if fs::create_dir(&shared).is_ok() {
            for file in ["deployment.json", "cluster.toml"] {
                fs::copy(self.path("cluster").join(file), shared.join(file)).unwrap();
            }
        }
        let mut command = command(&self.path(name), line);
        command
            .env("CITO_CLUSTER", "shared")
            .env("CITO_KEYS", "keys");
        command
    }

    pub fn cito_of(&self, name: &str, line: &str) -> Ran {
        Ran::of(&mut self.command_of(name, line), b"")
    }

    pub fn start(&self, name: &str, flags: &str) {
        let line = match name {
            CHAIN => "chain --data data",
            CLIENT => "client",
            _ => "node --data data --allow-faults",
        };
        let mut options = File::options();
        let log = options.create(true).append(true);
        let log = log.open(self.path(&format!("{name}.log"))).unwrap();
        let mut command = self.command_of(name, &format!("{line} {flags}"));
        let child = command.stdin(Stdio::null()).stderr(log).spawn().unwrap();
        self.running
            .borrow_mut()
            .insert(name.into(), Process(child));
    }

    /// As `kill -9` does, if it runs.
    pub fn kill(&self, name: &str) {
        self.running.borrow_mut().remove(name);
    }

    pub fn destroy_disk(&self, name: &str) {
        self.kill(name);
        _ = fs::remove_dir_all(self.path(name).join("data"));
    }

    /// The names of all whose service runs.
    pub fn running(&self) -> Vec<String> {
        self.running.borrow().keys().cloned().collect()
    }

    pub fn epochs(&self) -> Value {
        eventually("the chain answers", || {
            serde_json::from_slice::<Value>(&self.desk.cito("epoch status --json").stdout)
                .ok()
                .filter(|status| status["epoch"].is_number())
        })
    }

    #[track_caller]
    pub fn await_epochs(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || Some(self.epochs()).filter(&holds))
    }

    /// The operators of a list of nodes in `cito epoch status`.
    fn named(&self, nodes: &Value) -> Vec<String> {
        let name = |node: &Value| {
            let (_, port) = node["address"].as_str().unwrap().rsplit_once(':').unwrap();
            format!(
                "op-{}",
                port.parse::<u16>().unwrap() - self.desk.base_port - 2
            )
        };
        nodes.as_array().unwrap().iter().map(name).collect()
    }

    /// Those of the newest epoch, by number.
    pub fn members(&self) -> Vec<String> {
        self.named(&self.epochs()["members"])
    }

    #[track_caller]
    pub fn propose(&self, proposal: &str, flags: &str) {
        let line = format!("epoch propose {flags} --out {proposal}");
        self.desk.cito(&line).exits(0);
    }

    /// Has an operator approve a proposal at the desk, and gives the approval's file.
    #[track_caller]
    pub fn approve(&self, name: &str, proposal: &str) -> String {
        let approval = format!("{name}.{proposal}");
        let line = format!("epoch approve ../{proposal} --out ../{approval}");
        self.cito_of(name, &line).exits(0);
        approval
    }

    /// Proposes, has the last N − f members approve, and gives the arguments of `epoch submit`.
    #[track_caller]
    pub fn prepare(&self, proposal: &str, flags: &str) -> String {
        self.propose(proposal, flags);
        let quorum = self.epochs()["quorum"].as_u64().unwrap() as usize;
        let approvers = self.members().into_iter().rev().take(quorum);
        let approvals = Vec::from_iter(approvers.map(|name| self.approve(&name, proposal)));
        format!("{proposal} {}", approvals.join(" "))
    }

    pub fn submit(&self, files: &str) -> Ran {
        self.desk.cito(&format!("epoch submit {files}"))
    }

    /// Waits for the handover, and gives the status.
    #[track_caller]
    pub fn await_handover(&self) -> Value {
        self.desk
            .cito("epoch status --wait 200 --json")
            .exits(0)
            .json()
    }

    /// The same, and destroys the disks of those who have left.
    #[track_caller]
    pub fn finish(&self) -> Value {
        let status = self.await_handover();
        for name in self.named(&status["leavers"]) {
            self.destroy_disk(&name);
        }
        status
    }

    /// A whole change of epoch.
    #[track_caller]
    pub fn change(&self, proposal: &str, flags: &str) -> Value {
        self.submit(&self.prepare(proposal, flags)).exits(0);
        self.finish()
    }

    /// The public files and a way to the services, as an operator has them. Needs a runtime.
    pub fn way_of(&self, name: &str) -> (folder::Cluster, Arc<Connector>, RemoteChain) {
        let files = self.desk.files();
        let connector = files.connector(&self.path(name).join("keys")).unwrap();
        let chain = RemoteChain::new(&connector, &files.deployments, Meter::default()).unwrap();
        (files, connector, chain)
    }
}

impl Drop for Operators {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for name in self.running() {
            let log = self.desk.log(&name);
            let last = Vec::from_iter(log.lines().rev().take(6));
            eprintln!("{name}, from its last line back:\n{}", last.join("\n"));
        }
    }
}

pub fn member_file(name: &str) -> String {
    format!("{name}/keys/member.toml")
}
