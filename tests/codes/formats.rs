//! Matrices in other formats than the alist: what is read, and how the rest is refused.

use cito::internal::base::Sampler;
use cito::internal::design::alist;
use cito::internal::design::matrix_file::{Orientation, Remark, read};
use cito::internal::ldpc::Matrix;

use crate::folder::Folder;
use crate::{hamming, random_matrix, tanner};

/// The Hamming code of three checks.
const DENSE: &str = "1 0 1 0 1 0 1\n0 1 1 0 0 1 1\n0 0 0 1 1 1 1\n";
const PATTERN: &str = "%%MatrixMarket matrix coordinate pattern general\n% a comment\n3 7 12\n\
    1 1\n1 3\n1 5\n1 7\n2 2\n2 3\n2 6\n2 7\n3 4\n3 5\n3 6\n3 7\n";
const SHIFTS: &str = "4 2 3\n\n0 -1 1 2\n2 1 -1 0\n";

fn assert_reads(text: &str, matrix: &Matrix, remarks: &[Remark]) {
    let reading = read(text, Orientation::Wide).unwrap_or_else(|error| panic!("{text}: {error}"));
    assert_eq!(&reading.matrix, matrix, "{text}");
    assert_eq!(reading.remarks, remarks, "{text}");
}

fn assert_refused(text: &str, message: &str) {
    let error = read(text, Orientation::Wide).unwrap_err().to_string();
    assert!(error.starts_with(message), "{text:.200}: {error}");
}

/// [`DENSE`], with each line rewritten from its number and its text.
fn each_row(rewrite: impl Fn(usize, &str) -> String) -> String {
    let rows = DENSE.lines().enumerate();
    rows.map(|(at, row)| rewrite(at, row) + "\n").collect()
}

#[test]
fn a_dense_table_is_read_however_it_was_saved() {
    let spelled = |zero: &str, one: &str, separator: &str| {
        each_row(|_, row| {
            let words = row.split(' ').map(|it| if it == "1" { one } else { zero });
            words.collect::<Vec<_>>().join(separator)
        })
    };
    let separated = [" ", ",", ", ", ";", "\t", ""].map(|between| spelled("0", "1", between));
    let others = [
        spelled("0.000000000000000000e+00", "1.000000000000000000e+00", " "),
        spelled("0,0", "1,0", ";"),
        spelled("\"0\"", "\"1\"", ","),
        spelled("FALSE", "True", ","),
        format!("\u{feff}# H\n\n{DENSE}% the end").replace('\n', " \r\n"),
        format!("sep=;\n{}", DENSE.replace(' ', ";")),
        format!("3 7\n{DENSE}"),
        format!("7 3\n{DENSE}"),
        each_row(|_, row| format!(",{},,\n,,,", row.replace(' ', ","))),
        each_row(|_, row| format!("{row};")),
        each_row(|_, row| format!("[{row}]")),
        format!("H = [{}];", DENSE.trim().replace('\n', "; ")),
        format!("H = [\n{DENSE}];"),
        "[[1,0,1,0,1,0,1],[0,1,1,0,0,1,1],[0,0,0,1,1,1,1]]".into(),
        "array([[1, 0, 1, 0,\n 1, 0, 1],\n [0, 1, 1, 0,\n 0, 1, 1],\n [0, 0, 0, 1,\n 1, 1, 1]],\n \
         dtype=uint8)"
            .into(),
    ];
    for text in separated.iter().chain(&others) {
        assert_reads(text, &hamming(3), &[]);
    }
}

#[test]
fn labels_are_set_aside_with_a_remark() {
    let csv = DENSE.replace(' ', ",");
    let numbered = each_row(|at, row| format!("{at},{}", row.replace(' ', ",")));
    let named = each_row(|at, row| format!("c{at} {row}"));
    let quoted = each_row(|at, row| format!("\"{}\" {row}", at + 1));
    let r_head = r#""V1" "V2" "V3" "V4" "V5" "V6" "V7""#;
    for (text, of_rows) in [
        (format!("{r_head}\n{quoted}"), true),
        (format!("0,1,2,3,4,5,6\n{csv}"), false),
        (format!("a,b,c,d,e,f,g\n{csv}"), false),
        (format!(",0,1,2,3,4,5,6\n{numbered}"), true),
        (format!("\"\",V1,V2,V3,V4,V5,V6,V7\n{numbered}"), true),
        (format!("check a b c d e f g\n{named}"), true),
    ] {
        assert_reads(&text, &hamming(3), &[Remark::Labels { line: 1, of_rows }]);
    }
}

