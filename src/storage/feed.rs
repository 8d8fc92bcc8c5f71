//! The change feed.

use super::bookmark::{Owner, Unusable};
use super::{Call, Kind, Permit, Storage, reads::page_size};
use crate::backend::{Databases, Home, Place};
use crate::model::{Error, Millis, Readable, Result, limits};
use crate::sync::MAX_AGE;
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

/// Where a read of the feed begins. `After` holds a resume token.
pub enum FeedStart {
    Oldest,
    /// Returns no changes, only the token for those to come.
    Latest,
    After(String),
}

/// What happened to a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChangeKind {
    /// It was written, by a put, a patch or an increment.
    Put,
    /// It was deleted.
    Delete,
    /// It expired.
    Expire,
}

#[derive(Serialize, ToSchema)]
pub struct Change {
    #[serde(rename = "type")]
    pub kind: ChangeKind,
    pub key: String,
    pub revision: u64,
    #[schema(value_type = String, format = DateTime)]
    pub at: Millis,
    /// Continues after this change.
    #[serde(skip)]
    pub token: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChangePage {
    pub items: Vec<Change>,
    pub resume_token: String,
    #[serde(skip)]
    pub end: FeedEnd,
}

/// Where a page of the feed has ended.
pub struct FeedEnd {
    databases: Arc<Databases>,
    home: Home,
    space: Readable,
    place: Place,
}

impl FeedEnd {
    /// Waits until reading on would give a change or a refusal, or until `deadline`. It may end early.
    pub async fn wait(&self, deadline: Option<Millis>) {
        let moved_on = async {
            self.databases.until_outdated(&self.home).await;
            // By then the host has read the install again, from the newer copy.
            tokio::time::sleep(MAX_AGE).await;
        };
        tokio::select! {
            () = self.home.database.watcher.wait(&self.space, self.place, deadline) => {}
            () = moved_on => {}
        }
    }
}

impl Storage {
    pub(crate) async fn changes(
        &self,
        namespace: &str,
        start: FeedStart,
        limit: Option<u64>,
    ) -> Result<ChangePage> {
        self.run(Call::new("changes", Kind::Read, &[namespace]), |permit| async move {
            let space = permit.read(namespace)?;
            let limit = page_size(limit, limits::DEFAULT_FEED_ITEMS, limits::FEED_ITEMS)?;
            Box::pin(permit.read_feed(&self.services.databases, &space, start, limit)).await
        })
        .await
    }
}

impl Permit {
    async fn read_feed(
        &self,
        databases: &Arc<Databases>,
        space: &Readable,
        start: FeedStart,
        limit: u64,
    ) -> Result<ChangePage> {
        let (database, tenant) = (self.database(), space.store.tenant);
        let feed = Owner::new(&[b"feed", &space.scope.to_be_bytes()]);
        let token = |Place { position, stamp }| {
            feed.seal([position, stamp].map(i64::to_be_bytes).as_flattened())
        };
        let resumed = match &start {
            FeedStart::After(text) => Some(read_token(&feed, text)?),
            FeedStart::Oldest | FeedStart::Latest => None,
        };
        // Followers hear of an expiry when they next ask, whatever the sweeper is doing.
        database.cleaner.remove_expired_briefly(space).await?;
        let mut journal = database.snapshot_for(tenant).await?;
        let kept = journal.kept(space).await?;
        let after = match (resumed, start) {
            (Some(place), _) => journal.place_at(space, &kept, place.position).await?,
            (None, FeedStart::Latest) => journal.place_at(space, &kept, kept.head).await?,
            (None, _) => kept.start,
        };
        let rows = journal.changes(space, after.position, limit).await?;
        journal.commit().await?;
        if let Some(place) = resumed {
            if place.position < kept.start.position {
                let why =
                    "is older than the journal keeps; take a new token, then list the namespace";
                return Err(refuse("expired", why));
            }
            if place.position > kept.head || after != place {
                let why =
                    "follows changes that this database does not have; it may have been restored";
                return Err(refuse("foreign", why));
            }
        }
        let place = rows.last().map_or(after, |last| last.place);
        let end = FeedEnd {
            databases: databases.clone(),
            home: self.install.home.clone(),
            space: space.clone(),
            place,
        };
        let items = rows.into_iter().map(|row| Change {
            kind: match row.action.as_str() {
                "delete" => ChangeKind::Delete,
                "expire" => ChangeKind::Expire,
                _ => ChangeKind::Put,
            },
            token: token(row.place),
            key: row.key,
            revision: row.revision,
            at: row.at,
        });
        Ok(ChangePage { items: items.collect(), resume_token: token(place), end })
    }
}

fn refuse(reason: &str, why: &str) -> Error {
    Error::invalid("resumeToken", format!("resumeToken {why}")).with("reason", reason)
}

fn read_token(feed: &Owner, text: &str) -> Result<Place> {
    let numbers = |bytes: Vec<u8>| match bytes.as_chunks() {
        (&[position, stamp], []) => {
            Ok(Place { position: i64::from_be_bytes(position), stamp: i64::from_be_bytes(stamp) })
        }
        _ => Err(Unusable::Malformed),
    };
    feed.open(text).and_then(numbers).map_err(|why| match why {
        Unusable::Malformed => {
            refuse("malformed", "is malformed; pass it exactly as it was returned")
        }
        Unusable::Foreign => refuse("foreign", "belongs to another install or namespace"),
    })
}
