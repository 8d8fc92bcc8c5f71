//! Makes a request in the contract's JSON through the WIT, and answers in that JSON too, so that the
//! conformance suite can run through a real guest.

use crate::alga::storage::{
    atomic::{self, Action, Outcome},
    feed, history, indexes, jobs, quota, ranges, snapshot, store, totals,
    types::{Entry, Item, ListOptions, Receipt, StorageError, Write},
};
use serde_json::{Value, json, value::RawValue};
use std::collections::BTreeMap;

#[derive(serde::Deserialize)]
struct Fields(BTreeMap<String, Box<RawValue>>);

impl Fields {
    fn raw(&self, name: &str) -> Option<String> {
        self.0.get(name).map(|raw| raw.get().to_owned())
    }

    fn optional<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_str(&self.raw(name)?).unwrap()
    }

    fn get<T: serde::de::DeserializeOwned + Default>(&self, name: &str) -> T {
        self.optional(name).unwrap_or_default()
    }

    fn write(&self) -> Write {
        Write {
            key: or_unreadable(self.get("key")),
            value: self.raw("value").unwrap(),
            metadata: self.raw("metadata").filter(|text| text != "null"),
            ttl_seconds: self.optional("ttlSeconds"),
            if_revision: self.optional("ifRevision"),
        }
    }

    fn job(&self) -> jobs::NewJob {
        jobs::NewJob {
            queue: self.get("queue"),
            payload: self.raw("payload").unwrap(),
            delay_seconds: self.optional("delaySeconds"),
            key: self.optional("key"),
            group: self.optional("group"),
        }
    }

    fn range(&self) -> ranges::RangeOptions {
        ranges::RangeOptions {
            key_prefix: self.optional("keyPrefix"),
            start_key: self.optional("startKey"),
            end_key: self.optional("endKey"),
            limit: self.optional("limit"),
            skip_masked: self.get("skipMasked"),
        }
    }

    /// `None` for what the first release's functions can say, so that those are tested too.
    fn counter_update(&self, kind: &str) -> Option<atomic::CounterUpdate> {
        let update = atomic::CounterUpdate {
            namespace: self.get("namespace"),
            key: self.get("key"),
            by: self.get("by"),
            ttl_seconds: self.optional("ttlSeconds"),
            if_revision: self.optional("ifRevision"),
        };
        let has_options = update.ttl_seconds.is_some() || update.if_revision.is_some();
        (kind == "increment" && has_options).then_some(update)
    }

    fn step(&self) -> atomic::Step {
        let update = self.counter_update(&self.get::<String>("type"));
        update.map_or_else(|| atomic::Step::Mutation(self.mutation()), atomic::Step::Counter)
    }

    fn mutation(&self) -> atomic::Mutation {
        let (key, if_revision) = (self.get("key"), self.optional("ifRevision"));
        let action = match self.get::<String>("type").as_str() {
            "put" => Action::Put(self.write()),
            "delete" => Action::Delete(atomic::Deletion { key, if_revision }),
            "increment" => Action::Increment(atomic::Addition { key, by: self.get("by") }),
            _ => {
                Action::Patch(atomic::Merge { key, patch: self.raw("patch").unwrap(), if_revision })
            }
        };
        atomic::Mutation { namespace: self.get("namespace"), action }
    }
}

/// Makes of the text `<unreadable>` a string that traps the guest if the host reads it.
fn or_unreadable(text: String) -> String {
    if !text.contains("<unreadable>") {
        return text;
    }
    // SAFETY: the string is only handed to the host, and dropped.
    unsafe { String::from_utf8_unchecked(vec![0xff]) }
}

fn item(it: Item) -> String {
    let plain = json!({
        "key": it.key, "revision": it.revision, "ttlExpiresAt": it.ttl_expires_at,
        "createdAt": it.created_at, "updatedAt": it.updated_at,
    });
    let raw = |name, text: Option<String>| {
        text.map(|text| format!("\"{name}\":{text},")).unwrap_or_default()
    };
    format!(
        "{{{}{}{}",
        raw("value", it.value),
        raw("metadata", it.metadata),
        &plain.to_string()[1..]
    )
}

fn receipt(
    Receipt { key, revision, ttl_expires_at, created_at, updated_at }: Receipt,
    value: Option<String>,
) -> String {
    item(Item { key, revision, value, metadata: None, ttl_expires_at, created_at, updated_at })
}

fn entry(
    Entry { key, revision, value, metadata, ttl_expires_at, created_at, updated_at }: Entry,
) -> String {
    item(Item {
        key,
        revision,
        value: Some(value),
        metadata: Some(metadata),
        ttl_expires_at,
        created_at,
        updated_at,
    })
}

fn outcome(outcome: Outcome) -> String {
    match outcome {
        Outcome::Put(written) => receipt(written, None),
        Outcome::Delete => r#"{"type":"delete"}"#.into(),
        Outcome::Increment(it) => receipt(it.receipt, Some(it.value.to_string())),
        Outcome::Patch(it) => receipt(it.receipt, Some(it.value)),
    }
}

