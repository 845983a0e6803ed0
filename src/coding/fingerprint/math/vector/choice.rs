//! The choice of a unit at run time.

use super::portable::Portable;
use super::unit::Job;

/// Does `job` on the best unit that this processor has.
pub fn run(job: impl Job) {
    #[cfg(target_arch = "x86_64")]
    if let Some(unit) = super::avx2::Avx2::detect() {
        return unit.run(job);
    }
    #[cfg(target_arch = "aarch64")]
    if let Some(unit) = super::neon::Neon::detect() {
        return job.run_on(unit);
    }
    job.run_on(Portable);
}
