//! What computing one of the paper's tables or figures gives.

use super::sheet::Sheet;
use crate::lab::plot::Chart;

/// One table or figure, in every form that it is published in.
pub struct Reproduction {
    /// The computed values beside the paper's, for people to read.
    pub sheet: Sheet,
    /// The numbers behind the sheet, and the sheet itself under `comparison`.
    pub json: serde_json::Value,
    /// A table's cells or a figure's points, one a line, after a header.
    pub csv: String,
    /// The panels of one picture, in reading order.
    pub charts: Vec<Chart>,
}
