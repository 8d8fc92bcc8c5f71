//! Keeps a long batch or listing within its install's rate limit.

use crate::model::Result;
use std::time::Duration;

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
            match result.as_ref().err().and_then(|it| it.details()["retryAfterMs"].as_u64()) {
                Some(millis) => tokio::time::sleep(Duration::from_millis(millis)).await,
                None => return result,
            }
        }
        piece().await
    }
}
