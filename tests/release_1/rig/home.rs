//! A scratch folder in which the binary is run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A config under which a busy machine changes no result: every node is waited for.
pub const PATIENT: &str = "[timing]\ngrace_milliseconds = 60000\n";

/// Release 1's binary, if facts are being recorded from it.
pub fn release_1_binary() -> Option<PathBuf> {
    std::env::var_os("RECORD_RELEASE_1").map(PathBuf::from)
}

/// A folder that holds `block` (5,000 bytes), `patient.toml`, and a link to the shipped `codes`.
pub struct Home(TempDir);

impl Home {
    pub fn new() -> Self {
        let home = Self(TempDir::new().unwrap());
        let block: Vec<u8> = (0..=250).cycle().take(5000).collect();
        home.write("block", block);
        home.write("patient.toml", PATIENT);
        let codes = Path::new(env!("CARGO_MANIFEST_DIR")).join("codes");
        std::os::unix::fs::symlink(codes, home.path("codes")).unwrap();
        home
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn read_toml(&self, name: &str) -> toml::Table {
        toml::from_slice(&self.read(name)).unwrap()
    }

    /// The binary with the words of `line`, and with no variable but `CITO_CLUSTER=cluster`.
    pub fn command(&self, line: &str) -> Command {
        let binary = release_1_binary().unwrap_or(env!("CARGO_BIN_EXE_cito").into());
        let mut command = Command::new(binary);
        command.args(line.split_whitespace());
        command.current_dir(self.0.path());
        command.env_clear().env("CITO_CLUSTER", "cluster");
        command
    }

    /// Runs the binary to its end.
    pub fn cito(&self, line: &str) -> Ran {
        Ran {
            line: line.into(),
            output: self.command(line).output().unwrap(),
        }
    }
}

/// A command that has ended.
pub struct Ran {
    line: String,
    output: Output,
}

impl Ran {
    pub fn code(&self) -> i32 {
        self.output.status.code().expect("no signal ends a command")
    }

    /// Requires this exit code.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code(), code, "{}", self.describe());
        self
    }

    /// Standard output.
    pub fn text(&self) -> &str {
        str::from_utf8(&self.output.stdout).unwrap()
    }

    /// Standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_slice(&self.output.stdout) {
            Ok(value) => value,
            Err(error) => panic!("{error}: {}", self.describe()),
        }
    }

    fn describe(&self) -> String {
        let errors = String::from_utf8_lossy(&self.output.stderr);
        format!("cito {}\n{errors}", self.line)
    }
}
