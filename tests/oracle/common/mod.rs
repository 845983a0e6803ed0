//! Running the real binary, and building small deployments.

mod cached_file;
mod caller;
pub mod campus;
mod committee;
#[cfg(target_os = "linux")]
mod cramped;
pub mod deceived;
pub mod door;
pub mod endless;
pub mod experiment;
pub mod faulty_disk;
pub mod feed;
pub mod http;
pub mod inspector;
pub mod liars;
pub mod old_certificates;
pub mod old_folders;
pub mod old_node;
pub mod operators;
pub mod piped;
pub mod processes;
pub mod scenario;
pub mod schemes;
pub mod site;
pub mod store_model;
pub mod storm;
pub mod watching;
pub mod world;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use bytes::Bytes;
use cito::internal::base::{NodeId, Sampler, Thresholds, Tier, Time};
use cito::internal::planner::PlanRequest;
use serde_json::Value;

pub use caller::Caller;
pub use committee::TestCommittee;

pub const BINARY: &str = env!("CARGO_BIN_EXE_cito");
pub const NODE_0: NodeId = NodeId::new(0);
/// The cheapest tier, which is the only one unless the plan is optimistic.
pub const TIER_0: Tier = Tier::CHEAPEST;

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // A command that refuses its arguments never reads its input.
        _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(
            self.code,
            code,
            "{}{}",
            self.stderr,
            self.text().chars().take(2000).collect::<String>()
        );
        self
    }

    /// Expects this exit status, and each phrase on standard error.
    #[track_caller]
    pub fn fails(self, code: i32, phrases: &[&str]) -> Self {
        assert!(
            phrases.iter().all(|phrase| self.stderr.contains(phrase)),
            "{phrases:?} is not in: {}",
            self.stderr
        );
        self.exits(code)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}{}", self.stderr, self.text()))
    }
}

/// The binary in `folder`, with the words of `line` as its arguments.
pub fn command(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(line.split_whitespace());
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("CITO_") || name == "RUST_LOG" {
            command.env_remove(name);
        }
    }
    command
}

pub fn cito_in(folder: &Path, line: &str) -> Ran {
    Ran::of(&mut command(folder, line), b"")
}

/// For commands that write no file. They run at the root of the repository.
pub fn cito(line: &str) -> Ran {
    cito_in(Path::new(env!("CARGO_MANIFEST_DIR")), line)
}

pub fn number(value: &Value) -> u64 {
    value
        .as_u64()
        .unwrap_or_else(|| panic!("{value} is no whole number"))
}

pub fn numbers(value: &Value) -> Vec<u64> {
    value.as_array().into_iter().flatten().map(number).collect()
}

/// Polls until `check` gives a value. The limit only keeps a broken build from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let give_up = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < give_up, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// How many rounds a soak test runs: `few`, unless the environment asks for more.
pub fn rounds(variable: &str, few: u64) -> u64 {
    std::env::var(variable).map_or(few, |text| text.parse().unwrap())
}

pub fn block(seed: u64, length: usize) -> Bytes {
    Sampler::new(seed, "test block", 0).bytes(length).into()
}

pub fn request(nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
}

/// This many milliseconds on the chain's clock.
pub fn at(millis: u64) -> Time {
    Time::from_millis(millis)
}
