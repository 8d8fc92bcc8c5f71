//! Getting back to one served copy, whatever mix of backups the databases have been restored from.

use super::copies::{check_nothing_is_lost, copies_in, replace};
use crate::backend::{Database, Mirror, OperatorAction};
use crate::model::{Error, Placement, Residence, Result};
use crate::{admin::Admin, sync::MAX_AGE};
use clap::Args;
use serde::Deserialize;
use serde_json::json;
use std::{cmp::Reverse, fmt::Display, sync::Arc};
use utoipa::ToSchema;
use uuid::Uuid;

type Copy = (Arc<Database>, Residence);

/// How to recover a tenant. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Args, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RecoverOptions {
    /// The database whose copy to serve; needed only if each copy has writes that another lacks.
    #[arg(long, value_name = "DATABASE")]
    pub on: Option<String>,
    /// Go on without a database that cannot be asked, because it is lost for good.
    #[arg(long)]
    pub force: bool,
}

/// The report of `tenant recover`.
#[apply(crate::admin::report)]
pub struct Recovered {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The database that serves it.
    pub on: String,
    /// How many keys were written or deleted there because only another copy had that change.
    pub carried_over: u64,
    /// What is still only in another copy, which then cannot be erased without force.
    pub left_behind: Vec<String>,
}

impl Admin {
    /// Makes one complete copy the served one, and carries over the writes that only the others have.
    /// It erases nothing, so it can be run again, also with another choice.
    pub async fn recover_tenant(
        &self,
        tenant: impl Display,
        options: &RecoverOptions,
    ) -> Result<Recovered> {
        let tenant = self.tenant_with_any_copy(&tenant.to_string()).await?.tenant_id;
        let mut copies = self.copies_to_recover(tenant, options.force).await?;
        let (home, mut kept) =
            copies.remove(self.choose(tenant, &copies, options.on.as_deref()).await?);
        let all = || copies.iter().map(|(_, it)| it).chain([&kept]);
        let turn = all().map(|it| it.turn).max().unwrap_or_default() + 1;
        let generation = all().map(|it| it.generation).max().unwrap_or_default() + 1;

        // The new turn shuts out any mover. If the chosen copy is being served, that goes on.
        let shut = match kept.placement.is_served() {
            true => Residence { placement: Placement::Home, peer: None, ..kept.clone() },
            false => kept.stopped(&home.name),
        };
        kept = replace(&home, tenant, &kept, Residence { turn, ..shut }).await?;
        for (database, copy) in &mut copies {
            *copy = replace(database, tenant, copy, Residence { turn, ..copy.stopped(&home.name) })
                .await?;
        }
        // By then no host reads from the others.
        tokio::time::sleep(MAX_AGE).await;

        let mirror = Mirror { database: &home, tenant, placement: kept.placement, turn };
        let mut done = Recovered {
            tenant_id: tenant,
            on: home.name.clone(),
            carried_over: 0,
            left_behind: vec![],
        };
        let mut absorbed = Vec::new();
        for (database, copy) in &copies {
            let before = done.left_behind.len();
            if !home.has_all_writes_of(database, tenant).await? {
                let merged = mirror.merge(&mut database.snapshot().await?, &self.actor).await?;
                done.carried_over += merged.carried_over;
                done.left_behind
                    .extend(merged.left_behind.iter().map(|it| format!("{}: {it}", database.name)));
            }
            absorbed.extend((done.left_behind.len() == before).then_some((database, copy)));
        }

        let mut locked = mirror.lock().await?;
        let detail = json!({"on": home.name, "forced": options.force});
        let what = OperatorAction::new("tenant.recover", detail);
        let handover = Some(locked.journal_handover(&self.actor, what).await?);
        locked.place(&Residence { turn, generation, handover, ..Residence::default() }).await?;
        locked.commit().await?;
        for (database, copy) in absorbed {
            replace(database, tenant, copy, Residence { generation, handover, ..copy.clone() })
                .await?;
        }
        Ok(done)
    }

    /// The tenant's copies, the newest first.
    async fn copies_to_recover(&self, tenant: Uuid, force: bool) -> Result<Vec<Copy>> {
        let reachable = self.databases.reachable().await?;
        let mut copies = copies_in(&reachable.databases, tenant).await?;
        copies.sort_by_key(|(_, it)| Reverse((it.generation, it.placement.is_served())));
        if !force {
            let advice =
                "it may be serving the tenant; if it is lost for good, repeat with --force";
            let peer = copies.first().and_then(|(_, newest)| newest.peer.as_ref());
            let known = peer.map_or(Ok(()), |peer| self.databases.named(peer).map(drop));
            known.and(reachable.others.check_none()).map_err(|it| it.hint(advice))?;
        }
        Ok(copies)
    }

    /// The copy that is named, or else the newest complete one that has all writes of the others.
    async fn choose(&self, tenant: Uuid, copies: &[Copy], on: Option<&str>) -> Result<usize> {
        let complete = || copies.iter().enumerate().filter(|(_, (_, it))| it.is_complete());
        if let Some(on) = on {
            let name = &self.databases.named(on)?.name;
            let message = format!("{name} has no copy of the tenant, or an incomplete one");
            let found = complete().find(|(_, (it, _))| it.name == *name);
            return found.map(|(at, _)| at).ok_or_else(|| Error::invalid("on", message));
        }
        'candidates: for (at, (database, _)) in complete() {
            for (_, (other, _)) in complete().filter(|(other, _)| *other != at) {
                if !database.has_all_writes_of(other, tenant).await? {
                    continue 'candidates;
                }
            }
            return Ok(at);
        }
        let names: Vec<_> = complete().map(|(_, (it, _))| it.name.as_str()).collect();
        Err(if names.is_empty() {
            Error::invalid("tenant", "no database has a complete copy of the tenant")
                .hint("restore the one that it was being moved from")
        } else {
            let message =
                format!("the copies in {} each have writes of their own", names.join(" and "));
            Error::invalid("on", message).hint("choose with --on which wins where both wrote a key")
        })
    }

    /// What is wrong among a tenant's copies in databases other than its home.
    pub(in crate::admin) async fn check_other_copies(
        &self,
        tenant: Uuid,
        names: &[String],
    ) -> Result<()> {
        let home = self.databases.of(tenant).await?;
        for name in names.iter().filter(|name| **name != home.name) {
            let other = self.databases.opened(name).await?;
            let copy = other.reader().await?.residence(tenant).await?;
            // Unless the tenant has just moved there.
            if copy.is_some_and(|it| it.placement.is_served())
                && self.databases.of(tenant).await?.name != *name
            {
                let message = format!("both {} and {name} claim the tenant", home.name);
                return Err(
                    Error::invalid("tenant", message).hint("run `alga-host tenant recover`")
                );
            }
            check_nothing_is_lost(&*self.databases.of(tenant).await?, &other, tenant).await?;
        }
        Ok(())
    }
}
