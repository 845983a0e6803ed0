//! `cito paper`.

use std::path::PathBuf;

use super::common::{Console, Exit, Failure, Finish};
use crate::lab::paper::{Reproduction, fig2, table1, table2};
use crate::lab::plot::{self, Chart};
use crate::store::files;

/// Compute the paper's tables and figure, beside the published values
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Table I: the cost of k-secure dispersal as mu varies
    Table1(Results),
    /// Table II: the cost against ACeD's
    Table2(Results),
    /// Fig. 2: the cost as the committee and its malicious share grow
    Fig2(Results),
}

#[derive(clap::Args)]
pub struct Results {
    /// Write the numbers as CSV and the charts as SVG into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Results {
    /// Fails now, before any work, if the files could not be written.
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
        for (extension, contents) in [("csv", csv), ("svg", &svg)] {
            let path = folder.join(name).with_extension(extension);
            files::write(&path, contents.as_bytes())?;
            console.note(&format!("wrote {}", path.display()));
        }
        Ok(())
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let (name, compute, results): (_, fn() -> Reproduction, _) = match args.command {
        Command::Table1(results) => ("table1", table1::compute, results),
        Command::Table2(results) => ("table2", table2::compute, results),
        Command::Fig2(results) => ("fig2", fig2::compute, results),
    };
    results.prepare(name)?;
    let Reproduction {
        sheet,
        json,
        csv,
        charts,
    } = compute();
    console.result(&json, || sheet.to_string())?;
    results.write(name, &csv, &charts, console)?;
    Ok(Exit::Done)
}
