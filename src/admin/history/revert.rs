//! Putting back what some writes changed, a piece at a time while other writers go on.
//!
//! It keeps no state. A key that is as it should be is passed over, so a run that was killed is
//! finished by the same command.

use super::undo::{self, Piece, Refused, Undo};
use crate::admin::upkeep::audit::{moment, parse_moment};
use crate::admin::{Admin, access::policy::find_namespace};
use crate::backend::{OperatorAction, Selection};
use crate::installs::{InstallHandle, SETTLING_PAUSES};
use crate::model::{Actor, ActorKind, Error, KeyRule, Millis, Result, StoreRef, text::quoted};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::fmt::Display;
use uuid::Uuid;

/// Bounds the report, and so the memory.
const MOST_LISTED: usize = 1000;
/// Keys that a quota or a unique index has refused are tried together at the end, since records that
/// have swapped values pass only so.
const MOST_DEFERRED: usize = 500;
/// For so long after a revert that was killed, history may stay past its bound.
const LEASE_MS: i64 = 3_600_000;

/// Which writes to revert. Start from the default, and set `since` or `request`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct RevertOptions {
    /// Writes from this time on: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h.
    #[arg(long, value_name = "TIME", value_parser = parse_moment, required_unless_present = "request")]
    #[serde(deserialize_with = "moment")]
    #[schema(value_type = Option<String>)]
    pub since: Option<Millis>,
    /// Only writes before this time.
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    #[serde(deserialize_with = "moment")]
    #[schema(value_type = Option<String>)]
    pub until: Option<Millis>,
    /// Only the writes of this request, or of anything else that `audit` shows under "who".
    #[arg(long, value_name = "ID")]
    pub request: Option<String>,
    /// Only this namespace.
    #[arg(long, value_name = "NS")]
    pub namespace: Option<String>,
    /// Only keys that begin with this.
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub prefix: Option<String>,
    /// Show what would change, and change nothing. Quotas and unique indexes are not tried.
    #[arg(long)]
    pub dry_run: bool,
}

/// The report of `revert`. Its lists hold up to 1,000 keys.
#[apply(crate::admin::report)]
#[derive(Default)]
pub struct Reverted {
    /// How many keys were put back.
    pub reverted: u64,
    /// Those keys.
    pub changes: Vec<RevertedKey>,
    /// The keys that were left alone.
    pub skipped: Vec<String>,
    /// How many those are.
    pub skipped_count: u64,
    /// The same keys, each with its namespace and the reason.
    pub reasons: Vec<RevertedKey>,
    /// The namespaces that were passed over, since they keep no history.
    pub without_history: Vec<String>,
    /// The id under which it wrote, and by which it can itself be reverted. Absent after a dry run.
    pub request_id: Option<Uuid>,
    /// Whether it was only tried.
    pub dry_run: bool,
}

/// What a revert did to a key.
#[apply(crate::admin::report)]
pub struct RevertedKey {
    /// The key's namespace.
    pub namespace: String,
    /// The key.
    pub key: String,
    /// `restore`, `delete`, or why neither was done.
    pub outcome: String,
}

impl Reverted {
    fn note_done(&mut self, undos: Vec<Undo>) {
        self.reverted += undos.len() as u64;
        for Undo { namespace, key, target, .. } in
            undos.into_iter().take(MOST_LISTED - self.changes.len())
        {
            let outcome = if target.is_some() { "restore" } else { "delete" }.to_owned();
            self.changes.push(RevertedKey { namespace, key, outcome });
        }
    }

    fn note_skipped(&mut self, refused: Vec<Refused>) {
        self.skipped_count += refused.len() as u64;
        for (Undo { namespace, key, .. }, outcome) in
            refused.into_iter().take(MOST_LISTED - self.skipped.len())
        {
            self.skipped.push(key.clone());
            self.reasons.push(RevertedKey { namespace, key, outcome });
        }
    }
}

impl RevertOptions {
    fn check(&self) -> Result<()> {
        if self.since.is_none() && self.request.is_none() || self.request.as_deref() == Some("") {
            return Err(Error::invalid("since", "give since or request"));
        }
        if self.since.zip(self.until).is_some_and(|(since, until)| since > until) {
            return Err(Error::invalid("since", "since is past until"));
        }
        KeyRule::Stored.check_text("prefix", self.prefix.as_deref().unwrap_or_default())
    }
}

/// One revert under way.
struct Revert {
    install: InstallHandle,
    /// Absent in a dry run.
    actor: Option<Actor>,
    report: Reverted,
}

impl Admin {
    /// Puts back what some writes changed, deleted or created, as new revisions. A key that was
    /// written again afterwards is left alone.
    pub async fn revert(&self, install: impl Display, options: &RevertOptions) -> Result<Reverted> {
        options.check()?;
        let id = self.install_id(install).await?;
        let (store, selections, without_history) = self.select(id, options).await?;
        let request_id = (!options.dry_run).then(Uuid::new_v4);
        if request_id.is_some() {
            let (mut locked, ..) = self.lock_install(id).await?;
            let until = locked.now().await?.plus(LEASE_MS);
            locked.set_reverting_until(store.scope, until).await?;
            let mut detail = json!(options);
            detail["requestId"] = json!(request_id);
            locked.journal(&self.actor, OperatorAction::new("revert", detail).on(store)).await?;
            self.commit_change(locked, id).await?;
        }
        let mut revert = Revert {
            install: self.installs.handle(id),
            actor: request_id.map(|it| Actor::new(ActorKind::Revert, &it.to_string())),
            report: Reverted {
                without_history,
                request_id,
                dry_run: options.dry_run,
                ..Reverted::default()
            },
        };
        let stopped =
            |error: Error| error.at("the revert stopped").hint("the same command goes on with it");
        while revert.pass(&selections).await.map_err(stopped)? {}
        if request_id.is_some() {
            let mut locked = self.databases.lock(store.tenant).await?;
            locked.set_reverting_until(store.scope, Millis(0)).await?;
            locked.commit().await?;
            self.trim_history(store.tenant).await?;
        }
        Ok(revert.report)
    }

