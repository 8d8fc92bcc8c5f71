//! Moving a tenant to another database while it is in use.
//!
//! The source's row alone says how far a move has come, and the switch is one commit there. All else
//! can be done again, so a mover keeps no state of its own.

mod copies;
mod mover;
mod recovery;

pub use copies::ErasedCopies;
pub(crate) use copies::OldCopy;
pub use recovery::{RecoverOptions, Recovered};

use super::Admin;
use crate::backend::{Database, ImportPhase, Tenant, superseded};
use crate::model::{Error, Placement, Residence, Result};
use copies::check_nothing_is_lost;
use humantime::parse_duration;
use mover::Mover;
use std::{fmt::Display, ops::RangeInclusive, time::Duration};
use uuid::Uuid;

const PAUSES: RangeInclusive<Duration> = Duration::from_millis(200)..=Duration::from_secs(60);

/// How to move a tenant. Start from the default, and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MoveOptions {
    /// The switch is put off for as long as it would hold up calls for longer than this; 1 s by default.
    pub max_pause: Duration,
}

impl Default for MoveOptions {
    fn default() -> Self {
        Self { max_pause: Duration::from_secs(1) }
    }
}

#[apply(crate::admin::options)]
pub(crate) struct MoveOrder {
    /// The database that it is to live in: main, or eu for ALGA_DATABASE_URL_EU.
    #[arg(long, value_name = "DATABASE", required = false, required_unless_present = "abort")]
    pub to: String,
    /// Put the switch off while it would hold up calls for longer: 200 ms to 1 minute, 1 s by default. Calls fail after 4 s.
    #[arg(long = "max-pause", value_name = "DURATION", value_parser = |text: &str| parse_duration(text).map(|it| it.as_millis() as u64))]
    #[schema(minimum = 200, maximum = 60_000)]
    max_pause_ms: Option<u64>,
}

impl MoveOrder {
    pub fn options(&self) -> MoveOptions {
        let chosen = self.max_pause_ms.map(Duration::from_millis);
        chosen.map(|max_pause| MoveOptions { max_pause }).unwrap_or_default()
    }
}

/// What a mover is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MoveStage {
    /// Its first walk over the tenant's rows.
    Copying,
    /// A later walk, which should find both sides the same.
    Comparing,
    /// Catching up with the last writes, and handing over.
    Switching,
}

/// Hears of the stage, and of how many records that has done out of how many.
type MoveWatcher<'a> = &'a (dyn Fn(MoveStage, u64, u64) + Sync);

/// The report of `tenant move`.
#[apply(crate::admin::report)]
pub struct Moved {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The database that now has its old copy. Absent if there was nothing to move.
    pub from: Option<String>,
    /// The database that it lives in.
    pub to: String,
    /// How many records were compared.
    pub records: u64,
    /// For how long no database took its writes.
    pub pause_ms: u64,
}

