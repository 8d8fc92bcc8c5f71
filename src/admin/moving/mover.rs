//! One attempt at a move: copy, compare, catch up, and switch.

use super::{MoveStage, MoveWatcher};
use crate::backend::{
    CALL_TIMEOUT, Connection, Database, Heads, Locked, Mirror, OPERATOR_TIMEOUT, OperatorAction,
    Pass, superseded,
};
use crate::model::{Error, Placement, Residence, Result};
use crate::{admin::Admin, sync::MAX_AGE};
use serde_json::json;
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep_until, timeout};
use uuid::Uuid;

/// A pass reads under one snapshot for this long, and then follows the journal to a new one.
const SNAPSHOT_LIFE: Duration = Duration::from_millis(500);
/// Following reads all of the tenant's installs, so a snapshot also lasts this many times as long as that.
const SNAPSHOT_LIFE_FACTOR: u32 = 4;
/// How often a mover confirms the source's placement, to show that it is still at work.
const SIGN_OF_LIFE: Duration = Duration::from_secs(60);
const MOST_PASSES: usize = 12;
const MOST_ROUNDS: usize = 200;
/// How long a mover that gives up tries to tell the source so.
const STOP_FOLLOWING_TIMEOUT: Duration = Duration::from_secs(5);

/// Copies a tenant to the target and switches over. It fails once the source is in another turn, as
/// after an abort or a second mover's start.
pub struct Mover<'a> {
    admin: &'a Admin,
    max_pause: Duration,
    watcher: MoveWatcher<'a>,
    source: &'a Database,
    target: &'a Arc<Database>,
    mirror: Mirror<'a>,
    /// The instant of the source that the copy has been brought to.
    followed: Option<Heads>,
    began: Instant,
    last_sign_of_life: Instant,
}

