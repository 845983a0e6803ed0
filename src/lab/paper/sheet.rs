//! Computed values beside published ones, with the cause of each difference.

use std::fmt;

use serde::Serialize;

use crate::base::text::{self, table};

/// The longest line of a note, in bytes.
const NOTE_WIDTH: usize = 100;

/// A paragraph that says why a computed value is not the published one.
pub type Explanation = &'static str;

/// Shown for a difference that no stated cause accounts for.
pub const UNEXPLAINED: Explanation = "No cause is known for this difference.";

/// One computed value, and the paper's. If they differ, the difference starts as [`UNEXPLAINED`].
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Cell {
    ours: String,
    paper: Option<String>,
    /// Present exactly when the two differ.
    pub difference: Option<Explanation>,
}

impl Cell {
    /// A value that the paper does not give.
    pub fn alone(ours: impl ToString) -> Self {
        Self {
            ours: ours.to_string(),
            paper: None,
            difference: None,
        }
    }

    /// A value that agrees with the paper's only if it is written the same.
    pub fn exact(ours: impl ToString, paper: impl ToString) -> Self {
        let ours = ours.to_string();
        let paper = paper.to_string();
        Self {
            difference: (ours != paper).then_some(UNEXPLAINED),
            ours,
            paper: Some(paper),
        }
    }

    /// A value that agrees with the paper's if it rounds, or is cut off, to the printed digits.
    /// It is shown with one digit more than the paper has.
    pub fn number(ours: f64, paper: &str) -> Self {
        let digits = decimals(paper) + 1;
        Self {
            ours: format!("{ours:.digits$}"),
            paper: Some(paper.to_owned()),
            difference: (!agrees(ours, paper)).then_some(UNEXPLAINED),
        }
    }

    /// Names the cause of a difference, provided that `without`, the value with that cause taken
    /// away, is the paper's.
    pub fn unless(self, cause: Explanation, without: f64) -> Self {
        match &self.paper {
            Some(paper) if agrees(without, paper) => self.because(cause),
            _ => self,
        }
    }

    /// Names the cause of a difference, if there is one, without checking it.
    pub fn because(mut self, cause: Explanation) -> Self {
        if self.difference.is_some() {
            self.difference = Some(cause);
        }
        self
    }

    /// As `ours (paper) [n]`, where n is the place of its cause in `footnotes`, from 1.
    fn to_text(&self, footnotes: &[Explanation]) -> String {
        let mut text = self.ours.clone();
        if let Some(paper) = &self.paper {
            text += &format!(" ({paper})");
        }
        let is_its_cause = |&cause: &Explanation| self.difference == Some(cause);
        if let Some(index) = footnotes.iter().position(is_its_cause) {
            text += &format!(" [{}]", index + 1);
        }
        text
    }
}

/// Whether `value` is `printed`, rounded or cut off at its last digit: the paper does both.
fn agrees(value: f64, printed: &str) -> bool {
    let Ok(published) = printed.parse::<f64>() else {
        return false;
    };
    let last_digit = 10f64.powi(-(decimals(printed) as i32));
    let excess = (value - published) / last_digit;
    (-0.5..0.999).contains(&excess)
}

fn decimals(printed: &str) -> usize {
    match printed.split_once('.') {
        Some((_, fraction)) => fraction.len(),
        None => 0,
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
struct SheetRow {
    quantity: String,
    cells: Vec<Cell>,
}

/// A table of [`Cell`]s, with a row for each quantity and a column for each case. It displays with
/// the causes of its differences as footnotes.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Sheet {
    title: String,
    columns: Vec<String>,
    rows: Vec<SheetRow>,
    /// Paragraphs that are printed after the footnotes.
    pub remarks: Vec<String>,
    /// Text that is printed last, as it is.
    #[serde(skip)]
    pub appendix: String,
}

impl Sheet {
    /// A sheet with these column headings, and no rows yet.
    pub fn new(title: &str, columns: impl IntoIterator<Item = String>) -> Self {
        Self {
            title: title.to_owned(),
            columns: columns.into_iter().collect(),
            rows: Vec::new(),
            remarks: Vec::new(),
            appendix: String::new(),
        }
    }

    /// Adds a row at the bottom. `cell` is given the index of each column, from 0.
    pub fn row(&mut self, quantity: &str, cell: impl Fn(usize) -> Cell) {
        self.rows.push(SheetRow {
            quantity: quantity.to_owned(),
            cells: (0..self.columns.len()).map(cell).collect(),
        });
    }

    /// A header, and then one line for each cell.
    pub fn to_csv(&self) -> String {
        let mut csv = String::from("quantity,case,ours,paper,cause_of_difference\n");
        for row in &self.rows {
            for (column, cell) in self.columns.iter().zip(&row.cells) {
                let paper = cell.paper.as_deref().unwrap_or("");
                let cause = cell.difference.unwrap_or("");
                let fields = [&row.quantity, column, &cell.ours, paper, cause];
                csv += &fields.map(text::csv_text).join(",");
                csv.push('\n');
            }
        }
        csv
    }

    /// The causes of the differences, once each, in the order that a reader meets them.
    fn footnotes(&self) -> Vec<Explanation> {
        let cells = self.rows.iter().flat_map(|row| &row.cells);
        let mut footnotes = Vec::new();
        for cause in cells.filter_map(|cell| cell.difference) {
            if !footnotes.contains(&cause) {
                footnotes.push(cause);
            }
        }
        footnotes
    }

    fn grid(&self, footnotes: &[Explanation]) -> Vec<Vec<String>> {
        let mut header = vec![String::new()];
        header.extend_from_slice(&self.columns);
        let mut grid = vec![header];
        for row in &self.rows {
            let mut line = vec![row.quantity.clone()];
            line.extend(row.cells.iter().map(|cell| cell.to_text(footnotes)));
            grid.push(line);
        }
        grid
    }
}

impl fmt::Display for Sheet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let footnotes = self.footnotes();
        writeln!(f, "{}", self.title)?;
        writeln!(f, "Each cell: computed (the paper's) [why they differ]\n")?;
        f.write_str(&table(&self.grid(&footnotes), 0..0))?;
        for (number, cause) in (1..).zip(footnotes) {
            write!(f, "\n{}", wrapped(&format!("[{number}] {cause}")))?;
        }
        for remark in &self.remarks {
            write!(f, "\n{}", wrapped(remark))?;
        }
        if !self.appendix.is_empty() {
            write!(f, "\n{}", self.appendix)?;
        }
        Ok(())
    }
}

fn wrapped(paragraph: &str) -> String {
    text::wrapped(paragraph, NOTE_WIDTH).join("\n") + "\n"
}