fn array<T>(items: Vec<T>, show: impl Fn(T) -> String) -> String {
    format!("[{}]", items.into_iter().map(show).collect::<Vec<_>>().join(","))
}

/// `ErrorCode::NotFound` becomes `NOT_FOUND`.
fn screaming(name: impl std::fmt::Debug) -> String {
    let name = format!("{name:?}");
    let letters = name.rsplit("::").next().unwrap().chars();
    let words: String =
        letters.flat_map(|it| [it.is_uppercase().then_some('_'), Some(it)]).flatten().collect();
    words[1..].to_uppercase()
}

pub fn run(request: &str) -> String {
    answer(call(&serde_json::from_str(request).unwrap()))
}

/// Puts text that need not be JSON.
pub fn put_text(value: String) -> String {
    let write =
        Write { key: "k".into(), value, metadata: None, ttl_seconds: None, if_revision: None };
    answer(store::put("data", &write).map(|written| receipt(written, None)))
}

/// Removes a whole range within one invocation, and says how many records each call took.
pub fn delete_all(request: &str) -> String {
    let (fields, mut pieces): (Fields, _) = (serde_json::from_str(request).unwrap(), Vec::new());
    loop {
        let removal = ranges::delete_range("data", &fields.range()).unwrap();
        pieces.push(removal.deleted);
        if !removal.more {
            return json!(pieces).to_string();
        }
    }
}

fn answer(result: Result<String, StorageError>) -> String {
    result.unwrap_or_else(|error| {
        let details: Value = serde_json::from_str(error.details.as_deref().unwrap_or("{}")).unwrap();
        json!({"error": {"code": screaming(error.code), "message": error.message, "details": details}}).to_string()
    })
}

