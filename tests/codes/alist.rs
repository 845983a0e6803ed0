//! Matrix files: what is read, and how the rest is refused.

use cito::internal::base::Sampler;
use cito::internal::design::alist::{Fault, Part, parse, write};
use cito::internal::ldpc::Matrix;

use crate::{hamming, random_matrix, tanner};

const HAMMING: &str = "7 3\n3 4\n1 1 2 1 2 2 3\n4 4 4\n\
    1 0 0\n2 0 0\n1 2 0\n3 0 0\n1 3 0\n2 3 0\n1 2 3\n1 3 5 7\n2 3 6 7\n4 5 6 7\n";

/// The lines of `text` whose numbers, from 1, `keep` accepts.
fn keep_lines(text: &str, keep: impl Fn(usize) -> bool) -> String {
    let lines = (1..).zip(text.lines()).filter(|(number, _)| keep(*number));
    lines.map(|(_, line)| format!("{line}\n")).collect()
}

#[test]
fn what_is_written_is_read_back_with_padding_or_none() {
    assert_eq!(write(&hamming(3)), HAMMING);
    for matrix in (0..300).map(|seed| random_matrix(seed, 12)) {
        let text = write(&matrix);
        assert_eq!(parse(&text).as_ref(), Ok(&matrix), "{text}");
        let unpadded = (1..).zip(text.lines()).map(|(number, line)| {
            let words = line.split(' ').filter(|&word| number <= 4 || word != "0");
            words.collect::<Vec<_>>().join(" ") + "\n"
        });
        let unpadded: String = unpadded.collect();
        assert_eq!(parse(&unpadded), Ok(matrix), "{unpadded}");
    }
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    for text in [
        HAMMING.replace(' ', "\t"),
        HAMMING.replace(' ', ", "),
        HAMMING.replace('\n', "  \r\n"),
        HAMMING.replace('\n', "\r"),
        HAMMING.replace('\n', "\n\n"),
        HAMMING.replace('\n', " # 1 2 3\n# a comment\n"),
        HAMMING.replace("1 2 3", "3 1 2"),
        HAMMING.trim_end().to_owned(),
        format!("\u{feff}{HAMMING}"),
    ] {
        assert_eq!(parse(&text), Ok(hamming(3)), "{text:?}");
    }
}

#[test]
fn the_short_forms_give_the_same_matrix() {
    for matrix in [hamming(3), tanner()] {
        let text = write(&matrix);
        let last = 4 + matrix.columns().len();
        for dropped in [&[][..], &[3, 4], &[2, 3, 4]] {
            let short = keep_lines(&text, |line| line <= last && !dropped.contains(&line));
            assert_eq!(
                parse(&short).as_ref(),
                Ok(&matrix),
                "without lines {dropped:?}"
            );
        }
    }
}

#[test]
fn a_truncated_file_is_refused_at_its_last_line() {
    let text = write(&tanner());
    // After line 159 the columns are complete, which is a short form.
    for last in (1..text.lines().count()).filter(|&last| last != 159) {
        let error = parse(&keep_lines(&text, |line| line <= last)).unwrap_err();
        assert!(
            matches!(error.fault, Fault::Truncated(_)),
            "{last} lines: {error}"
        );
        assert_eq!(error.line, last);
    }
    let short = keep_lines(&text, |line| line < 159 && line != 3 && line != 4);
    assert_eq!(
        parse(&short).unwrap_err().fault,
        Fault::Truncated(Part::Column(155))
    );
}

#[test]
fn an_inconsistent_file_is_refused_with_its_line() {
    for (from, to, message) in [
        (
            "7 3\n",
            "7\n",
            "line 1: expected 2 numbers for the size (columns, then rows), found 1",
        ),
        (
            "7 3\n",
            "4000000000 3\n",
            "line 1: a matrix needs 1 to 65536 columns and rows",
        ),
        (
            "7 3\n",
            "7 0\n",
            "line 1: a matrix needs 1 to 65536 columns and rows",
        ),
        (
            "3 4\n",
            "2 4\n",
            "line 2: the list of column 7 has 3 entries, but the largest weight",
        ),
        (
            "4 4 4\n",
            "4 4\n",
            "line 4: expected 3 numbers for the row weights, found 2",
        ),
        (
            "2 0 0\n",
            "-2 0 0\n",
            "line 6: expected a whole number, found \"-2\"",
        ),
        (
            "2 0 0\n",
            "4 0 0\n",
            "line 6: the list of column 2 names 4, but the last one is 3",
        ),
        (
            "2 0 0\n",
            "0\n",
            "line 6: the list of column 2 names 0, but an alist counts from 1",
        ),
        (
            "2 0 0\n",
            "2 3 0\n",
            "line 6: the list of column 2 has 2 entries, but its declared",
        ),
        (
            "1 2 0\n",
            "2 2 0\n",
            "line 7: the list of column 3 names 2 twice",
        ),
        (
            "2 3 6 7\n",
            "1 3 6 7\n",
            "line 13: the list of row 2 and the list of column 1 disagree",
        ),
        (
            "4 5 6 7\n",
            "4 5 6 8\n",
            "line 14: the list of row 3 names 8, but the last one is 7",
        ),
        (
            "4 5 6 7\n",
            "4 5 6 7\n1 2\n",
            "line 15: the matrix is complete, but the file goes on",
        ),
    ] {
        let error = parse(&HAMMING.replacen(from, to, 1))
            .unwrap_err()
            .to_string();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn a_damaged_full_file_is_never_read_as_another_matrix() {
    let mut sampler = Sampler::new(1, "damage", 0);
    let matrix = hamming(4);
    let mut refused = 0;
    for _ in 0..3000 {
        let mut bytes = write(&matrix).into_bytes();
        let at = sampler.below(bytes.len());
        bytes[at] = b"0123456789 \n#-x"[sampler.below(15)];
        let read: Option<Matrix> = parse(std::str::from_utf8(&bytes).unwrap()).ok();
        refused += usize::from(read.is_none());
        assert!(
            read.is_none_or(|read| read == matrix),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
    assert!(refused > 2000);
}
