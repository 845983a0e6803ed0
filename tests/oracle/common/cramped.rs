//! Processes whose disk can be filled and freed, with no mount and no root: a limit on the size of
//! files makes writes fail as they do on a full disk.

use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::BINARY;
use super::processes::Cluster;

/// A service's log is a file too, and has to stay under this.
const FULL_AT_BYTES: u64 = 8192;

impl Cluster {
    /// The binary, after the shell's commands in `setup`. A write past the limit does not kill it.
    pub fn cramped(&self, setup: &str, line: &str) -> Command {
        let script = format!("trap '' XFSZ; {setup} exec \"$0\" {line} --cluster cluster");
        let mut command = Command::new("sh");
        command.args(["-c", &script, BINARY]);
        command.current_dir(self.home());
        command
    }

    /// Fills or frees the disk of a service that was started by [`Self::cramped`].
    pub fn set_disk_full(&self, service: &str, is_full: bool) {
        let own = getrlimit(Resource::Fsize);
        let limit = Rlimit {
            current: is_full.then_some(FULL_AT_BYTES).or(own.current),
            ..own
        };
        let process = Pid::from_child(&self.processes[service].0);
        prlimit(Some(process), Resource::Fsize, limit).unwrap();
    }
}
