//! The rig of the tests that run the binary.

use std::fs;
use std::process::Command;

use cito::internal::design::alist;
use serde_json::Value;
use tempfile::TempDir;

use crate::hamming;

/// A folder to run `cito` in, which holds its cache too.
pub struct Folder(pub TempDir);

impl Folder {
    /// It starts with the Hamming code of 15 columns in `hamming.alist`.
    pub fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("hamming.alist", alist::write(&hamming(4)));
        folder
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// `cito` with the words of `line`, which no shell sees.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cito"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path());
        command.env("XDG_CACHE_HOME", self.0.path());
        command
    }

    /// What a command prints. It must succeed.
    pub fn text(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{line}: {stderr}");
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    /// A command's result, and the lines of its standard error. It must succeed.
    pub fn json_and_notes(&self, line: &str) -> (Value, Vec<String>) {
        let output = self.command(&format!("{line} --json")).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{line}: {stderr}");
        let notes = stderr.lines().map(String::from).collect();
        (serde_json::from_slice(&output.stdout).unwrap(), notes)
    }

    /// The command must exit as for bad input, print no result, and give `reason`. Returns all of its
    /// standard error.
    pub fn refuses(&self, line: &str, reason: &str) -> String {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}: {stderr}");
        assert!(output.stdout.is_empty(), "{line}: {stderr}");
        assert!(stderr.contains(reason), "{line}: {stderr}");
        stderr.into()
    }
}
