//! The settings that our statements run under.
//!
//! They are set once on a session that is ours alone. A pooler may hand the server's session to
//! others between transactions, so behind one they are set in each transaction, and end with it.

use crate::backend::driver::batch::{Begin, lock_wait};
use std::time::Duration;

/// Every statement of ours has an index to use, and a plan that was cached while a table was small
/// must not scan it later.
const PLANNING: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;";

/// Planning a statement anew costs more than running it; only Citus needs the parameters, to route.
const WITHOUT_CITUS: &str = "SET plan_cache_mode = force_generic_plan";

/// Citus 13.2.2 keeps a copy of the plan each time that it runs a generic one on a local shard, so
/// a coordinator that holds shards itself must not use them.
const WITH_CITUS: &str = "
    SELECT set_config('plan_cache_mode', 'force_custom_plan', false)
    WHERE NOT EXISTS (SELECT 1 FROM pg_dist_node WHERE groupid <> 0)
       OR EXISTS (SELECT 1 FROM pg_dist_placement p JOIN pg_dist_shard USING (shardid)
                  JOIN pg_dist_partition USING (logicalrelid)
                  WHERE p.groupid = 0 AND partmethod = 'h')";

/// A pooler can turn to a standby at any moment, and keep its clients connected.
const REFUSE_STANDBY: &str = "DO $$ BEGIN IF pg_is_in_recovery() THEN \
                              RAISE read_only_sql_transaction USING message = 'it is a standby'; \
                              END IF; END $$;";

/// How one connection gets its settings.
#[derive(Clone, Copy)]
pub struct Session {
    pub is_pooled: bool,
    pub takes_standby: bool,
    /// How long a storage call waits for the database.
    pub patience: Duration,
}

impl Session {
    /// What to run once on a session that is ours alone. `options` are the URL's.
    pub fn set_up(self, has_citus: bool, options: &str) -> String {
        // A limit that the operator has put in the URL stands.
        let options =
            options.replace("-c", " ").replace("--", " ").replace('-', "_").to_lowercase();
        let named = |name: &str| options.split(' ').any(|it| it.split('=').next() == Some(name));
        let (limits, durable) = (limits(self.patience, false, named), durable(false));
        let plans = if has_citus { WITH_CITUS } else { WITHOUT_CITUS };
        format!(
            "SET default_transaction_isolation = 'read committed'; {PLANNING} {limits} {durable} {plans}"
        )
    }

    /// What starts a transaction whose sender has this much patience.
    pub fn begin(self, begin: Begin, patience: Duration) -> String {
        let mut script = String::from(match begin {
            Begin::Snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;",
            Begin::Writing => "BEGIN ISOLATION LEVEL READ COMMITTED;",
        });
        if self.is_pooled || patience != self.patience {
            script += &limits(patience, true, |_| false);
        }
        if self.is_pooled {
            let check = if self.takes_standby { "" } else { REFUSE_STANDBY };
            script.extend([&PLANNING.replace("SET", "SET LOCAL"), &durable(true), check]);
        }
        script
    }
}

/// SQL that sets the server's timeouts, except the `spared` ones. The host cancels what takes too
/// long, so a role's own timeouts would only cut an operator short. The idle timeout frees a tenant
/// whose lock is held by a host that has hung.
fn limits(patience: Duration, local: bool, spared: impl Fn(&str) -> bool) -> String {
    let limits = [
        ("statement_timeout", 0),
        ("transaction_timeout", 0),
        ("lock_timeout", lock_wait(patience).as_millis()),
        ("idle_in_transaction_session_timeout", 2 * patience.as_millis()),
    ];
    // Not every version of Postgres has each of them.
    let set = |(name, millis)| {
        format!(
            "SELECT set_config('{name}', '{millis}', {local}) \
             WHERE current_setting('{name}', true) IS NOT NULL;"
        )
    };
    limits.into_iter().filter(|(name, _)| !spared(name)).map(set).collect()
}

/// SQL that turns `synchronous_commit` on if it is off, and leaves any other setting.
fn durable(local: bool) -> String {
    format!(
        "SELECT set_config('synchronous_commit', 'on', {local}) \
         WHERE current_setting('synchronous_commit') = 'off';"
    )
}
