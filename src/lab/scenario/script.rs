//! A scenario's file, parsed but not yet held against any deployment.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;

use super::keys::{Keys, Lines, Mistake, SpannedTable};
use crate::cluster::matrices::CodeReader;
use crate::cluster::options::{MAX_FILE_BYTES, PlanOptions};
use crate::store::files::{self, FileError};

const MAX_STEPS: usize = 5000;

/// What a scenario's file says.
pub struct Script {
    /// The config that it is.
    pub(super) options: PlanOptions,
    /// The file, from whose folder the paths in it count.
    pub(super) path: PathBuf,
    /// The keys outside its steps.
    pub(super) top: Keys,
    pub(super) steps: Vec<Keys>,
}

#[derive(Deserialize)]
struct StepTables {
    #[serde(default)]
    step: Vec<Spanned<SpannedTable>>,
}

impl Script {
    /// Reads a file, or standard input for `-`.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let text = files::read_toml_text(path, MAX_FILE_BYTES)?;
        let options = PlanOptions::parse(&text, path)?;
        let top: SpannedTable = files::parse_toml(&text, path)?;
        let StepTables { step } = files::parse_toml(&text, path)?;

        let lines = Lines::of(&text);
        let locate = |table: Spanned<SpannedTable>| {
            Keys::new(lines.at(table.span().start), table.into_inner(), &lines)
        };
        let steps: Vec<Keys> = step.into_iter().map(locate).collect();
        if steps.is_empty() {
            let reason = "it has no steps: add a table [[step]], with a key such as put = \"a\"";
            return Err(FileError::invalid(path, reason));
        }
        if let Some(extra) = steps.get(MAX_STEPS) {
            let mistake = Mistake {
                line: extra.line,
                reason: format!("a scenario has at most {MAX_STEPS} steps"),
            };
            return Err(FileError::invalid(path, mistake));
        }
        Ok(Self {
            options,
            path: path.into(),
            top: Keys::new(1, top, &lines),
            steps,
        })
    }

    /// The same script, whose matrices `reader` reads.
    pub fn reading_codes_with(mut self, reader: CodeReader) -> Self {
        self.options.code_reader = reader;
        self
    }

    /// Its own file, and those that it names.
    pub fn inputs(&self) -> Vec<PathBuf> {
        let folder = self.path.parent().unwrap_or(&self.path);
        let block_of = |step: &Keys| step.get::<PathBuf>("file").ok().flatten();
        let mut inputs = vec![self.path.clone()];
        inputs.extend(
            self.steps
                .iter()
                .filter_map(block_of)
                .map(|file| folder.join(file)),
        );
        inputs.extend(self.options.code_files().cloned());
        inputs
    }

    /// Its own title, or else its file's name.
    pub(super) fn title(&self) -> String {
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let untitled = if stem == "-" { "a scenario" } else { &stem };
        self.options.title.as_deref().unwrap_or(untitled).into()
    }
}
