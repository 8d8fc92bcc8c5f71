//! The settings that our statements run under.
//!
//! They are set once on a session that is ours alone. A pooler may hand the server's session to
//! others between transactions, so behind one they are set in each transaction, and end with it.
//! The same goes for Citus, which passes only a transaction's settings on to its workers.

use crate::backend::driver::batch::{Batch, Begin, SHARED_WAIT, lock_wait};
use std::time::Duration;

/// Every statement of ours has an index to use, and a plan that was cached while a table was small
/// must not scan it later.
const PLANNING: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;";

/// Planning a statement anew costs more than running it; only Citus needs the parameters, to route.
const WITHOUT_CITUS: &str = "SET plan_cache_mode = force_generic_plan";

/// Whether a node's Citus is known to reuse the plans that it caches for its own shards. From
/// 12.1.11, 13.2.1 and 14.0.0 on it plans anyway, and keeps each copy (citusdata/citus#8824).
pub const CACHES_PLANS: &str = "current_setting('citus.version', true) IN ('12.1.8', '12.1.9', '12.1.10', \
    '13.0.0', '13.0.1', '13.0.3', '13.0.4', '13.0.5', '13.1.0', '13.1.1', '13.2.0')";
/// Whether a node is a coordinator that leaves all shards to its workers.
const HAS_NO_SHARDS: &str = "
    (SELECT groupid FROM pg_dist_local_group) = 0
    AND EXISTS (SELECT 1 FROM pg_dist_node WHERE groupid <> 0)
    AND NOT EXISTS (SELECT 1 FROM pg_dist_placement p JOIN pg_dist_shard USING (shardid)
                    JOIN pg_dist_partition USING (logicalrelid)
                    WHERE p.groupid = 0 AND partmethod = 'h')";
/// A pooler can turn to a standby at any moment, and keep its clients connected.
const REFUSE_STANDBY: &str = "DO $$ BEGIN IF pg_is_in_recovery() THEN \
                              RAISE read_only_sql_transaction USING message = 'it is a standby'; \
                              END IF; END $$;";

/// The server's timeouts that the host sets. Not every version of Postgres has each of them.
pub const TIMEOUTS: [&str; 4] = [
    "statement_timeout",
    "transaction_timeout",
    "lock_timeout",
    "idle_in_transaction_session_timeout",
];

/// How one connection gets its settings.
#[derive(Clone, Copy, Default)]
pub struct Session {
    pub is_pooled: bool,
    pub has_citus: bool,
    /// Whether it is on a Citus worker. Such a session is set up for shared saves.
    pub is_worker: bool,
    pub takes_standby: bool,
    /// How long a storage call waits for the database.
    pub timeout: Duration,
    /// Those of [`TIMEOUTS`] that the operator has put in the URL, in milliseconds.
    pub given_timeouts: [Option<u64>; 4],
}

impl Session {
    /// What to run once on a session that is ours alone.
    pub fn set_up(self) -> String {
        let mut limits = self.limits(self.timeout, self.is_worker, false);
        if self.is_worker {
            limits += "SET citus.propagate_set_commands = 'local';";
        }
        let plans = match self.has_citus {
            true => &format!(
                "SELECT set_config('plan_cache_mode', CASE WHEN {CACHES_PLANS} OR {HAS_NO_SHARDS} \
                 THEN 'auto' ELSE 'force_custom_plan' END, false)"
            ),
            false => WITHOUT_CITUS,
        };
        format!("SET default_transaction_isolation = 'read committed'; {PLANNING} {limits} {plans}")
    }

    /// Whether the session's own settings are all that a batch needs. Only a transaction carries
    /// others past a pooler, or to Citus's workers.
    pub fn suits(self, batch: &Batch<'_>) -> bool {
        !self.is_pooled && (!self.has_citus || (self.is_worker && batch.is_shared))
    }

    /// The scripts that start a batch's transaction.
    pub fn begin(
        self,
        begin: Begin,
        batch @ &Batch { timeout, is_shared, .. }: &Batch<'_>,
    ) -> Vec<String> {
        let mut script = String::from(match begin {
            Begin::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;",
            Begin::Writing => "BEGIN ISOLATION LEVEL READ COMMITTED;",
        });
        if !self.has_citus && (self.is_pooled || timeout != self.timeout) {
            script += &self.limits(timeout, false, true);
        }
        if self.is_pooled {
            let check = if self.takes_standby { "" } else { REFUSE_STANDBY };
            script.extend([&PLANNING.replace("SET", "SET LOCAL"), check]);
        }
        if !self.has_citus || self.suits(batch) {
            return vec![script];
        }
        // For each SET LOCAL, Citus runs the whole script that holds it on every worker that joins
        // the transaction. So the limits are a script by themselves, with exactly one.
        script += "SET LOCAL citus.propagate_set_commands = 'local';";
        vec![script, self.limits(timeout, is_shared, true)]
    }

    /// SQL that sets the server's timeouts, and turns `synchronous_commit` on if it is off.
    ///
    /// The host cancels what takes too long, so a role's own timeouts would only cut an operator
    /// short. The idle timeout frees a tenant whose lock is held by a host that has hung.
    fn limits(self, timeout: Duration, is_shared: bool, local: bool) -> String {
        let ours = [0, 0, lock_wait(timeout).as_millis(), 2 * timeout.as_millis()];
        let millis = |at: usize| {
            if is_shared && TIMEOUTS[at] == "lock_timeout" {
                return SHARED_WAIT.as_millis();
            }
            let given = self.given_timeouts[at].filter(|_| timeout == self.timeout);
            given.map_or(ours[at], u128::from)
        };
        let set = |at| {
            let (name, millis) = (TIMEOUTS[at], millis(at));
            format!(
                "CASE WHEN current_setting('{name}', true) IS NOT NULL \
                 THEN set_config('{name}', '{millis}', {local}) END"
            )
        };
        format!(
            "SET {} {} = {}; SELECT {}, CASE current_setting('synchronous_commit') \
             WHEN 'off' THEN set_config('synchronous_commit', 'on', {local}) END;",
            if local { "LOCAL" } else { "SESSION" },
            TIMEOUTS[0],
            millis(0),
            [1, 2, 3].map(set).join(", "),
        )
    }
}