#[test]
fn a_bad_dense_table_is_refused_with_its_line() {
    for (text, message) in [
        ("# nothing\n", "it holds no matrix"),
        ("a short title\n1 0 1 1\n0 1 1 1", "line 1: expected 0 or 1"),
        ("1 0 1 1\n0 2 1 1", "line 2: expected 0 or 1, found \"2\""),
        ("1 0 1 1\n0 0.5 1 1", "line 2: expected 0 or 1, found"),
        ("1 0 1 1\n0 01 1 1", "line 2: expected 0 or 1, found"),
        (
            "1,0,1,1\n#REF!,1,1,0",
            "line 2: expected 0 or 1, found \"#REF!",
        ),
        (
            "#N/A,0,1,1\n0,1,1,0",
            "line 1: expected 0 or 1, found \"#N/A",
        ),
        (
            ",a,b,c\n0,1,1,\n1,0,1,",
            "line 2: expected 3 numbers for the",
        ),
        ("1011\n011", "line 2: this row has 3 entries, and the first"),
        ("1,,1,1\n1,1,,1", "line 1: cell 2 is empty"),
        ("1\t\t1\t1\n1\t1\t\t1", "line 1: cell 2 is empty"),
        ("1,1,1,\n,1,1,1", "line 2: cell 1 is empty"),
        ("my own code\n1 0 1 1", "line 1: expected 0 or 1, or the"),
        ("[[1 0 1]\n [0 1 1]", "line 2: the brackets do not pair up"),
        ("[[1 0 ... 1]\n [0 1 ... 1]]", "line 1: expected 0 or 1"),
        ("G = [1 1 1]\nH = [1 0 1]", "line 2: the matrix is complete"),
        ("0 -1 1 2\n2 1 -1 0", "line 1: a table of shifts needs"),
        (&"1".repeat(65_537), "line 1: a matrix may have at most"),
        (&"1 1 0\n".repeat(65_537), "line 65537: a matrix needs 1 to"),
    ] {
        assert_refused(text, message);
    }
}

#[test]
fn matrix_market_is_read_in_each_layout() {
    for matrix in (0..50).map(|seed| random_matrix(seed, 12)) {
        let size = format!("{} {}", matrix.rows().len(), matrix.columns().len());
        let mut array = format!("%%MatrixMarket matrix array real general\n{size}\n");
        let mut entries = Vec::new();
        for (column, ones) in (1..).zip(matrix.columns()) {
            for row in 0..matrix.rows().len() as u32 {
                let value = u8::from(ones.contains(&row));
                array += &format!("{value}.0e+00\n");
                entries.push(format!("{} {column} {value}", row + 1));
            }
        }
        let coordinate = format!(
            "%%matrixmarket MATRIX Coordinate Integer General\n{size} {}\n{}",
            entries.len(),
            entries.join("\n")
        );
        assert_reads(&array, &matrix, &[]);
        assert_reads(&coordinate, &matrix, &[]);
    }
    assert_reads(PATTERN, &hamming(3), &[]);

    let mirrored = Matrix::from_columns(3, vec![vec![0, 2], vec![2], vec![0, 1]]).unwrap();
    for rest in [
        "coordinate pattern symmetric\n3 3 3\n1 1\n3 1\n3 2",
        "array integer symmetric\n3 3\n1\n0\n1\n0\n1\n0",
    ] {
        assert_reads(&format!("%%MatrixMarket matrix {rest}"), &mirrored, &[]);
    }
}

#[test]
fn bad_matrix_market_is_refused_with_its_line() {
    for (from, to, message) in [
        ("pattern", "complex", "line 1: expected \"%%MatrixMarket"),
        ("general", "hermitian", "line 1: expected \"%%MatrixMarket"),
        ("general", "symmetric", "line 3: a symmetric matrix must be"),
        ("3 7 12", "3 70000 12", "line 3: a matrix needs 1 to 65536"),
        (
            "3 7 12",
            "3 7 4000000000",
            "line 15: the file ends after 12",
        ),
        ("3 7 12", "3 7 11", "line 15: the matrix is complete"),
        ("1 1\n", "0 1\n", "line 4: there is no row 0: they count"),
        ("1 3\n", "1 8\n", "line 5: there is no column 8"),
        ("1 3\n", "1 1\n", "line 5: row 1 has a one in column 1"),
        ("pattern", "real", "line 4: expected 3 numbers for an entry"),
    ] {
        assert_refused(&PATTERN.replacen(from, to, 1), message);
    }
    let three = "%%MatrixMarket matrix coordinate integer general\n1 2 1\n1 1 3";
    assert_refused(three, "line 3: expected 0 or 1, found \"3\"");
}

#[test]
fn a_table_of_shifts_is_lifted() {
    let rows = vec![
        vec![0, 7, 11],
        vec![1, 8, 9],
        vec![2, 6, 10],
        vec![2, 4, 9],
        vec![0, 5, 10],
        vec![1, 3, 11],
    ];
    let lifted = Matrix::from_columns(12, rows).unwrap().transposed();
    for text in [
        SHIFTS.into(),
        SHIFTS.replace("4 2 3", "2 4 3"),
        SHIFTS.replace("-1", "-"),
        SHIFTS.replace(' ', ","),
    ] {
        assert_reads(&text, &lifted, &[]);
    }
    let (line, columns) = (6, 3);
    let punctured = format!("{SHIFTS}\n1 1 1 0\n");
    assert_reads(&punctured, &lifted, &[Remark::Puncturing { line, columns }]);
    let (line, lifting) = (4, 3);
    let large = SHIFTS.replace("2 1 -1", "5 1 -1");
    assert_reads(&large, &lifted, &[Remark::ShiftsReduced { line, lifting }]);

    let shifts = "5 3 31\n30 29 27 23 15\n26 21 11 22 13\n6 12 24 17 3";
    assert_reads(shifts, &tanner(), &[]);
}

