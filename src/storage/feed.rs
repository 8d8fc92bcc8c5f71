//! The change feed.

use super::{
    Call, Kind, Storage,
    bookmark::{Owner, Unusable},
    reads::page_size,
};
use crate::model::{Error, Millis, Readable, Result, limits};
use serde::Serialize;
use utoipa::ToSchema;

pub enum FeedStart {
    Oldest,
    /// Returns no changes, only the token for those to come.
    Latest,
    After(String),
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ChangeKind {
    Put,
    Delete,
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
            Box::pin(self.read_feed(&space, start, limit)).await
        })
        .await
    }

    async fn read_feed(
        &self,
        space: &Readable,
        start: FeedStart,
        limit: u64,
    ) -> Result<ChangePage> {
        let (database, tenant) = (&self.services.database, space.store.tenant);
        let feed = Owner::new(&[b"feed", &space.scope.to_be_bytes()]);
        let token = |position: i64| feed.seal(&position.to_be_bytes());
        let resumed = match &start {
            FeedStart::After(text) => Some(read_token(&feed, text)?),
            FeedStart::Oldest | FeedStart::Latest => None,
        };
        // Followers hear of an expiry when they next ask, whatever the sweeper is doing.
        database.tidy(space).await?;
        let mut journal = database.snapshot_for(tenant).await?;
        let kept = journal.kept_positions(space).await?;
        let after = match start {
            FeedStart::Latest => *kept.end(),
            _ => resumed.unwrap_or(*kept.start()),
        };
        let rows = journal.changes(space, after, limit).await?;
        journal.commit().await?;
        if after < *kept.start() {
            let why = "is older than the journal keeps; take a new token, then list the namespace";
            return Err(refuse("expired", why));
        }
        if after > *kept.end() {
            return Err(refuse(
                "foreign",
                "is ahead of this database, which may have been restored",
            ));
        }
        let resume_token = token(rows.last().map_or(after, |last| last.position));
        let items = rows.into_iter().map(|row| Change {
            kind: match row.action.as_str() {
                "delete" => ChangeKind::Delete,
                "expire" => ChangeKind::Expire,
                _ => ChangeKind::Put,
            },
            token: token(row.position),
            key: row.key,
            revision: row.revision,
            at: row.at,
        });
        Ok(ChangePage { items: items.collect(), resume_token })
    }
}

fn refuse(reason: &str, why: &str) -> Error {
    Error::invalid("resumeToken", format!("resumeToken {why}")).with("reason", reason)
}

fn read_token(feed: &Owner, text: &str) -> Result<i64> {
    let position =
        |bytes: Vec<u8>| bytes.try_into().map(i64::from_be_bytes).or(Err(Unusable::Malformed));
    feed.open(text).and_then(position).map_err(|why| match why {
        Unusable::Malformed => {
            refuse("malformed", "is malformed; pass it exactly as it was returned")
        }
        Unusable::Foreign => refuse("foreign", "belongs to another install or namespace"),
    })
}