fn call(it: &Fields) -> Result<String, StorageError> {
    let (namespace, key): (String, String) = (it.get("namespace"), it.get("key"));
    let (guard, list) = (it.optional("ifRevision"), |name| it.get::<Vec<Fields>>(name));
    Ok(match it.get::<String>("operation").as_str() {
        "put" => receipt(store::put(&namespace, &it.write())?, None),
        "get" if it.raw("at").is_some() => {
            entry(history::get_at(&namespace, &key, &it.get::<String>("at"))?)
        }
        "totals" => {
            let equals = it.get::<Vec<Box<RawValue>>>("equals");
            let equals = Vec::from_iter(equals.iter().map(|it| it.get().to_owned()));
            let (name, cursor): (String, Option<String>) = (it.get("name"), it.optional("cursor"));
            let page = totals::groups(
                &namespace,
                &name,
                &equals,
                cursor.as_deref(),
                it.optional("limit"),
            )?;
            let items = array(page.items, |totals::Group { group, count, sums }| {
                let [group, sums] = [group, sums].map(|it| it.join(","));
                format!(r#"{{"group":[{group}],"count":{count},"sums":[{sums}]}}"#)
            });
            format!(r#"{{"items":{items},"nextCursor":{}}}"#, json!(page.next_cursor))
        }
        "history" => {
            let cursor: Option<String> = it.optional("cursor");
            let page =
                history::revisions(&namespace, &key, cursor.as_deref(), it.optional("limit"))?;
            let items = page.items.into_iter().map(|it| {
                let mut item: Value = serde_json::from_str(&entry(it.entry)).unwrap();
                (item["endedAt"], item["removed"]) = (it.ended_at.into(), it.removed.into());
                item
            });
            let items = Value::from_iter(items);
            json!({"items": items, "nextCursor": page.next_cursor, "since": page.since}).to_string()
        }
        "get" => entry(store::get(&namespace, &key, guard)?),
        "delete" => store::delete(&namespace, &key, guard).map(|()| "null".into())?,
        "bulkPut" => {
            let receipts = store::bulk_put(
                &namespace,
                &list("items").iter().map(Fields::write).collect::<Vec<_>>(),
            )?;
            format!(r#"{{"items":{}}}"#, array(receipts, |it| receipt(it, None)))
        }
        "list" => {
            let options = ListOptions {
                cursor: it.optional("cursor"),
                limit: it.optional("limit"),
                key_prefix: it.optional("keyPrefix"),
                start_key: it.optional("startKey"),
                end_key: it.optional("endKey"),
                metadata_filter: it.raw("metadataFilter").filter(|text| text != "null"),
                include_values: it.get("includeValues"),
                include_metadata: it.get("includeMetadata"),
                reverse: it.get("reverse"),
                skip_masked: it.get("skipMasked"),
            };
            let page = store::list(&namespace, &options)?;
            format!(
                r#"{{"items":{},"nextCursor":{}}}"#,
                array(page.items, item),
                json!(page.next_cursor)
            )
        }
        "query" => {
            let equals: Vec<Box<RawValue>> = it.get("equals");
            let options = indexes::QueryOptions {
                index: it.get("index"),
                equals: equals.iter().map(|value| or_unreadable(value.get().into())).collect(),
                from: it.raw("from"),
                to: it.raw("to"),
                prefix: it.optional("prefix"),
                cursor: it.optional("cursor"),
                limit: it.optional("limit"),
                include_values: it.get("includeValues"),
                include_metadata: it.get("includeMetadata"),
                reverse: it.get("reverse"),
            };
            let page = indexes::query(&namespace, &options)?;
            let (items, cursor) = (array(page.items, item), json!(page.next_cursor));
            format!(r#"{{"items":{items},"nextCursor":{cursor},"masked":{}}}"#, page.masked)
        }
        "deleteRange" => {
            let removal = ranges::delete_range(&namespace, &it.range())?;
            json!({"deleted": removal.deleted, "more": removal.more}).to_string()
        }
        "getMany" => {
            let keys = it.get::<Vec<String>>("keys").into_iter().map(or_unreadable);
            let found = snapshot::get_many(&namespace, &Vec::from_iter(keys))?;
            format!(r#"{{"items":{}}}"#, array(found, |it| it.map_or("null".into(), entry)))
        }
        "increment" => outcome(Outcome::Increment(match it.counter_update("increment") {
            Some(update) => atomic::update_counter(&update)?,
            None => atomic::increment(&namespace, &key, it.get("by"))?,
        })),
        "patch" => outcome(Outcome::Patch(atomic::patch(
            &namespace,
            &key,
            &it.raw("patch").unwrap(),
            guard,
        )?)),
        "commit" => {
            let check = |it: &Fields| atomic::Check {
                namespace: it.get("namespace"),
                key: or_unreadable(it.get("key")),
                if_revision: it.get("ifRevision"),
            };
            let checks: Vec<_> = list("checks").iter().map(check).collect();
            let is = |it: &Fields, kind: &str| it.get::<String>("type") == kind;
            let (of_jobs, mutations): (Vec<_>, Vec<_>) =
                list("mutations").into_iter().partition(|it| is(it, "enqueue") || is(it, "finish"));
            let steps: Vec<_> = mutations.iter().map(Fields::step).collect();
            if !of_jobs.is_empty() {
                let new =
                    Vec::from_iter(of_jobs.iter().filter(|it| is(it, "enqueue")).map(Fields::job));
                let done = jobs::commit_jobs(&checks, &steps, &new, new.len() < of_jobs.len())?;
                let ids = done.job_ids.into_iter().map(|id| json!({"jobId": id}).to_string());
                let results = Vec::from_iter(done.outcomes.into_iter().map(outcome).chain(ids));
                return Ok(format!(r#"{{"results":[{}]}}"#, results.join(",")));
            }
            let outcomes = if steps.iter().any(|it| matches!(it, atomic::Step::Counter(_))) {
                atomic::commit_steps(&checks, &steps)?
            } else {
                atomic::commit(&checks, &Vec::from_iter(mutations.iter().map(Fields::mutation)))?
            };
            format!(r#"{{"results":{}}}"#, array(outcomes, outcome))
        }
        "enqueue" => json!({"jobId": jobs::enqueue(&it.job())?}).to_string(),
        "cancelJob" => jobs::cancel_job(&it.get::<String>("jobId")).map(|()| "null".into())?,
        "getJob" => {
            let job = jobs::get_job(&it.get::<String>("jobId"))?;
            let (state, payload) = (
                screaming(job.state).to_lowercase(),
                serde_json::from_str::<Value>(&job.payload).unwrap(),
            );
            json!({"queue": job.queue, "state": state, "attempts": job.attempts, "payload": payload, "key": job.key}).to_string()
        }
        "changes" if it.get("latest") => {
            json!({"items": [], "resumeToken": feed::latest_token(&namespace)?}).to_string()
        }
        "changes" => {
            let page = feed::changes(
                &namespace,
                it.optional::<String>("resumeToken").as_deref(),
                it.optional("limit"),
            )?;
            let change = |it: feed::Change| json!({"type": screaming(it.kind).to_lowercase(), "key": it.key, "revision": it.revision, "at": it.at});
            json!({"items": page.items.into_iter().map(change).collect::<Value>(), "resumeToken": page.resume_token}).to_string()
        }
        _ => {
            let usage = quota::usage()?;
            let namespaces = usage.namespaces.into_iter().map(|it| {
                json!({"namespace": it.namespace, "keys": it.keys, "maxKeys": it.max_keys, "bytes": it.bytes, "maxBytes": it.max_bytes})
            });
            json!({"keys": usage.keys, "bytes": usage.bytes, "maxBytes": usage.max_bytes, "namespaces": namespaces.collect::<Value>()}).to_string()
        }
    })
}
