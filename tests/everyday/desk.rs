//! An empty folder to run the binary in.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// The binary under test.
pub const CITO: &str = env!("CARGO_BIN_EXE_cito");
/// What the file `block` of every desk holds.
pub const BLOCK: &str = "the bytes of a block\n";
/// A quick run that disperses that file, and gets it back.
pub const RUN: &str = "cito run --nodes 4 --scheme fingerprint --seed 1 block";

/// A temporary folder, with a file `block`.
pub struct Desk(TempDir);

impl Desk {
    /// A new one.
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("block", BLOCK);
        desk
    }

    /// The whole path of a file in it.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Makes or replaces a file.
    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    /// A file's text.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Sets a file's permissions.
    pub fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// A shell in the folder that will run `line`. Its `cito` is the first in the folder of `binary`.
    pub fn command(&self, binary: &Path, line: &str) -> Command {
        let search_path = std::env::var("PATH").unwrap();
        let folder = binary.parent().unwrap().display();
        let mut command = Command::new("sh");
        command
            .args(["-c", &format!("umask 022; {line}")])
            .current_dir(self.0.path())
            .env_clear()
            .env("PATH", format!("{folder}:{search_path}"))
            .stdin(Stdio::null());
        command
    }

    /// Runs a line of shell, in which `cito` is the binary under test.
    pub fn sh(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(CITO.as_ref(), line))
    }
}

/// A command that has ended.
pub struct Ran {
    code: Option<i32>,
    /// Its standard output.
    pub out: String,
    /// Its standard error.
    pub err: String,
}

impl Ran {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        let Output {
            status,
            stdout,
            stderr,
        } = command.output().unwrap();
        Self {
            code: status.code(),
            out: String::from_utf8_lossy(&stdout).into(),
            err: String::from_utf8_lossy(&stderr).into(),
        }
    }

    /// Asserts its exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.out, self.err);
        self
    }

    /// Asserts that it refused its input with these words, and printed no result.
    #[track_caller]
    pub fn refuses(self, words: &str) {
        let ran = self.exits(2);
        assert_has(&ran.err, words);
        assert_eq!(ran.out, "");
    }

    /// Its standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

/// Asserts that `text` contains `words`.
#[track_caller]
pub fn assert_has(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in:\n{text}");
}
