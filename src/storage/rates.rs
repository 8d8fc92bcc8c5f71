//! Rate limits, for each install and for the whole process.

use crate::model::{Error, Result};
use governor::clock::{Clock, DefaultClock};
use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, NotUntil, Quota, RateLimiter};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU16, Ordering};
use uuid::Uuid;

/// Which of an install's two rate limits a call counts against.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
}

/// Calls a second, with a burst of one second's worth; 0 means no limit.
#[derive(Clone, Copy, Debug)]
pub struct RateLimits {
    pub reads: u32,
    pub writes: u32,
    pub process: u32,
    /// Requests to an install's public routes.
    pub public: u32,
}

/// One host's rate limiters; `None` where there is no limit. Hosts do not share their counts.
pub struct Rates {
    reads: Option<PerInstall>,
    writes: Option<PerInstall>,
    public: Option<PerInstall>,
    process: Option<DefaultDirectRateLimiter>,
}

/// A rate limiter for each install that has lately been active.
pub(super) struct PerInstall {
    limiter: DefaultKeyedRateLimiter<Uuid>,
    checks: AtomicU16,
}

impl PerInstall {
    pub fn new(quota: Quota) -> Self {
        Self { limiter: RateLimiter::keyed(quota), checks: AtomicU16::new(0) }
    }

    pub fn limiter(&self) -> &DefaultKeyedRateLimiter<Uuid> {
        // Each time the count wraps, installs that have gone quiet are forgotten.
        if self.checks.fetch_add(1, Ordering::Relaxed) == 0 {
            self.limiter.retain_recent();
        }
        &self.limiter
    }
}

fn quota(rate: u32) -> Option<Quota> {
    // The limiter counts in nanoseconds, and cannot divide a second further.
    NonZeroU32::new(rate.min(1_000_000_000)).map(Quota::per_second)
}

impl Rates {
    pub fn new(limits: RateLimits) -> Self {
        Self {
            reads: quota(limits.reads).map(PerInstall::new),
            writes: quota(limits.writes).map(PerInstall::new),
            public: quota(limits.public).map(PerInstall::new),
            process: quota(limits.process).map(RateLimiter::direct),
        }
    }

    pub(super) fn admit_public(&self, install: Uuid) -> Result<()> {
        let admitted = self.public.iter().try_for_each(|it| it.limiter().check_key(&install));
        admitted.map_err(|it| refuse("this install's public routes are called too often", it))
    }

    pub(super) fn admit(&self, install: Uuid, kind: Kind) -> Result<()> {
        let (own, message) = match kind {
            Kind::Read => (&self.reads, "this install is reading too often"),
            Kind::Write => (&self.writes, "this install is writing too often"),
        };
        // The install's own limit comes first, so that its refused calls cost the others nothing.
        own.iter()
            .try_for_each(|own| own.limiter().check_key(&install))
            .map_err(|it| refuse(message, it))?;
        let shared = self.process.iter().try_for_each(|process| process.check());
        shared.map_err(|it| refuse("the host is getting too many storage calls", it))
    }
}

fn refuse(message: &str, refused: NotUntil<<DefaultClock as Clock>::Instant>) -> Error {
    let message =
        format!("{message}: the limit is {} calls a second", refused.quota().burst_size());
    Error::rate_limited(message, refused.wait_time_from(DefaultClock::default().now()))
}
