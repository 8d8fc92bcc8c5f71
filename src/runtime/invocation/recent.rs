//! The latest invocations that printed, failed, were refused storage or were slow, kept in memory for the console.

use crate::backend::InstallRow;
use crate::metrics::{Spent, Times};
use crate::model::limits::{KIB, MIB};
use crate::model::text::{clipped, printable};
use crate::model::{Error, Millis, Result, ScopeId, StoreRef};
use crate::runtime::{Invocation, Outcome};
use crate::sync::{Buffer, Fair, Queue};
use http::{Method, Uri};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{cmp::Reverse, time::Instant};
use uuid::Uuid;

const INSTALL_BYTES: usize = 256 * KIB;
const HOST_BYTES: usize = 32 * MIB;
/// An invocation that takes longer is kept for that alone. Loading is left out, since it happens once.
const SLOW_MICROS: u64 = 1_000_000;
/// Charged for each entry besides its text. It covers the bookkeeping, and bounds their number.
const ENTRY_BYTES: usize = KIB;

/// An install's failures are kept apart from its other entries, so that chatter cannot bury them.
type OfInstall = Fair<bool, Queue<Arc<Entry>>>;
/// By store, so that what an install printed before an upgrade is still there after it.
type OfTenant = Fair<ScopeId, OfInstall>;

/// Entries by tenant and install, within a bound for each install and one for the host.
#[derive(Default)]
pub struct Recent {
    tenants: Mutex<Fair<Uuid, OfTenant>>,
    entries_made: AtomicU64,
}

/// What is noted of a request before the guest takes it.
pub struct Asked {
    request_id: String,
    method: Method,
    uri: Uri,
    started: Instant,
}

impl Asked {
    pub fn new(Invocation { request_id, request, .. }: &Invocation) -> Self {
        let (method, uri) = (request.method().clone(), request.uri().clone());
        Self { request_id: request_id.clone(), method, uri, started: Instant::now() }
    }
}

/// One invocation. It has no query string, header or body, since those often hold credentials.
#[derive(Default)]
struct Entry {
    number: u64,
    ended_at: Millis,
    millis: u64,
    times: Times,
    status: u16,
    request_id: String,
    method: String,
    path: String,
    version: String,
    stdout: String,
    stderr: String,
    /// Why there was no response from the guest, if there was none.
    error: String,
    cause: String,
    /// The last storage call that was refused.
    refusal: String,
}

impl Entry {
    fn has_failed(&self) -> bool {
        !self.error.is_empty() || is_failure(self.status)
    }

    fn texts(&self) -> [(&'static str, &str); 9] {
        [
            ("requestId", &self.request_id),
            ("method", &self.method),
            ("path", &self.path),
            ("version", &self.version),
            ("stdout", &self.stdout),
            ("stderr", &self.stderr),
            ("error", &self.error),
            ("cause", &self.cause),
            ("refusal", &self.refusal),
        ]
    }

    fn bytes(&self) -> usize {
        ENTRY_BYTES + self.texts().iter().map(|(_, text)| text.len()).sum::<usize>()
    }

    fn to_json(&self) -> Value {
        let mut shown = json!({
            "number": self.number,
            "at": self.ended_at,
            "millis": self.millis,
            "micros": self.times,
            "status": self.status,
            "failed": self.has_failed(),
        });
        for (name, text) in self.texts() {
            shown[name] = printable(text).into();
        }
        shown
    }
}

fn is_failure(status: u16) -> bool {
    status >= 500
}

impl Recent {
    /// Keeps an invocation, unless there is nothing to say of it.
    pub fn note(&self, install: &InstallRow, asked: &Asked, ran: &Result<Outcome>, spent: &Spent) {
        let (response, stdout, stderr) = match ran {
            Ok(it) => (it.response.as_ref(), it.stdout.as_str(), it.stderr.as_str()),
            Err(error) => (Err(error), "", ""),
        };
        let (status, error) =
            (response.map_or_else(Error::status, |it| it.status().as_u16()), response.err());
        // These an operator can mend. The message of any other may quote a key or a value.
        let is_limit = |it: &Error| matches!(it.status(), 403 | 429);
        let (refusal, times) = (spent.refusal.lock().take(), spent.times());
        let is_slow = asked.started.elapsed().as_micros() as u64 > times.loading + SLOW_MICROS;
        let is_quiet =
            error.is_none() && !is_failure(status) && stdout.is_empty() && stderr.is_empty();
        if is_quiet && !is_slow && !refusal.as_ref().is_some_and(|it| is_limit(&it.1)) {
            return;
        }
        let entry = Entry {
            number: self.entries_made.fetch_add(1, Ordering::Relaxed),
            ended_at: Millis(jiff::Timestamp::now().as_millisecond()),
            millis: asked.started.elapsed().as_millis() as u64,
            times,
            refusal: refusal.map_or_else(String::new, |(operation, error)| {
                let why =
                    is_limit(&error).then(|| format!(": {}", clipped(&error.to_string(), 300)));
                format!("{operation} was {}{}", error.code().as_str(), why.unwrap_or_default())
            }),
            status,
            request_id: asked.request_id.as_str().into(),
            method: clipped(asked.method.as_str(), 20).into(),
            path: clipped(asked.uri.path(), 300).into(),
            version: install.version.clone(),
            stdout: stdout.into(),
            stderr: stderr.into(),
            error: error.map(|it| clipped(&it.to_string(), 2000).into()).unwrap_or_default(),
            cause: clipped(error.and_then(Error::cause).unwrap_or_default(), 8000).into(),
        };
        self.keep(install.store, entry);
    }