impl Admin {
    /// Moves a tenant to another database while it is in use. If that fails, it can be run again.
    ///
    /// `watcher` hears of the stage, and of how many records that has done out of how many.
    pub async fn move_tenant(
        &self,
        tenant: impl Display,
        to: &str,
        options: &MoveOptions,
        watcher: impl Fn(MoveStage, u64, u64) + Sync,
    ) -> Result<Moved> {
        let (tenant, watcher): (_, MoveWatcher) = (&self.tenant(tenant).await?, &watcher);
        if !PAUSES.contains(&options.max_pause) {
            let message = format!(
                "the longest pause must be from {:?} to {:?}",
                PAUSES.start(),
                PAUSES.end()
            );
            return Err(Error::invalid("maxPause", message));
        }
        let (tenant_id, target) = (tenant.tenant_id, self.databases.opened(to).await?);
        // Finding the tenant also completes a switch that was cut short.
        let source = self.databases.of(tenant_id).await?;
        let mut moved =
            Moved { tenant_id, from: None, to: target.name.clone(), records: 0, pause_ms: 0 };
        if source.name == target.name {
            check_not_moving(
                &source.reader().await?.residence(tenant_id).await?.unwrap_or_default(),
            )?;
            return Ok(moved);
        }
        let last_turn = self.databases.blame(&target, check_room(&target, tenant).await)?;
        check_nothing_is_lost(&source, &target, tenant_id).await?;
        let leaving = begin_leaving(&source, tenant_id, &target.name, last_turn).await?;
        let turn = leaving.turn;
        let mut mover =
            Mover::new(self, (options.max_pause, watcher), (&source, &target), tenant_id, turn);
        let switched = async {
            begin_arriving(&target, tenant, &source.name, leaving).await?;
            mover.run().await
        };
        let (records, pause) = match Box::pin(switched).await {
            Ok(switched) => switched,
            Err(error) => {
                mover.stop_following().await;
                return Err(error.hint("run the move again to go on, or undo it with --abort"));
            }
        };
        (moved.from, moved.records, moved.pause_ms) =
            (Some(source.name.clone()), records, pause.as_millis() as u64);
        Ok(moved)
    }
}

fn check_not_moving(residence: &Residence) -> Result<()> {
    let Some(peer) = residence.peer.as_ref().filter(|_| residence.placement.is_moving_out()) else {
        return Ok(());
    };
    let error = Error::invalid("tenant", format!("the tenant is being moved to {peer}"));
    Err(error.hint("finish that move first, or undo it with `alga-host tenant move --abort`"))
}

/// Finds what would stop the move, before anything has changed. Gives the turn of any copy there.
async fn check_room(target: &Database, tenant: &Tenant) -> Result<i64> {
    let mut reader = target.reader().await?;
    if reader.tenant(&tenant.name).await?.is_some_and(|it| it.tenant_id != tenant.tenant_id) {
        return Err(Error::invalid("to", "another tenant there has the same name"));
    }
    let Some(copy) = reader.residence(tenant.tenant_id).await? else { return Ok(0) };
    if copy.placement.is_served() {
        let message = "it claims this tenant too, as after a restore from a backup";
        return Err(Error::invalid("to", message).hint("first run `alga-host tenant recover`"));
    }
    Ok(copy.turn)
}

/// Takes the next turn, which shuts out any mover that is still running.
async fn begin_leaving(
    source: &Database,
    tenant: Uuid,
    target: &str,
    last_turn: i64,
) -> Result<Residence> {
    let mut locked = source.lock(tenant).await?;
    let residence = locked.own_residence().await?;
    if residence.peer.as_deref() != Some(target) {
        check_not_moving(&residence)?;
    }
    let (peer, turn) = (Some(target.to_owned()), residence.turn.max(last_turn) + 1);
    let leaving = Residence { placement: Placement::Leaving, peer, turn, ..residence };
    locked.place(&leaving).await?;
    locked.commit().await.map(|()| leaving)
}

/// An old or unfinished copy is taken over, so that only what differs has to be written.
async fn begin_arriving(
    target: &Database,
    tenant: &Tenant,
    source: &str,
    leaving: Residence,
) -> Result<()> {
    let mut locked = target.lock_copy(tenant.tenant_id).await?;
    let is_ours = match locked.residence(tenant.tenant_id).await? {
        Some(copy) => !copy.placement.is_served() && copy.turn < leaving.turn,
        None => locked.add_tenant(&tenant.name, tenant.created_at).await?,
    };
    if !is_ours {
        return Err(superseded());
    }
    if let Some(stale) = locked.committed_import(tenant.tenant_id).await? {
        locked.discard_import(stale.id, ImportPhase::Committed).await?;
    }
    let peer = Some(source.to_owned());
    locked
        .place(&Residence { placement: Placement::Arriving, peer, handover: None, ..leaving })
        .await?;
    locked.commit().await
}
