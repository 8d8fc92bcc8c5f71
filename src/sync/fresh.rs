//! A copy of something in the database that is never much out of date.

use crate::model::{Error, Result};
use parking_lot::Mutex;
use std::time::{Duration, Instant};

/// Half of the second within which a revocation must hold on every host.
pub const MAX_AGE: Duration = Duration::from_millis(500);
const RELOAD_TIMEOUT: Duration = Duration::from_secs(5);

/// A cached value that is reloaded on first use after it has expired.
pub struct Fresh<T> {
    /// With the time until which it may be used.
    copy: Mutex<Option<(T, Instant)>>,
    reloading: tokio::sync::Mutex<()>,
}

impl<T> Default for Fresh<T> {
    fn default() -> Self {
        Self { copy: Mutex::default(), reloading: tokio::sync::Mutex::default() }
    }
}

impl<T: Clone> Fresh<T> {
    /// Callers share one reload. If it fails they fail too: an old copy may grant too much.
    ///
    /// A reload also says for how long its value may be used, counted from when it began.
    pub async fn get<F: Future<Output = Result<(T, Duration)>>>(
        &self,
        reload: impl FnOnce(Option<T>) -> F,
    ) -> Result<T> {
        let arrived = Instant::now();
        if let Some(value) = self.if_fresh(arrived) {
            return Ok(value);
        }
        let reloaded = async {
            let _only_one = self.reloading.lock().await;
            if let Some(value) = self.if_fresh(arrived) {
                return Ok(value);
            }
            let (old, asked) = (self.copy.lock().clone(), Instant::now());
            let (value, max_age) = reload(old.map(|(value, _)| value)).await?;
            *self.copy.lock() = Some((value.clone(), asked + max_age));
            Ok(value)
        };
        let reloaded = Box::pin(tokio::time::timeout(RELOAD_TIMEOUT, reloaded)).await;
        reloaded.unwrap_or_else(|_| Err(Error::internal("the database did not answer in time")))
    }

    pub fn is_loaded(&self) -> bool {
        self.copy.lock().is_some()
    }

    /// Makes the next call of [`Self::get`] reload.
    pub fn invalidate(&self) {
        self.copy.lock().iter_mut().for_each(|(_, until)| *until = Instant::now().min(*until));
    }

    fn if_fresh(&self, at: Instant) -> Option<T> {
        let copy = self.copy.lock();
        copy.as_ref().filter(|(_, until)| at < *until).map(|(value, _)| value.clone())
    }
}