impl<'a> Mover<'a> {
    /// The source must have been marked as leaving in this turn.
    pub(crate) fn new(
        admin: &'a Admin,
        (max_pause, watcher): (Duration, MoveWatcher<'a>),
        (source, target): (&'a Database, &'a Arc<Database>),
        tenant: Uuid,
        turn: i64,
    ) -> Self {
        let mirror = Mirror { database: target, tenant, placement: Placement::Arriving, turn };
        let (began, last_sign_of_life) = (Instant::now(), Instant::now());
        Self {
            admin,
            max_pause,
            watcher,
            source,
            target,
            mirror,
            followed: None,
            began,
            last_sign_of_life,
        }
    }

    /// Gives how many records the tenant has, and for how long its calls may have waited.
    pub(crate) async fn run(&mut self) -> Result<(u64, Duration)> {
        let mut stage = MoveStage::Copying;
        for _ in 0..MOST_PASSES {
            let mut locked = self.lock_source().await?;
            self.mark(&mut locked, Placement::Followed).await?;
            locked.commit().await?;
            // One that commits after this has the tenant compared again.
            self.admin.finish_imports(self.mirror.tenant).await?;
            // Or else both copies would get plain values of a secret namespace.
            self.admin
                .finish_conversions(self.source, |it| it.tenant == self.mirror.tenant)
                .await?;
            self.copy_mask_requests().await?;
            let pass = self.pass(stage).await?;
            if pass.differences == 0 {
                // By then every host has heard of the move, and checks often where the tenant is.
                sleep_until(self.began + MAX_AGE).await;
                (self.watcher)(MoveStage::Switching, 0, 0);
                if let Some(pause) = self.switch_once_caught_up().await? {
                    return Ok((pass.records_seen, pause));
                }
            }
            stage = MoveStage::Comparing;
        }
        let message = "the two sides differ each time that they are compared; an upgrade, a purge, a \
                       rotation of keys or a change of masks may be running";
        Err(Error::internal(message))
    }

    /// Lets the source clean up again at once, if it can be reached and still has the tenant.
    pub(crate) async fn stop_following(&self) {
        let stopped = async {
            let mut locked = self.lock_source().await?;
            locked.bypass_journal().await?;
            locked.commit().await
        };
        let _ = timeout(STOP_FOLLOWING_TIMEOUT, stopped).await;
    }

    async fn lock_source(&self) -> Result<Locked> {
        self.lock_source_within(OPERATOR_TIMEOUT).await
    }

    async fn lock_source_within(&self, timeout: Duration) -> Result<Locked> {
        let Mirror { tenant, turn, .. } = self.mirror;
        let mut locked = self.source.lock_copy_within(tenant, timeout).await?;
        let residence = locked.residence(tenant).await?;
        let is_ours = residence.is_some_and(|it| it.turn == turn && it.placement.is_moving_out());
        if is_ours { Ok(locked) } else { Err(superseded()) }
    }

    async fn mark(&self, source: &mut Locked, placement: Placement) -> Result<()> {
        let residence = source.own_residence().await?;
        source.place(&Residence { placement, ..residence }).await
    }

    /// Copies the masking requests that concern the tenant, with the notes that may go along.
    async fn copy_mask_requests(&self) -> Result<()> {
        let (mut source, home) = (self.source.snapshot().await?, &self.source.name);
        let requests =
            self.admin.mask_requests_to_take(&mut source, home, self.mirror.tenant).await?;
        source.commit().await?;
        for (request, history) in requests {
            let pieces =
                self.target.reader().await?.notes_to_adopt(request.request_id, history).await?;
            for notes in pieces {
                let mut locked = self.mirror.lock().await?;
                let adopted = locked.adopt_mask_request(&request, &notes).await;
                self.admin.databases.blame(self.target, adopted)?;
                locked.commit_and_give_way().await?;
            }
        }
        Ok(())
    }

    /// Brings the copy to a new snapshot of the source, and gives that.
    async fn catch_up(&mut self) -> Result<Connection> {
        if self.last_sign_of_life.elapsed() > SIGN_OF_LIFE {
            let mut locked = self.lock_source().await?;
            let placement = locked.placement();
            self.mark(&mut locked, placement).await?;
            locked.commit().await?;
            self.last_sign_of_life = Instant::now();
        }
        let mut snapshot = self.source.snapshot().await?;
        self.followed = Some(self.mirror.follow(&mut snapshot, self.followed.as_ref()).await?.0);
        Ok(snapshot)
    }

    /// Each piece is compared at an instant that the copy has been brought to. So once all has been
    /// copied, a pass finds no difference, however much the tenant writes.
    async fn pass(&mut self, stage: MoveStage) -> Result<Pass> {
        let mut started = Instant::now();
        let mut snapshot = self.catch_up().await?;
        let mut pass = self.mirror.begin_pass(&mut snapshot).await?;
        loop {
            let life = SNAPSHOT_LIFE.max(started.elapsed() * SNAPSHOT_LIFE_FACTOR);
            let until = Instant::now() + life.min(SIGN_OF_LIFE);
            while !pass.is_done() && Instant::now() < until {
                self.mirror.advance(&mut snapshot, &mut pass).await?;
                (self.watcher)(stage, pass.records_seen, pass.records.max(pass.records_seen));
            }
            snapshot.commit().await?;
            if pass.is_done() {
                return Ok(pass);
            }
            started = Instant::now();
            snapshot = self.catch_up().await?;
        }
    }

    /// Gives the pause, or `None` if the whole must be compared again.
    async fn switch_once_caught_up(&mut self) -> Result<Option<Duration>> {
        // The rest is for three commits, and for hosts to find the tenant again.
        let allowance = self.max_pause * 2 / 3;
        for _ in 0..MOST_ROUNDS {
            let started = Instant::now();
            self.catch_up().await?.commit().await?;
            if started.elapsed() > allowance / 2 {
                continue;
            }
            let _pair = self.source.pair_with(self.target).await?;
            // The lock is the fence. If this process dies, the source goes on as if nothing had happened.
            let mut locked = match self.lock_source_within(CALL_TIMEOUT + allowance).await {
                Err(error) if error.is_retryable() => continue,
                locked => locked?,
            };
            let fenced = Instant::now();
            let handover = match timeout(allowance, self.make_equal(&mut locked)).await {
                Err(_) => continue,
                Ok(Ok(Some(stamp))) => Some(stamp),
                Ok(unequal) => return unequal.map(|_| None),
            };
            let mut target = self.mirror.lock().await?;
            let arriving = target.own_residence().await?;
            target.place(&Residence { handover, ..arriving }).await?;
            target.commit().await?;

            let leaving = locked.own_residence().await?;
            let generation = leaving.generation + 1;
            let left = Residence { placement: Placement::Left, generation, handover, ..leaving };
            locked.place(&left).await?;
            locked.commit().await?;
            self.target.complete_switch(self.mirror.tenant, &left).await?;
            return Ok(Some(fenced.elapsed()));
        }
        let message = "the copy never came close enough to switch within the longest pause";
        Err(Error::internal(message).hint("the tenant must write less, or --max-pause be longer"))
    }

    /// Copies the last writes, reads them back, and gives the handover's stamp if both sides are the same.
    async fn make_equal(&self, source: &mut Locked) -> Result<Option<i64>> {
        if source.placement() != Placement::Followed {
            return Ok(None);
        }
        let detail = json!({"from": self.source.name, "to": self.target.name});
        let what = OperatorAction::new("tenant.move", detail);
        let stamp = source.journal_handover(&self.admin.actor, what).await?;
        self.mirror.follow(source, self.followed.as_ref()).await?;
        let (_, differences) = self.mirror.follow(source, self.followed.as_ref()).await?;
        Ok((differences == 0).then_some(stamp))
    }
}
