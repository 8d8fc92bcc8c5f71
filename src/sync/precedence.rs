//! Lets a quiet tenant's call go before those of the tenants that have lately had the most.

use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use uuid::Uuid;

/// Each tenant's count of calls is halved this often.
const HALF_LIFE: Duration = Duration::from_millis(100);
/// A smaller count, of about 500 calls a second, is in nobody's way.
const BUSY: u32 = 100;
/// A call that takes longer is waiting for something else than a core, and holds nobody back.
const LONGEST_HOLD: Duration = Duration::from_millis(4);

#[derive(Default)]
pub struct Precedence {
    state: Mutex<State>,
    ended: Notify,
}

#[derive(Default)]
struct State {
    counts: HashMap<Uuid, u32>,
    most: u32,
    halved: Option<Instant>,
    /// When each quiet tenant's call that is under way began, by its number.
    quiet: BTreeMap<u64, Instant>,
    numbered: u64,
}

/// Holds the busiest tenants back until it is dropped.
pub struct Ahead<'a>(&'a Precedence, u64);

impl Precedence {
    /// Counts `calls` for a tenant. A busy one then waits for the quiet ones' calls that came first.
    pub async fn enter(&self, tenant: Uuid, calls: u32) -> Option<Ahead<'_>> {
        let (last, began) = {
            let (now, state) = (Instant::now(), &mut *self.state.lock());
            let count = state.count(tenant, calls, now);
            if state.most < BUSY {
                return None;
            } else if count <= state.most / 4 {
                state.numbered += 1;
                state.quiet.insert(state.numbered, now);
                return Some(Ahead(self, state.numbered));
            }
            let (last, began) = state.quiet.last_key_value().filter(|_| count > state.most / 2)?;
            (*last, *began)
        };
        while began.elapsed() < LONGEST_HOLD {
            let ended = self.ended.notified();
            let is_young = |(_, began): (_, &Instant)| began.elapsed() < LONGEST_HOLD;
            if !self.state.lock().quiet.range(..=last).next_back().is_some_and(is_young) {
                break;
            }
            let _ = Box::pin(timeout_at(began + LONGEST_HOLD, ended)).await;
        }
        None
    }
}

impl State {
    fn count(&mut self, tenant: Uuid, calls: u32, now: Instant) -> u32 {
        let elapsed = now.saturating_duration_since(*self.halved.get_or_insert(now));
        if elapsed >= HALF_LIFE {
            let halvings = (elapsed.div_duration_f32(HALF_LIFE) as u32).min(31);
            self.counts.values_mut().for_each(|count| *count >>= halvings);
            self.counts.retain(|_, count| *count > 0);
            (self.most, self.halved) = (self.most >> halvings, Some(now));
        }
        let count = self.counts.entry(tenant).or_default();
        *count += calls;
        self.most = self.most.max(*count);
        *count
    }
}

impl Drop for Ahead<'_> {
    fn drop(&mut self) {
        self.0.state.lock().quiet.remove(&self.1);
        self.0.ended.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    #[tokio::test]
    async fn only_a_quiet_call_under_way_holds_a_busy_tenant_back() {
        let (precedence, busy) = (Precedence::default(), Uuid::new_v4());
        let passes = || precedence.enter(busy, 1 << 20).now_or_never().is_some();
        assert!(passes() && passes());
        let quiet = precedence.enter(Uuid::new_v4(), 1).await;
        // As if it had only just begun, however slowly this test runs.
        precedence.state.lock().quiet.values_mut().for_each(|at| *at += Duration::from_secs(60));
        assert!(!passes());
        drop(quiet);
        assert!(passes());
        let _stuck = precedence.enter(Uuid::new_v4(), 1).await;
        assert!(precedence.enter(busy, 1).await.is_none());
    }
}
