//! Facts about the binary, and the files that record them.
//!
//! A fact is one line about one subject, such as a command. A file has a paragraph for each set of
//! subjects: the subjects first, and then, indented, the facts that hold for every one of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use super::home::release_1_binary;

const INDENT: &str = "    ";

/// The subjects of which each fact holds.
type Table = BTreeMap<String, BTreeSet<String>>;

/// What a test has seen.
#[derive(Default)]
pub struct Facts {
    stated: Table,
    implied: Table,
}

impl Facts {
    /// Notes a fact, which is recorded if it is release 1's.
    pub fn add(&mut self, subject: &str, fact: impl Into<String>) {
        let subjects = self.stated.entry(fact.into()).or_default();
        subjects.insert(subject.into());
    }

    /// Notes a fact that follows from a stronger one. It satisfies a record, but is never recorded.
    pub fn imply(&mut self, subject: &str, fact: impl Into<String>) {
        let subjects = self.implied.entry(fact.into()).or_default();
        subjects.insert(subject.into());
    }

    /// Requires every fact of the file `name`. While recording, writes that file first.
    ///
    /// # Panics
    /// If a recorded fact was not seen, or if the file has none.
    #[track_caller]
    pub fn assert_include(&self, name: &str) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release_1");
        let path = folder.join(name);
        if release_1_binary().is_some() {
            fs::write(&path, render(&self.stated)).unwrap();
        }
        let mut lost = parse(&fs::read_to_string(&path).unwrap());
        assert!(!lost.is_empty(), "{name} records nothing");
        for (fact, subjects) in &mut lost {
            subjects.retain(|subject| !self.holds(subject, fact));
        }
        lost.retain(|_, subjects| !subjects.is_empty());
        assert!(
            lost.is_empty(),
            "these facts of {name} held in release 1, and no longer do:\n\n{}",
            render(&lost)
        );
    }

    fn holds(&self, subject: &str, fact: &str) -> bool {
        let is_in = |table: &Table| table.get(fact).is_some_and(|all| all.contains(subject));
        is_in(&self.stated) || is_in(&self.implied)
    }
}

fn render(table: &Table) -> String {
    let mut paragraphs: BTreeMap<&BTreeSet<String>, String> = BTreeMap::new();
    for (fact, subjects) in table {
        let heading = || {
            subjects
                .iter()
                .map(|subject| format!("{subject}\n"))
                .collect()
        };
        let paragraph = paragraphs.entry(subjects).or_insert_with(heading);
        paragraph.push_str(&format!("{INDENT}{fact}\n"));
    }
    paragraphs.into_values().collect::<Vec<_>>().join("\n")
}

fn parse(text: &str) -> Table {
    let mut table = Table::new();
    for paragraph in text.split("\n\n") {
        let (facts, subjects): (Vec<&str>, Vec<&str>) =
            paragraph.lines().partition(|line| line.starts_with(INDENT));
        assert!(
            !facts.is_empty() && !subjects.is_empty(),
            "a paragraph needs subjects and facts:\n{paragraph}"
        );
        for fact in facts {
            let holders = table.entry(fact[INDENT.len()..].into()).or_default();
            holders.extend(subjects.iter().map(ToString::to_string));
        }
    }
    table
}
