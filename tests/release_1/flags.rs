//! Every command, flag and positional argument, as help shows it, and the values that they take.

use crate::rig::facts::Facts;
use crate::rig::home::Home;

/// Flags and values that help hides, or lists only in prose. Each word of the second string
/// completes the line that the first begins.
const ACCEPTED: &[(&str, &str)] = &[
    (
        "run --scheme",
        "aced k-dispersal k-secure exact lean K-Secure",
    ),
    ("run --code", "de-peg peg"),
    ("run --beta", "0.49 1/3"),
    ("run --block-size", "1000000 1kB 1MB 1GB 1KiB 16MiB 1GiB"),
    ("run", "--optimistic=true --optimistic=false"),
    ("run", "--separate-proofs=true --separate-proofs=false"),
    (
        "run --byzantine",
        "crash:1 no-vote:1 bad-vote:1 withhold:1 corrupt:1 slow:1 collude:1",
    ),
    ("run --byzantine", "crash:1,slow:2 NO_VOTE:1"),
    ("run --byzantine crash:1 --byzantine", "slow:1"),
    ("run --client", CLIENT_MODES),
    ("put --client", CLIENT_MODES),
    ("fault 0", NODE_MODES),
    ("node --mode", NODE_MODES),
    ("fault", "3 node-3 1,2 all"),
    ("repair", "3 node-3"),
    ("node --id", "3 node-3"),
    ("health", "chain client 3 node-3"),
    ("node", "--stop-with-stdin"),
    ("chain", "--stop-with-stdin"),
    ("client", "--stop-with-stdin"),
    ("chain --listen", SOCKETS),
    ("chain --metrics", SOCKETS),
    ("client --http", SOCKETS),
    ("client --layer-byte", "0 126 0x7e"),
    ("sweep --vary", "n NODES"),
    ("plan --log-format", "JSON"),
    ("code build --algorithm", "de-peg peg"),
    ("code build --rate", "1/2 0.75"),
];
const CLIENT_MODES: &str = "honest hide starve starve:1 bad-proof bad-padding \
    miscode miscode:2 miscode:2:data miscode:2:parity";
const NODE_MODES: &str = "honest crash no-vote bad-vote withhold corrupt slow collude";
const SOCKETS: &str = "7400 :7400 localhost:7400 127.0.0.1:7400 [::1]:7400";

#[test]
fn every_command_keeps_its_flags_and_arguments() {
    let mut facts = Facts::default();
    note_command(&mut facts, &Home::new(), "");
    facts.assert_include("flags.txt");
}

/// `--help` ends the command once the words before it are parsed, so nothing is run.
#[test]
fn every_value_is_still_accepted() {
    let home = Home::new();
    for (start, words) in ACCEPTED {
        for word in words.split_whitespace() {
            home.cito(&format!("{start} {word} --help")).exits(0);
        }
        // Otherwise the above would show nothing. To `run` alone, any word names a file.
        if *start != "run" {
            home.cito(&format!("{start} nonsense --help")).exits(2);
        }
    }
}

/// One command, argument or flag in a help page.
struct Entry {
    section: String,
    /// Such as `-h, --help`, `--nodes <N>` or `[FILE]...`.
    syntax: String,
    description: String,
}

impl Entry {
    /// What stands in `[label: ...]`.
    fn note(&self, label: &str) -> Option<&str> {
        let (_, rest) = self.description.split_once(&format!("[{label}: "))?;
        Some(rest.split_once(']')?.0)
    }

    fn list(&self, label: &str) -> impl Iterator<Item = &str> {
        self.note(label)
            .into_iter()
            .flat_map(|list| list.split(", "))
    }
}

/// Notes the command that `words` name, and every command under it.
fn note_command(facts: &mut Facts, home: &Home, words: &str) {
    let subject = format!("cito{words}");
    let help = home.cito(&format!("{words} -h")).exits(0);
    let usage = help.text().lines().find(|line| line.starts_with("Usage:"));
    let usage: Vec<&str> = usage.unwrap().split(' ').collect();
    let mut arguments = 0;
    for entry in entries(help.text()) {
        let name = match entry.section.as_str() {
            "Example:" | "Examples:" => continue,
            heading if heading.starts_with("Commands") => {
                facts.add(&subject, format!("command {}", entry.syntax));
                if entry.syntax != "help" {
                    note_command(facts, home, &format!("{words} {}", entry.syntax));
                }
                continue;
            }
            "Arguments:" => {
                arguments += 1;
                note_argument(facts, &subject, &entry.syntax, arguments)
            }
            _ => note_flag(facts, &subject, &entry.syntax, &usage),
        };
        note_details(facts, &subject, &name, &entry);
    }
}

fn entries(help: &str) -> Vec<Entry> {
    /// A description's further lines are indented by more than any entry is.
    const WRAPPED: &str = "       ";
    let mut entries: Vec<Entry> = Vec::new();
    let mut section = "";
    for line in help.lines() {
        let text = line.trim();
        if !line.starts_with(' ') {
            section = if text.is_empty() { section } else { text };
        } else if line.starts_with(WRAPPED) {
            entries.last_mut().unwrap().description += &format!(" {text}");
        } else {
            let (syntax, description) = text.split_once("  ").unwrap_or((text, ""));
            entries.push(Entry {
                section: section.into(),
                syntax: syntax.into(),
                description: description.into(),
            });
        }
    }
    entries
}

/// Returns the argument's name in the facts. No caller depends on its name in help.
fn note_argument(facts: &mut Facts, subject: &str, syntax: &str, position: usize) -> String {
    let name = format!("argument {position}");
    note_presence(facts, subject, &name, syntax.starts_with('<'));
    if syntax.ends_with("...") {
        facts.add(subject, format!("{name} repeats"));
    }
    name
}

/// Returns the flag's long name.
fn note_flag(facts: &mut Facts, subject: &str, syntax: &str, usage: &[&str]) -> String {
    let (short, long) = syntax.split_once(", ").unwrap_or(("", syntax));
    let name = long.split([' ', '[']).next().unwrap();
    let form = match &long[name.len()..] {
        "" => name.to_owned(),
        value if value.starts_with("[=") => format!("{name}[=VALUE]"),
        _ => format!("{name} VALUE"),
    };
    note_presence(facts, subject, &form, usage.contains(&name));
    if !short.is_empty() {
        facts.add(subject, format!("{name} alias {short}"));
    }
    name.into()
}

/// What was required may become optional, but not the reverse.
fn note_presence(facts: &mut Facts, subject: &str, form: &str, is_required: bool) {
    let required = format!("{form} (required)");
    if is_required {
        facts.add(subject, required);
    } else {
        facts.add(subject, form);
        facts.imply(subject, required);
    }
}

fn note_details(facts: &mut Facts, subject: &str, name: &str, entry: &Entry) {
    if let Some(assignment) = entry.note("env") {
        let (variable, _) = assignment.split_once('=').unwrap();
        facts.add(subject, format!("{name} env {variable}"));
    }
    // A default that is given in prose may be reworded. Those of a plan show in its commitment.
    if let Some(default) = entry.note("default").filter(|text| !text.contains(' ')) {
        facts.add(subject, format!("{name} default {default}"));
    }
    for alias in entry.list("alias").chain(entry.list("aliases")) {
        facts.add(subject, format!("{name} alias {alias}"));
    }
    for value in entry.list("possible values") {
        facts.add(subject, format!("{name} value {value}"));
    }
}
