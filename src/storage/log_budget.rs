//! How much one install may make the host log.

use super::rates::PerInstall;
use governor::Quota;
use std::num::NonZeroU32;
use uuid::Uuid;

/// Metrics count every refusal; the log gets enough of them to show what is going on.
const LINES: Quota = Quota::per_second(NonZeroU32::new(20).unwrap());
const OUTPUT_BYTES: Quota = Quota::per_second(NonZeroU32::new(256 << 10).unwrap());

/// Rate limits on the log, so that one install cannot flood it.
pub struct LogBudget {
    lines: PerInstall,
    output_bytes: PerInstall,
}

impl LogBudget {
    pub fn new() -> Self {
        Self { lines: PerInstall::new(LINES), output_bytes: PerInstall::new(OUTPUT_BYTES) }
    }

    /// For a line of the host's own about the install.
    pub fn admits_line(&self, install: Uuid) -> bool {
        self.lines.limiter().check_key(&install).is_ok()
    }

    /// For what the install's guest printed.
    pub fn admits_output(&self, install: Uuid, bytes: usize) -> bool {
        let bytes = NonZeroU32::MIN.saturating_add(bytes as u32);
        self.output_bytes.limiter().check_key_n(&install, bytes).is_ok_and(|fits| fits.is_ok())
    }
}
