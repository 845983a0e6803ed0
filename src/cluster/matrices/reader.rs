//! Reads a tree's codes once for all the plans of a command, and reports as it goes.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::files::MatricesError;
use super::layers::CodeFiles;
use super::notes::Note;
use crate::base::sync::lock;
use crate::design::certificate::CertifiedCode;

/// Its clones share what was last read, so a sweep searches once and not at each of its points. The
/// default one reports to nobody.
#[derive(Clone, Default)]
pub struct CodeReader {
    listener: Option<Arc<dyn Fn(Note) + Send + Sync>>,
    last: Arc<Mutex<Option<LastRead>>>,
}

struct LastRead {
    files: CodeFiles,
    codes: Vec<CertifiedCode>,
}

impl CodeReader {
    /// A reader that gives each note to `listener`.
    pub fn reporting_to(listener: impl Fn(Note) + Send + Sync + 'static) -> Self {
        Self {
            listener: Some(Arc::new(listener)),
            last: Arc::default(),
        }
    }

    /// The codes of `files`, top layer first, or none if they name no matrix. It takes seconds for
    /// each matrix that has no certificate, unless these are the files that were last read.
    pub fn read(&self, files: CodeFiles) -> Result<Vec<CertifiedCode>, MatricesError> {
        let mut last = lock(&self.last);
        if let Some(last) = last.as_ref().filter(|last| last.files == files) {
            return Ok(last.codes.clone());
        }
        let codes = files.read(&|note| {
            if let Some(listener) = &self.listener {
                listener(note);
            }
        })?;
        *last = Some(LastRead {
            files,
            codes: codes.clone(),
        });
        Ok(codes)
    }
}

impl fmt::Debug for CodeReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CodeReader").finish_non_exhaustive()
    }
}
