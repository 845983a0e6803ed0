//! The `--out` flag of the commands whose result is a CSV file and a picture.

use std::path::{Path, PathBuf};

use super::console::Console;
use super::exit::Failure;
use crate::lab::plot::{self, Chart};
use crate::store::files;

// The flag that names a folder for a CSV and its charts.
#[derive(clap::Args)]
pub struct ResultFolder {
    /// Write the numbers as CSV and the charts as SVG into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl ResultFolder {
    /// Makes the folder, and fails now, before any work, if the files could not be written.
    pub fn prepare(&self, name: &str) -> Result<(), Failure> {
        let Some(folder) = &self.out else {
            return Ok(());
        };
        files::create_folder(folder)?;
        for extension in ["csv", "svg"] {
            files::check_writable(&folder.join(name).with_extension(extension))?;
        }
        Ok(())
    }

    /// Writes `NAME.csv` and `NAME.svg`. Without a folder, it says how to get them.
    pub fn write(
        &self,
        name: &str,
        csv: &str,
        charts: &[Chart],
        console: Console,
    ) -> Result<(), Failure> {
        let Some(folder) = &self.out else {
            console.note(&format!("add --out DIR to write {name}.csv and {name}.svg"));
            return Ok(());
        };
        let svg = plot::side_by_side(charts).map_err(Failure::runtime)?;
        let stem = folder.join(name);
        write_file(&stem.with_extension("csv"), csv, console)?;
        write_file(&stem.with_extension("svg"), &svg, console)
    }
}

fn write_file(path: &Path, contents: &str, console: Console) -> Result<(), Failure> {
    files::write(path, contents.as_bytes())?;
    console.note(&format!("wrote {}", path.display()));
    Ok(())
}
