//! The change feed as server-sent events.

use crate::http::App;
use crate::http::auth::{Accept, Caller};
use crate::model::limits::{DEFAULT_FEED_ITEMS, FEED_ITEMS};
use crate::model::{Error, ErrorCode, Result};
use crate::storage::{ChangePage, FeedStart, wire::requests::ChangesBody};
use axum::response::sse::{Event, KeepAlive};
use axum::response::{IntoResponse, Response, Sse};
use futures_util::{StreamExt, stream};
use http::{header::ACCEPT, request::Parts};
use serde_json::json;
use std::{convert::Infallible, sync::Arc, time::Duration};
use tokio::sync::OwnedSemaphorePermit;

pub const FOLLOWERS_PER_INSTALL: usize = 64;
const LAST_EVENT_ID: &str = "last-event-id";

/// Whether the request asks for an event stream instead of one page.
pub fn wanted(request: &Parts) -> bool {
    request
        .headers
        .get_all(ACCEPT)
        .iter()
        .any(|value| value.to_str().is_ok_and(|it| it.contains("text/event-stream")))
}

/// Only a stream resumes from `Last-Event-ID`; a page would silently start from the oldest change.
pub fn refuse_last_event_id(request: &Parts) -> Result<()> {
    if request.headers.get(LAST_EVENT_ID).is_none_or(|id| id.is_empty()) {
        return Ok(());
    }
    Err(Error::invalid("resumeToken", "Last-Event-ID needs Accept: text/event-stream")
        .hint("for one page, send it as resumeToken"))
}

/// One open event stream. It keeps its request, to authenticate it again before each read.
struct Follower {
    app: Arc<App>,
    request: Parts,
    caller: Caller,
    namespace: String,
    /// The last page that was read, without the changes that have been sent.
    page: ChangePage,
    /// Whether that page was full.
    behind: bool,
    _place: OwnedSemaphorePermit,
}

pub async fn follow(
    app: Arc<App>,
    request: Parts,
    caller: Caller,
    namespace: String,
    query: ChangesBody,
) -> Result<Response> {
    let _place = app.followers.of(caller.install).try_acquire_owned().map_err(|_| {
        Error::rate_limited(
            "this install has too many open event streams",
            Duration::from_millis(999),
        )
    })?;
    // A reconnecting browser repeats its first URL, so the header outranks the query.
    let last_seen = request.headers.get(LAST_EVENT_ID).filter(|id| !id.is_empty());
    let limit = query.limit;
    let start = last_seen.map_or_else(
        || query.into(),
        |id| FeedStart::After(String::from_utf8_lossy(id.as_bytes()).into()),
    );
    // The first page is read before answering, so that a refusal has its own status.
    let page = app.storage_of(&caller).changes(&namespace, start, limit).await?;
    let mut follower = Follower { app, request, caller, namespace, page, behind: false, _place };
    let mut opening = follower.take_events(limit.unwrap_or(DEFAULT_FEED_ITEMS));
    // Gives a client that has seen no change a place to resume from, and flushes the headers.
    opening.push(Event::default().comment("following").id(&follower.page.resume_token));
    let later = stream::unfold(Some(follower), async |follower| {
        let mut follower = follower?;
        let stopping = follower.app.stopping.clone();
        Some(match stopping.run_until_cancelled(follower.poll()).await? {
            Ok(events) => (events, Some(follower)),
            Err(error) => {
                (vec![Event::default().event("error").data(error.to_json().to_string())], None)
            }
        })
    });
    let events =
        stream::iter([opening]).chain(later).flat_map(stream::iter).map(Ok::<_, Infallible>);
    // A proxy that buffers or compresses the stream would hold events back.
    let unbuffered = [("cache-control", "no-cache, no-transform"), ("x-accel-buffering", "no")];
    Ok((unbuffered, Sse::new(events).keep_alive(KeepAlive::new())).into_response())
}

impl Follower {
    async fn poll(&mut self) -> Result<Vec<Event>> {
        if !std::mem::take(&mut self.behind) {
            self.page.end.wait(self.caller.expires_at).await;
        }
        self.app
            .authenticate(&self.request, &self.caller.install.to_string(), Accept::Bearer)
            .await?;
        let (storage, start) =
            (self.app.storage_of(&self.caller), FeedStart::After(self.page.resume_token.clone()));
        match storage.changes(&self.namespace, start, Some(FEED_ITEMS)).await {
            Err(error) if error.code() == ErrorCode::RateLimited => Ok(Vec::new()),
            page => {
                self.page = page?;
                Ok(self.take_events(FEED_ITEMS))
            }
        }
    }

    /// `limit` is the one with which the page was read.
    fn take_events(&mut self, limit: u64) -> Vec<Event> {
        let changes = std::mem::take(&mut self.page.items);
        self.behind = changes.len() as u64 == limit;
        changes
            .iter()
            .map(|it| Event::default().id(&it.token).data(json!(it).to_string()))
            .collect()
    }
}
