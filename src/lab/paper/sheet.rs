//! Computed values beside published ones, with the cause of each difference.

use std::fmt::{self, Write};

use serde::Serialize;

use super::Covers;
use crate::base::text::table;

pub type Cause = &'static str;

/// Shown for a difference that no stated cause accounts for.
pub const UNEXPLAINED: Cause = "No cause is known for this difference.";

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Cell {
    pub ours: String,
    pub paper: Option<&'static str>,
    /// Present exactly when the two differ.
    pub difference: Option<Cause>,
}

/// Whether `value` is `printed`, rounded or cut off at its last digit: the paper does both.
pub fn agrees(value: f64, printed: &str) -> bool {
    let unit = 10f64.powi(-(decimals(printed) as i32));
    printed
        .parse()
        .is_ok_and(|printed: f64| (-0.5..0.999).contains(&((value - printed) / unit)))
}

fn decimals(printed: &str) -> usize {
    printed
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len())
}

impl Cell {
    fn new(ours: String, paper: &'static str, same: bool) -> Self {
        Self {
            ours,
            paper: Some(paper),
            difference: (!same).then_some(UNEXPLAINED),
        }
    }

    /// A value that the paper does not give.
    pub fn alone(ours: impl ToString) -> Self {
        Self {
            ours: ours.to_string(),
            paper: None,
            difference: None,
        }
    }

    pub fn count(ours: usize, paper: &'static str) -> Self {
        Self::new(ours.to_string(), paper, ours.to_string() == paper)
    }

    /// Shown with one digit more than the paper has.
    pub fn number(ours: f64, paper: &'static str) -> Self {
        let digits = decimals(paper) + 1;
        Self::new(format!("{ours:.digits$}"), paper, agrees(ours, paper))
    }

    pub fn covers(ours: Covers, paper: &'static str) -> Self {
        let ours = ours.map(|size| size.to_string()).join(",");
        let same = ours == paper;
        Self::new(ours, paper, same)
    }

    /// Names the cause of a difference, provided that `without`, the value with that cause taken
    /// away, is the paper's.
    pub fn unless(self, cause: Cause, without: f64) -> Self {
        match self.paper {
            Some(paper) if agrees(without, paper) => self.because(cause),
            _ => self,
        }
    }

    pub fn because(self, cause: Cause) -> Self {
        Self {
            difference: self.difference.map(|_| cause),
            ..self
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Row {
    pub quantity: String,
    pub cells: Vec<Cell>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Sheet {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
    pub remarks: Vec<String>,
    /// Text that is printed last, as it is.
    #[serde(skip)]
    pub appendix: String,
}

impl Sheet {
    pub fn new(title: &str, columns: impl IntoIterator<Item = String>) -> Self {
        let columns = columns.into_iter().collect();
        Self {
            title: title.to_owned(),
            columns,
            rows: Vec::new(),
            remarks: Vec::new(),
            appendix: String::new(),
        }
    }

    pub fn row(&mut self, quantity: &str, cell: impl Fn(usize) -> Cell) {
        let cells = (0..self.columns.len()).map(cell).collect();
        self.rows.push(Row {
            quantity: quantity.to_owned(),
            cells,
        });
    }

    /// One line for each cell.
    pub fn to_csv(&self) -> String {
        let mut csv = String::from("quantity,case,ours,paper,cause_of_difference\n");
        for row in &self.rows {
            for (column, cell) in self.columns.iter().zip(&row.cells) {
                let (paper, cause) = (cell.paper.unwrap_or(""), cell.difference.unwrap_or(""));
                let fields = [&row.quantity, column, &cell.ours, paper, cause].map(
                    |field: &str| match field.contains([',', '"']) {
                        true => format!("\"{}\"", field.replace('"', "\"\"")),
                        false => field.to_owned(),
                    },
                );
                csv += &(fields.join(",") + "\n");
            }
        }
        csv
    }
}

impl fmt::Display for Sheet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut causes: Vec<Cause> = Vec::new();
        let mut grid = vec![[&[String::new()], &self.columns[..]].concat()];
        for row in &self.rows {
            let mut line = vec![row.quantity.clone()];
            for cell in &row.cells {
                let mut text = cell.ours.clone();
                if let Some(paper) = cell.paper {
                    write!(text, " ({paper})")?;
                }
                if let Some(cause) = cell.difference {
                    if !causes.contains(&cause) {
                        causes.push(cause);
                    }
                    write!(
                        text,
                        " [{}]",
                        1 + causes.iter().take_while(|&&c| c != cause).count()
                    )?;
                }
                line.push(text);
            }
            grid.push(line);
        }
        writeln!(
            f,
            "{}\nEach cell: computed (the paper's) [why they differ]\n",
            self.title
        )?;
        f.write_str(&table(&grid, 0..0))?;
        let notes = (1..)
            .zip(causes)
            .map(|(number, cause)| format!("[{number}] {cause}"));
        let notes = notes
            .chain(self.remarks.iter().cloned())
            .map(|note| wrapped(&note));
        let blocks = notes.chain([self.appendix.clone()]);
        blocks
            .filter(|block| !block.is_empty())
            .try_for_each(|block| write!(f, "\n{block}"))
    }
}

fn wrapped(paragraph: &str) -> String {
    let mut lines = vec![String::new()];
    for word in paragraph.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if line.len() + word.len() < 100 => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n") + "\n"
}
