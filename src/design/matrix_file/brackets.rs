//! The rows of a table that is written as a program's literal.
//!
//! In nested brackets, as Python and JSON have them, a row ends with its bracket and may run over
//! several lines. In single ones, as MATLAB has them, it also ends with a semicolon or its line.

use super::error::{Fault, ReadError};
use super::words::{Line, check_size, is_space, unexpected};

/// A row's entries and their separators.
#[derive(Default)]
pub struct Row {
    /// The line that it starts on.
    line: usize,
    text: String,
}

impl Row {
    /// The row as if it were a line of its own.
    pub fn as_line(&self) -> Line<'_> {
        Line {
            number: self.line,
            text: &self.text,
        }
    }
}

/// The rows in `lines`. A name before the first bracket, such as `H = array(`, is passed over, and
/// so is what closes such a call.
pub fn rows<'a>(lines: impl Iterator<Item = Line<'a>>) -> Result<Vec<Row>, ReadError> {
    let mut scanner = Scanner::default();
    let mut last_line = 1;
    for line in lines {
        last_line = line.number;
        scanner.scan(line).map_err(|fault| fault.at(line.number))?;
    }
    if scanner.depth > 0 {
        return Err(Fault::Brackets.at(last_line));
    }
    Ok(scanner.rows)
}

#[derive(Default)]
struct Scanner {
    rows: Vec<Row>,
    /// The row that has not ended yet.
    open: Row,
    /// How many brackets are open.
    depth: usize,
    /// The most that have been.
    deepest: usize,
}

impl Scanner {
    fn scan(&mut self, line: Line) -> Result<(), Fault> {
        let mut text = line.text;
        if self.deepest == 0 {
            let start = text.find('[').unwrap_or(text.len());
            let name = text[..start].trim_matches(is_space);
            if !name.is_empty() && !name.ends_with(['=', '(']) {
                return Err(unexpected(
                    name,
                    "a table in brackets (a comment starts with #)",
                ));
            }
            text = &text[start..];
        }
        for (at, letter) in text.char_indices() {
            match letter {
                '[' if self.depth == 2 => return Err(Fault::Brackets),
                '[' if self.depth == 0 && self.deepest == 2 => return Err(Fault::Trailing),
                '[' => {
                    self.end_row()?;
                    self.depth += 1;
                    self.deepest = self.deepest.max(self.depth);
                }
                ']' => {
                    self.depth = self.depth.checked_sub(1).ok_or(Fault::Brackets)?;
                    self.end_row()?;
                }
                ';' if self.deepest == 1 => self.end_row()?,
                _ if self.depth > 0 => self.push(letter, line.number),
                _ if is_space(letter) || ",;)".contains(letter) => {}
                _ if text[at..].starts_with("dtype") => break,
                _ => return Err(Fault::Trailing),
            }
        }
        if self.depth < 2 {
            return self.end_row();
        }
        self.push(' ', line.number);
        Ok(())
    }

    fn push(&mut self, letter: char, line: usize) {
        if self.open.text.is_empty() {
            self.open.line = line;
        }
        // A literal has no empty cells, so its tabs only indent.
        self.open
            .text
            .push(if is_space(letter) { ' ' } else { letter });
    }

    fn end_row(&mut self) -> Result<(), Fault> {
        let row = std::mem::take(&mut self.open);
        let columns = row.as_line().words().count();
        if columns > 0 {
            check_size(columns, self.rows.len() + 1)?;
            self.rows.push(row);
        }
        Ok(())
    }
}
