//! The files that a command's arguments name: a block to read, and optional outputs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::Serialize;

use super::console::Console;
use super::exit::Failure;
use crate::cluster::own_files::is_a_clusters_own;
use crate::protocol::Policy;
use crate::store::files::{self, FileError, Place};

const MEBIBYTE: usize = 1 << 20;

/// Reads a block that `policy` allows from a file, or from standard input for `-`.
pub fn read_block(path: &Path, policy: &Policy) -> Result<Bytes, Failure> {
    match files::read(path, policy.max_block_bytes) {
        Ok(block) => Ok(block.into()),
        Err(error @ FileError::TooLarge { limit, .. }) => {
            let mut message = error.to_string();
            if limit.is_multiple_of(MEBIBYTE) {
                message += &format!(" ({} MiB)", limit / MEBIBYTE);
            }
            message += " for a block: split it into several blocks";
            Err(Failure::input(message))
        }
        Err(error) => Err(error.into()),
    }
}

/// Checks that the files that a command will write can be written, that none would replace another
/// or a cluster's own, and that at most one is standard output, before it does its work.
pub fn check_outputs<'a>(
    paths: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    let mut places = BTreeSet::new();
    let mut is_standard_output_taken = false;
    for path in paths.into_iter().flatten() {
        files::check_writable(path)?;
        if is_a_clusters_own(path) {
            return Err(Failure::input(format!(
                "{} is a cluster's own file, and would be replaced: give the output another file",
                path.display()
            )));
        }
        let is_taken = if is_standard_output(path) {
            std::mem::replace(&mut is_standard_output_taken, true)
        } else {
            files::place_of(path).is_some_and(|place| !places.insert(place))
        };
        if is_taken {
            return Err(Failure::input(format!(
                "{} is given for two outputs: give each a file of its own",
                name_of_output(path)
            )));
        }
    }
    Ok(())
}

/// Whether an output asks for standard output to itself. `/dev/stdout` does not: scripts rely on the
/// result standing beside what is written there.
pub fn is_standard_output(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether one of a command's outputs is `-`. Standard output then carries nothing else.
pub fn takes_standard_output<'a>(paths: impl IntoIterator<Item = &'a Option<PathBuf>>) -> bool {
    let mut given = paths.into_iter().flatten();
    given.any(|path| is_standard_output(path))
}

/// Refuses `--json` if an output takes standard output. A result in words can go to standard error,
/// but no script would look for JSON there.
pub fn check_result_has_room(takes_standard_output: bool, json: bool) -> Result<(), Failure> {
    if takes_standard_output && json {
        return Err(Failure::input(
            "standard output cannot carry both an output file and JSON: name a file for the \
             output, or drop --json",
        ));
    }
    Ok(())
}

/// Prints a command's result: on standard error, if an output takes standard output.
pub fn print_result(
    console: Console,
    takes_standard_output: bool,
    value: &impl Serialize,
    text: impl FnOnce() -> String,
) -> Result<(), Failure> {
    if takes_standard_output {
        console.tell(&text());
        return Ok(());
    }
    console.result(value, text)
}

/// What a message calls an output.
pub fn name_of_output(path: &Path) -> String {
    if is_standard_output(path) {
        return "standard output".into();
    }
    path.display().to_string()
}

/// Refuses an output that would replace one of the command's inputs, which may be its only copy.
pub fn check_inputs_are_kept<'a>(
    inputs: impl IntoIterator<Item = impl AsRef<Path>>,
    outputs: impl IntoIterator<Item = &'a Option<PathBuf>>,
) -> Result<(), Failure> {
    let place_of = |input: &Path| match input.as_os_str() == "-" {
        true => Place::of_existing("/dev/stdin".as_ref()),
        false => Place::of_existing(input),
    };
    let inputs: BTreeSet<Place> = inputs
        .into_iter()
        .filter_map(|input| place_of(input.as_ref()))
        .collect();
    let is_input =
        |path: &&PathBuf| Place::of_existing(path).is_some_and(|it| inputs.contains(&it));
    match outputs.into_iter().flatten().find(is_input) {
        Some(path) => Err(Failure::input(format!(
            "{} is an input, and would be replaced: give the output another file",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// Writes a file, or standard output for `-`, if its flag was given. It calls `content` only then.
pub fn save<B: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    content: impl FnOnce() -> B,
) -> Result<(), Failure> {
    if let Some(path) = path {
        files::write(path, content().as_ref())?;
    }
    Ok(())
}