#[test]
fn a_bad_table_of_shifts_is_refused_with_its_line() {
    for (from, to, message) in [
        ("4 2 3", "4 2 4000000000", "line 1: a matrix needs 1 to"),
        ("4 2 3", "4 2 0", "line 1: a matrix needs 1 to"),
        ("4 2 3", "4 3 3", "line 4: the file ends after 2 of its 3"),
        ("4 2 3", "4 1 3", "line 4: the matrix is complete"),
        ("0 -1 1 2", "0 -1 1", "line 3: expected 4 numbers for a row"),
        ("0 -1 1 2", "0 -2 1 2", "line 3: expected a shift, or -1"),
    ] {
        assert_refused(&SHIFTS.replacen(from, to, 1), message);
    }
    let full = format!("128 128 512\n{}", ("7 ".repeat(128) + "\n").repeat(128));
    assert_refused(&full, "line 66: a matrix may hold at most 4194304 ones");
}

#[test]
fn an_alist_is_read_as_one_and_its_errors_are_an_alists() {
    for matrix in (0..300).map(|seed| random_matrix(seed, 12)) {
        let reading = read(&alist::write(&matrix), Orientation::AsWritten).unwrap();
        assert_eq!(reading.matrix, matrix);
    }
    assert_refused("7 3\n3 4\n", "line 2: the list of column 1 names 4");
    let single = Matrix::from_columns(1, vec![vec![0]]).unwrap();
    assert_reads("1 1\n1 0\n", &single, &[Remark::AlsoDense]);
}

#[test]
fn a_damaged_file_is_read_or_refused_at_one_of_its_lines() {
    let letters: Vec<char> = "019 \t\n,;.-e[]%#\"é\u{2212}".chars().collect();
    let mut sampler = Sampler::new(1, "damage", 0);
    let mut refused = 0;
    for sample in [DENSE, PATTERN, SHIFTS, "[[1,0],\n[0,1]]", ",a,b\n0,1,0"].repeat(2000) {
        let mut damaged: Vec<char> = sample.chars().collect();
        for _ in 0..=sampler.below(3) {
            let at = sampler.below(damaged.len());
            damaged[at] = letters[sampler.below(letters.len())];
        }
        let text = String::from_iter(damaged);
        let Err(error) = read(&text, Orientation::Wide) else {
            continue;
        };
        refused += 1;
        let error = error.to_string();
        let mut places = (1..=text.lines().count()).map(|line| format!("line {line}: "));
        let is_placed = places.any(|place| error.starts_with(&place));
        assert!(is_placed || error.contains("empty"), "{text}: {error}");
    }
    assert!(refused > 5000);
}

#[test]
fn the_tools_read_each_format_whatever_the_files_name() {
    let folder = Folder::new();
    for text in [DENSE, PATTERN] {
        folder.write("h.alist", text);
        let facts = folder.json("code inspect h.alist");
        assert_eq!(facts["digest"], hamming(3).digest().to_string());
    }
    folder.write("h", format!("{SHIFTS}1 1 0 0"));
    let (facts, notes) = folder.json_and_notes("code inspect h");
    assert_eq!([&facts["columns"], &facts["rows"]], [12, 6]);
    assert!(notes[0].starts_with("h: line 5 is a pattern that punctures 6 columns"));
}

#[test]
fn a_binary_file_is_named_with_a_way_to_convert_it() {
    let folder = Folder::new();
    for (start, name, way) in [
        (&b"\x1f\x8b\x08\0"[..], "gzip (.gz)", "gzip -dc < h > "),
        (b"PK\x03\x04\0arr_0.npy", "archive (.npz)", "numpy.load("),
        (b"PK\x03\x04\0format.npy", "matrix (.npz)", "load_npz("),
        (b"PK\x03\x04\0xl/workbook", "a spreadsheet", "as CSV"),
        (b"\x93NUMPY\x01\0", "array (.npy)", "numpy.load("),
        (b"MATLAB 5.0 MAT-file", "file (.mat)", "loadmat("),
        (b"MATLAB 7.3 MAT-file", "7.3 file (.mat)", "writematrix("),
        (b"\x7fELF\0", "not text", "save it as an alist"),
    ] {
        folder.write("h", start);
        let said = folder.refuses("code inspect h", name);
        assert!(said.contains(way), "{said}");
    }
}
