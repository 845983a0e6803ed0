//! The matrix that a tool works on, and what any command says while it reads matrices.

use std::path::PathBuf;

use crate::cli::console::Console;
use crate::cluster::matrices::{CodeReader, Note, Source, read_matrix};
use crate::design::matrix_file::{Orientation, Remark};
use crate::ldpc::Matrix;
use crate::store::files::FileError;

// A matrix's file, and which way round to take it.
#[derive(clap::Args)]
pub struct MatrixArgs {
    /// An alist, a table of 0 and 1, Matrix Market or a .qc table; or - for standard input
    pub file: PathBuf,
    /// Do not transpose a matrix that has more rows than columns
    #[arg(long)]
    pub as_written: bool,
}

impl MatrixArgs {
    /// Reads the matrix, with a note for each choice that this takes.
    pub fn read(&self, console: Console) -> Result<Matrix, FileError> {
        let orientation = Orientation::new(self.as_written);
        read_matrix(&self.file, orientation, &|note| show(&note, console))
    }
}

/// A reader of a tree's codes that shows its notes and its progress.
pub fn code_reader(console: Console) -> CodeReader {
    CodeReader::reporting_to(move |note| show(&note, console))
}

/// Prints a note, with the flag or the command that goes with it.
fn show(note: &Note, console: Console) {
    let advice = match note {
        Note::Read(_, Remark::Transposed { .. }) => " (--as-written prevents that)".into(),
        Note::Supplied(_, Source::Built(recipe)) => format!(", from `{}`", recipe.command()),
        Note::Searching {
            source: Source::File(_),
            ..
        } => " (a --code-certificate saves the wait)".into(),
        _ => String::new(),
    };
    console.note(&format!("{note}{advice}"));
}
