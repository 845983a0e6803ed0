//! Watching a cluster of processes as its operator would, also while puts go on.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use super::http::exchange;
use super::processes::Cluster;
use super::{block, eventually};

/// The length of the blocks of [`Cluster::under_load`].
const LENGTH: usize = 30_000;

/// The gauge of one kind of alarm, as the metrics at a port have it.
#[track_caller]
pub fn alarm_gauge(port: u16, kind: &str) -> u8 {
    let metrics = exchange(port, "GET /metrics", "", b"");
    let name = format!("cito_alarm{{kind=\"{kind}\"}} ");
    let mut lines = metrics.text().lines();
    let value = lines.find_map(|line| line.strip_prefix(&name));
    value.expect(&name).parse().unwrap()
}

/// The kinds of the alarms in a service's JSON.
pub fn alarm_kinds(service: &Value) -> Vec<&str> {
    let alarms = service["alarms"].as_array().unwrap().iter();
    alarms.map(|it| it["kind"].as_str().unwrap()).collect()
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// Ends a load, also when a test fails.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Cluster {
    /// The first status of which `holds` is true.
    #[track_caller]
    pub fn await_status(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || Some(self.status("")).filter(&holds))
    }

    /// Whether a service has logged this alarm as a warning.
    pub fn has_warned(&self, service: &str, kind: &str) -> bool {
        let log = self.log(service);
        let mut lines = log.lines();
        lines.any(|line| line.contains("WARN") && line.contains(kind))
    }

    /// Runs `work` among puts, some of which come before it and some after. Gives every block that
    /// was put, with its commitment.
    pub fn under_load(&self, work: impl FnOnce()) -> Vec<(String, Vec<u8>)> {
        self.under_paced_load(Duration::ZERO, work)
    }

    /// The same with a pause after each put.
    pub fn under_paced_load(&self, pause: Duration, work: impl FnOnce()) -> Vec<(String, Vec<u8>)> {
        let is_done = AtomicBool::new(false);
        let count = AtomicUsize::new(0);
        let put_until_done = || {
            let mut puts = Vec::new();
            while !is_done.load(Ordering::Relaxed) {
                let block = block(1000 + puts.len() as u64, LENGTH).to_vec();
                puts.push((self.put(&block), block));
                count.fetch_add(1, Ordering::Relaxed);
                thread::sleep(pause);
            }
            puts
        };
        let await_three_more = || {
            let goal = count.load(Ordering::Relaxed) + 3;
            let is_reached = || count.load(Ordering::Relaxed) >= goal;
            eventually("puts go on", || is_reached().then_some(()));
        };
        thread::scope(|scope| {
            let ending = Ending(&is_done);
            let load = scope.spawn(put_until_done);
            await_three_more();
            work();
            await_three_more();
            drop(ending);
            load.join().unwrap()
        })
    }
}

/// Flips a bit in the middle of the first segment in one shelf's folder.
pub fn damage_first_segment(shelf: &Path) {
    let paths = fs::read_dir(shelf).unwrap().map(|it| it.unwrap().path());
    let mut options = File::options();
    let file = options.read(true).write(true).open(paths.min().unwrap());
    let file = file.unwrap();
    let middle = file.metadata().unwrap().len() / 2;
    let mut byte = [0];
    file.read_exact_at(&mut byte, middle).unwrap();
    file.write_all_at(&[byte[0] ^ 1], middle).unwrap();
}