    fn keep(&self, store: StoreRef, entry: Entry) {
        let (has_failed, bytes, entry) = (entry.has_failed(), entry.bytes(), Arc::new(entry));
        let mut tenants = self.tenants.lock();
        tenants.change(store.tenant, |tenant| {
            tenant.change(store.scope, |install| {
                install.change(has_failed, |queue| queue.push(entry, bytes));
                install.shrink_to(INSTALL_BYTES);
            });
        });
        tenants.shrink_to(HOST_BYTES);
    }

    /// The newest first.
    fn entries(&self, store: StoreRef) -> Vec<Arc<Entry>> {
        let tenants = self.tenants.lock();
        let install = tenants.get(store.tenant).and_then(|tenant| tenant.get(store.scope));
        let queues = install.into_iter().flat_map(Fair::parts);
        let mut entries: Vec<_> = queues.flat_map(Queue::iter).cloned().collect();
        drop(tenants);
        entries.sort_unstable_by_key(|entry| Reverse(entry.number));
        entries
    }

    /// An install's entries, with the characters that would hide or reorder text escaped.
    pub fn show(&self, store: StoreRef) -> Value {
        let entries: Value = self.entries(store).iter().map(|entry| entry.to_json()).collect();
        json!({"entries": entries, "maxBytes": INSTALL_BYTES})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn store(tenant: u128, scope: ScopeId) -> StoreRef {
        StoreRef { tenant: Uuid::from_u128(tenant), install: Uuid::nil(), scope }
    }

    fn printing(number: u64, bytes: usize) -> Entry {
        Entry { number, status: 200, stdout: "x".repeat(bytes), ..Entry::default() }
    }

    fn numbers(recent: &Recent, store: StoreRef) -> Vec<u64> {
        recent.entries(store).iter().map(|entry| entry.number).collect()
    }

    #[test]
    fn an_install_keeps_its_newest_entries_and_chatter_buries_no_failure() {
        let (recent, store) = (Recent::default(), store(1, 1));
        recent.keep(store, Entry { status: 500, ..printing(0, 0) });
        (1..=100).for_each(|number| recent.keep(store, printing(number, 63 * KIB)));
        assert_eq!(numbers(&recent, store), [100, 99, 98, 0]);
    }

    #[test]
    fn a_loud_tenant_pushes_out_only_its_own_entries() {
        let (recent, quiet, modest) = (Recent::default(), store(1, 1), store(2, 0));
        // The quiet tenant's one install is larger than any of the loud tenant's.
        (0..4).for_each(|number| recent.keep(quiet, printing(number, 63 * KIB)));
        recent.keep(modest, printing(4, 10));
        (1..=2000).for_each(|scope| recent.keep(store(2, scope), printing(5, 31 * KIB)));
        assert_eq!(numbers(&recent, quiet), [3, 2, 1, 0]);
        assert_eq!(numbers(&recent, modest), [4]);
        assert!((HOST_BYTES - 32 * KIB..=HOST_BYTES).contains(&recent.tenants.lock().bytes()));
    }

    #[test]
    fn a_full_host_makes_room_for_a_newcomer_and_forgets_emptied_tenants() {
        let recent = Recent::default();
        (1..=1000).for_each(|tenant| recent.keep(store(tenant, 1), printing(0, 63 * KIB)));
        assert_eq!(recent.tenants.lock().parts().count(), HOST_BYTES / (64 * KIB));
        recent.keep(store(0, 1), printing(1, 10));
        assert_eq!(numbers(&recent, store(0, 1)), [1]);
    }
}
