//! Naming the characters that a web page or a word processor slips into a file, which a person
//! cannot see, or cannot tell from the plain ones.
//!
//! Nothing is refused for holding one, since a title or a comment may. A reader asks here only once
//! it has failed.

use std::fmt::Display;
use std::ops::Range;

const DELETE: &str = "delete it";
const SPACE: &str = "type a plain space instead";
const DOUBLE_QUOTE: &str = "type a plain \" instead";
const SINGLE_QUOTE: &str = "type a plain ' instead";
const HYPHEN: &str = "type a plain - instead";
const RETYPE: &str = "type it again in ASCII";

/// A reader's `error` at the bytes `span` of `text`, in which `#` starts a comment. If the lines of
/// those bytes have a suspect character, a line that names the first of them comes before it.
pub fn explain(text: &str, span: Range<usize>, error: impl Display) -> String {
    let mut end = 0;
    for (number, line) in (1..).zip(text.split('\n')) {
        let start = end;
        end += line.len() + 1;
        let is_in_span = span.start < end && start < span.end.max(span.start + 1);
        if is_in_span && let Some((column, suspect)) = first_in_line(line) {
            return format!("line {number}, column {column} has {suspect}\n{error}");
        }
    }
    error.to_string()
}

/// The first suspect character of a value that has been read already, with what to do about it.
pub fn in_value(value: &str) -> Option<String> {
    let letters: Vec<char> = value.chars().collect();
    (0..letters.len()).find_map(|at| describe(&letters, at, true))
}

/// The column, from 1, and the description of a line's first suspect character.
fn first_in_line(line: &str) -> Option<(usize, String)> {
    let letters: Vec<char> = line.chars().collect();
    let mut open_quote = None;
    let mut is_comment = false;
    for (at, &letter) in letters.iter().enumerate() {
        match (letter, open_quote) {
            // TOML allows anything in a comment but these.
            _ if is_comment && !letter.is_ascii_control() => continue,
            ('#', None) => is_comment = true,
            ('"' | '\'', None) => open_quote = Some(letter),
            (_, Some(quote)) if letter == quote => open_quote = None,
            _ => {}
        }
        if let Some(suspect) = describe(&letters, at, open_quote.is_some()) {
            return Some((at + 1, suspect));
        }
    }
    None
}

/// Outside quotes, all that is not plain ASCII is suspect. Within them any language may stand.
fn describe(letters: &[char], at: usize, is_quoted: bool) -> Option<String> {
    let letter = letters[at];
    if letter.is_ascii_graphic() || matches!(letter, ' ' | '\t' | '\n') {
        return None;
    }
    let code = format!("U+{:04X}", u32::from(letter));
    if let Some((name, cure)) = name_of(letter) {
        return Some(format!("{name} ({code}): {cure}"));
    }
    let is_greek_or_cyrillic = ('\u{370}'..='\u{4ff}').contains(&letter);
    let mut neighbours = letters[at.saturating_sub(1)..].iter().take(3);
    if is_greek_or_cyrillic && neighbours.any(char::is_ascii_alphabetic) {
        return Some(format!(
            "the Greek or Cyrillic letter {letter} ({code}): {RETYPE}"
        ));
    }
    (!is_quoted).then(|| format!("the character {letter} ({code}), which is not ASCII"))
}

/// What a character is called, and what to do about it.
fn name_of(letter: char) -> Option<(&'static str, &'static str)> {
    Some(match letter {
        '\u{a0}' => ("a no-break space", SPACE),
        '\u{202f}' => ("a narrow no-break space", SPACE),
        '\u{3000}' => ("an ideographic space", SPACE),
        '\u{2000}'..='\u{200a}' | '\u{205f}' => ("a typographic space", SPACE),
        '\u{200b}' => ("a zero-width space", DELETE),
        '\u{200c}' => ("a zero-width non-joiner", DELETE),
        '\u{200d}' => ("a zero-width joiner", DELETE),
        '\u{2060}' => ("a word joiner", DELETE),
        '\u{feff}' => ("a byte order mark", DELETE),
        '\u{ad}' => ("a soft hyphen", DELETE),
        '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            ("an invisible mark of text direction", DELETE)
        }
        '\u{85}' | '\u{2028}' | '\u{2029}' => {
            ("a Unicode line break", "type a plain line break instead")
        }
        '\u{201c}'..='\u{201f}' => ("a curly double quote", DOUBLE_QUOTE),
        '\u{ab}' | '\u{bb}' => ("an angle quote", DOUBLE_QUOTE),
        '\u{2018}'..='\u{201b}' => ("a curly single quote", SINGLE_QUOTE),
        '\u{2010}' | '\u{2011}' => ("a typographic hyphen", HYPHEN),
        '\u{2013}' => ("an en dash", HYPHEN),
        '\u{2012}' | '\u{2014}' | '\u{2015}' => ("a long dash", HYPHEN),
        '\u{2212}' => ("a minus sign", HYPHEN),
        '\u{ff01}'..='\u{ff5e}' => ("a full-width character", RETYPE),
        '\u{fffd}' => ("a byte that is not UTF-8", "save the file as UTF-8"),
        _ if letter.is_control() => ("a control character", DELETE),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_line(text: &str, span: Range<usize>) -> String {
        explain(text, span, "failed").lines().next().unwrap().into()
    }

    #[test]
    fn only_the_lines_of_the_error_are_searched() {
        let text = "title = \"1\u{2013}2\"\nnodes = x\nseed =\u{a0}1";
        let named = "line 3, column 7 has a no-break space (U+00A0): type a plain space instead";
        assert_eq!(first_line(text, 16..26), "failed");
        assert_eq!(first_line(text, 26..26), named);
        assert_eq!(first_line(text, text.len()..text.len()), named);
        assert_eq!(first_line(text, 16..27), named);
    }

    #[test]
    fn comments_and_quoted_words_of_any_language_are_not_blamed() {
        for line in ["a = x # 1\u{a0}MB \u{2014} big", "a = \"données, блок\" x"] {
            assert_eq!(first_line(line, 0..1), "failed");
        }
        let blamed = [
            ("a = \"#\u{200b}\"", "zero-width space"),
            ("a = \"ex\u{430}ct\"", "Cyrillic letter \u{430} (U+0430)"),
            ("a = 1\u{d7}2", "U+00D7"),
            ("a = 1 # \u{1a}", "control character (U+001A)"),
        ];
        for (line, name) in blamed {
            assert!(first_line(line, 0..1).contains(name), "{line}");
        }
    }
}
