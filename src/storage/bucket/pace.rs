//! Keeps a long batch or listing within its install's rate limit.

use crate::model::{Reason, Result};

/// How often one piece waits for its turn before it gives up.
const WAITS: usize = 20;

/// The pieces of one call. The first is refused like any call. Each later one counts against the
/// rate too, but waits for it, since otherwise a long call could never end.
#[derive(Default)]
pub struct Pace {
    has_begun: bool,
}

impl Pace {
    pub async fn run<T, F>(&mut self, piece: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let waits = if std::mem::replace(&mut self.has_begun, true) { WAITS } else { 0 };
        for _ in 0..waits {
            let result = piece().await;
            let Err(&Reason::RetryAfter(wait)) = result.as_ref().map_err(|it| it.reason()) else {
                return result;
            };
            tokio::time::sleep(wait).await;
        }
        piece().await
    }
}