    /// The writes to undo in each namespace, and the namespaces without history. It refuses before
    /// anything is written if any history is too short.
    async fn select(
        &self,
        id: Uuid,
        options: &RevertOptions,
    ) -> Result<(StoreRef, Vec<(String, Selection)>, Vec<String>)> {
        let mut reader = self.databases.snapshot(self.row(id).await?.store.tenant).await?;
        let (install, _) = self.load(&mut reader, id).await?;
        crate::admin::check_not_retired(&install.row)?;
        let store = install.row.store;
        let head = reader.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
        let request =
            options.request.as_deref().map(|it| Actor::new(ActorKind::Guest, it).id.to_string());
        let names = match &options.namespace {
            Some(name) => vec![name.clone()],
            None => install.grants.iter().map(|(it, _)| it.name.clone()).collect(),
        };
        let (mut selections, mut without, mut reach) = (Vec::new(), Vec::new(), None);
        for name in names {
            let space = find_namespace(&install, &name)?;
            let (history, now) = reader.history_of(&space).await?;
            if !history.is_kept() && options.namespace.is_none() {
                without.push(name);
                continue;
            }
            reach = reach.max(history.since(now));
            let (field, since) = match (options.since, &request) {
                (None, Some(request)) => {
                    ("request", reader.start_of_request(&space, request).await?)
                }
                (since, _) => ("since", since),
            };
            history.check_reaches(field, &name, since.unwrap_or(now), now)?;
            selections.extend(since.map(|since| {
                let (request, prefix) = (
                    request.clone().unwrap_or_default(),
                    options.prefix.clone().unwrap_or_default(),
                );
                (
                    name,
                    Selection {
                        since,
                        until: options.until.unwrap_or(Millis(i64::MAX)),
                        head,
                        request,
                        prefix,
                    },
                )
            }));
        }
        reader.commit().await?;
        match (reach, request) {
            (None, _) => {
                Err(Error::invalid("install", "no namespace of the install keeps history"))
            }
            (Some(reach), Some(request)) if selections.is_empty() => Err(Error::not_found(
                format!("history has no write of {}; it reaches back to {reach}", quoted(&request)),
            )),
            _ => Ok((store, selections, without)),
        }
    }
}

impl Revert {
    /// Goes through all selected writes, the newest first. Says whether that has made room for more.
    async fn pass(&mut self, selections: &[(String, Selection)]) -> Result<bool> {
        let (done_before, mut deferred, mut overflowed) = (self.report.reverted, Vec::new(), false);
        (self.report.skipped, self.report.reasons, self.report.skipped_count) = Default::default();
        for (namespace, selection) in selections {
            let mut next = Some(selection.head + 1);
            while let Some(before) = next {
                let mut refused;
                (next, refused) = self.settled_piece(namespace, selection, before).await?;
                let excess = refused.split_off(refused.len().min(MOST_DEFERRED - deferred.len()));
                overflowed |= !excess.is_empty();
                deferred.extend(refused.into_iter().map(|(undo, _)| undo));
                self.report.note_skipped(excess);
            }
        }
        let refused = self.write(deferred).await?;
        self.report.note_skipped(refused);
        Ok(overflowed && self.report.reverted > done_before)
    }

    /// As [`Self::piece`], and again if the install has changed or its tenant has moved meanwhile.
    async fn settled_piece(
        &mut self,
        namespace: &str,
        selection: &Selection,
        before: i64,
    ) -> Result<(Option<i64>, Vec<Refused>)> {
        for pause in SETTLING_PAUSES {
            match self.piece(namespace, selection, before).await {
                Err(error) if error.is_outdated() => self.install.invalidate(),
                done => return done,
            }
            tokio::time::sleep(pause).await;
        }
        self.piece(namespace, selection, before).await
    }

    /// Gives where the next piece lies, and the changes that the write path has refused.
    async fn piece(
        &mut self,
        namespace: &str,
        selection: &Selection,
        before: i64,
    ) -> Result<(Option<i64>, Vec<Refused>)> {
        let install = self.install.latest().await?;
        let space = install.grants.unrestricted().read(namespace)?;
        let mut snapshot = install.home.database.snapshot().await?;
        let Piece { undos, refused, next } =
            Piece::read(&mut snapshot, &space, selection, before).await?;
        snapshot.commit().await?;
        let failed = self.write(undos).await?;
        self.report.note_skipped(refused);
        Ok((next, failed))
    }

    async fn write(&mut self, undos: Vec<Undo>) -> Result<Vec<Refused>> {
        let (done, refused) = match &self.actor {
            Some(actor) => undo::write(&*self.install.latest().await?, actor, undos).await?,
            None => (undos, Vec::new()),
        };
        self.report.note_done(done);
        Ok(refused)
    }
}
