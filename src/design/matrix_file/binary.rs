//! Files that are named and not read, and a way to convert each.

use std::fmt;

/// How much of a file's start must be free of NUL for it to count as text.
const PROBED_CHARACTERS: usize = 512;

/// A format that another program must turn into one of ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Binary {
    /// Any file that `gzip` has compressed.
    Gzip,
    /// What `numpy.save` writes.
    NumpyArray,
    /// What `numpy.savez` writes.
    NumpyArchive,
    /// What `scipy.sparse.save_npz` writes.
    SparseArchive,
    /// Any other zip file, such as a spreadsheet.
    Zip,
    /// MATLAB's versions 5 to 7, which SciPy reads.
    Matlab,
    /// MATLAB's version 7.3, which SciPy does not read.
    MatlabHdf5,
    /// Something else that is not text.
    Unknown,
}

impl Binary {
    /// The format of a file that was decoded as `text`, with U+FFFD for bytes that are not UTF-8.
    /// `None` if it is text.
    pub(super) fn of(text: &str) -> Option<Self> {
        let is_zip = text.starts_with("PK\u{3}\u{4}");
        if text.starts_with("\u{1f}\u{fffd}") {
            Some(Self::Gzip)
        } else if text.starts_with("\u{fffd}NUMPY") {
            Some(Self::NumpyArray)
        } else if is_zip && text.contains("format.npy") {
            Some(Self::SparseArchive)
        } else if is_zip && text.contains(".npy") {
            Some(Self::NumpyArchive)
        } else if is_zip {
            Some(Self::Zip)
        } else if text.starts_with("MATLAB 5.0") {
            Some(Self::Matlab)
        } else if text.starts_with("MATLAB 7.3") {
            Some(Self::MatlabHdf5)
        } else {
            let mut start = text.chars().take(PROBED_CHARACTERS);
            start.any(|letter| letter == '\0').then_some(Self::Unknown)
        }
    }

    /// How to get a matrix that can be read out of the file that a shell knows as `file`.
    pub fn way_out(self, file: &str) -> String {
        let python = |modules: &str, matrix: &str| {
            format!(
                "python3 -c \"import sys, {modules}; scipy.io.mmwrite('converted.mtx', \
                 {matrix}.astype(int))\" {file}"
            )
        };
        match self {
            Self::Gzip => format!("unpack it with: gzip -dc < {file} > unpacked.txt"),
            Self::NumpyArray => {
                let command = python("numpy, scipy.io", "numpy.load(sys.argv[1])");
                format!("convert it with: {command}")
            }
            Self::NumpyArchive => {
                let command = python("numpy, scipy.io", "[*numpy.load(sys.argv[1]).values()][0]");
                format!("convert its first array with: {command}")
            }
            Self::SparseArchive => {
                let matrix = "scipy.sparse.load_npz(sys.argv[1])";
                format!(
                    "convert it with: {}",
                    python("scipy.io, scipy.sparse", matrix)
                )
            }
            Self::Zip => "unpack it, or save the sheet as CSV".into(),
            Self::Matlab => {
                let command = python("scipy.io", "scipy.io.loadmat(sys.argv[1])['H']");
                format!("convert its variable H with: {command}")
            }
            Self::MatlabHdf5 => {
                "load it in MATLAB, and convert its variable H with: writematrix(full(H), 'H.csv')"
                    .into()
            }
            Self::Unknown => {
                "save it as an alist, a table of 0 and 1, Matrix Market or a table of shifts".into()
            }
        }
    }
}

impl fmt::Display for Binary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gzip => "compressed with gzip (.gz)",
            Self::NumpyArray => "a NumPy array (.npy)",
            Self::NumpyArchive => "a NumPy archive (.npz)",
            Self::SparseArchive => "a SciPy sparse matrix (.npz)",
            Self::Zip => "a zip archive or a spreadsheet",
            Self::Matlab => "a MATLAB file (.mat)",
            Self::MatlabHdf5 => "a MATLAB 7.3 file (.mat)",
            Self::Unknown => "not text",
        })
    }
}
