//! The flags that ask for the ledger of bytes.

use std::path::PathBuf;

use crate::base::text;
use crate::report::ledger::Ledger;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum LedgerDetail {
    Phases,
    Nodes,
}

// The flags that print or save the bytes of a dispersal.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct LedgerArgs {
    /// Print the bytes by phase and kind, or also by node
    #[arg(long, value_name = "BY")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "phases")]
    ledger: Option<LedgerDetail>,
    /// Write the bytes by node, phase and kind as CSV
    #[arg(long, value_name = "FILE")]
    pub ledger_csv: Option<PathBuf>,
}

impl LedgerArgs {
    /// The tables that `--ledger` asks for, each after an empty line. Without the flag, nothing.
    pub fn tables(&self, ledger: &Ledger) -> String {
        let Some(detail) = self.ledger else {
            return String::new();
        };
        let rows = ledger.phase_rows();
        let by_phase = text::table(&rows, 1..rows[0].len());
        let mut tables = format!("\nBytes by phase and kind:\n{by_phase}");
        if detail == LedgerDetail::Nodes {
            tables += &format!("\nBytes by node and phase:\n{}", ledger.node_table());
        }
        tables
    }
}
