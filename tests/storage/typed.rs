//! The library's typed calls. They hold no rule, so these tests only show that each option and each
//! answer passes through, and read what was written through the JSON door.

use crate::support::*;
use alga_host::{ErrorCode, Result, Storage, typed::*};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Ticket {
    customer: String,
    due: u64,
}

fn ticket(customer: &str, due: u64) -> Ticket {
    Ticket { customer: customer.into(), due }
}

async fn storage_of(ext: &Ext) -> Storage {
    ext.host.storage(ext.id, "typed-request").await.unwrap()
}

async fn indexed() -> (Ext, Storage, Namespace<Ticket>) {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::indexed(None)).await;
    let storage = storage_of(&ext).await;
    let tickets = storage.namespace("data");
    (ext, storage, tickets)
}

/// Puts `t0` to `t5`. The even ones are acme's, and each is due sooner than the one before.
async fn fill(tickets: &Namespace<Ticket>) -> Result<Vec<Receipt>> {
    let values: Vec<_> =
        (0..6).map(|n| ticket(["acme", "globex"][n as usize % 2], 9 - n)).collect();
    let writes = values
        .iter()
        .enumerate()
        .map(|(n, value)| Write::new(format!("t{n}"), value).metadata(&json!({"late": n >= 4})));
    tickets.bulk_put(writes.collect()).await
}

#[track_caller]
fn refusal<T: std::fmt::Debug>(result: Result<T>) -> ErrorCode {
    result.unwrap_err().code()
}

fn keys<T>(entries: &[Entry<T>]) -> Vec<&str> {
    entries.iter().map(|entry| entry.key.as_str()).collect()
}

#[tokio::test]
async fn one_record_is_written_read_patched_and_deleted() -> Result<()> {
    let (ext, _, tickets) = indexed().await;
    assert_eq!(tickets.get("k").await?, None);
    let value = ticket("acme", u64::MAX);
    let write =
        || Write::new("k", &value).metadata(&json!({"a": 1})).ttl_seconds(90).if_revision(0);
    let receipt = tickets.write(write()).await?;
    assert_eq!(receipt.expires_at, Some(receipt.updated_at + Duration::from_secs(90)));
    assert_eq!(refusal(tickets.write(write()).await), ErrorCode::RevisionMismatch);
    assert_eq!(ext.get_text("k").await, r#"{"customer":"acme","due":18446744073709551615}"#);
    mentions(ext.cli("audit ID --key k").await, &["typed-request"]);

    let entry = tickets.get("k").await?.unwrap();
    let created: jiff::Timestamp =
        ext.get("k").await["createdAt"].as_str().unwrap().parse().unwrap();
    assert_eq!(
        entry.created_at,
        std::time::UNIX_EPOCH + Duration::from_millis(created.as_millisecond() as u64)
    );
    assert_eq!((entry.value, entry.metadata), (value, json!({"a": 1})));
    assert_eq!((entry.revision, entry.expires_at), (1, receipt.expires_at));

    let sooner = json!({"due": 3});
    assert_eq!(refusal(tickets.patch("k", &sooner, Some(2)).await), ErrorCode::RevisionMismatch);
    let patched = tickets.patch("k", &sooner, Some(1)).await?;
    assert_eq!((patched.value, patched.receipt.revision), (ticket("acme", 3), 2));
    assert_eq!(tickets.put("k", &ticket("acme", 4)).await?.expires_at, None);

    assert_eq!(refusal(tickets.delete_if("k", 2).await), ErrorCode::RevisionMismatch);
    tickets.delete_if("k", 3).await?;
    tickets.delete("k").await?;
    refused(ext.get("k").await, "NOT_FOUND");
    Ok(())
}

#[tokio::test]
async fn many_records_are_listed_queried_and_removed() -> Result<()> {
    let (ext, storage, tickets) = indexed().await;
    assert_eq!(fill(&tickets).await?.len(), 6);
    let found = tickets.get_many(&["t1", "none", "t0"]).await?;
    let dues: Vec<_> = found.into_iter().map(|it| it.map(|it| it.value.due)).collect();
    assert_eq!(dues, [Some(8), None, Some(9)]);

    let listing = Listing::new().start_key("t1").end_key("t5").reverse().limit(3);
    let first = tickets.list(listing.clone()).await?;
    assert_eq!(
        (keys(&first.items), &first.items[0].value),
        (vec!["t4", "t3", "t2"], &ticket("acme", 5))
    );
    let last = tickets.keys(listing.cursor(first.next_cursor)).await?;
    assert_eq!((last.items, last.next_cursor), (vec!["t1".to_owned()], None));
    let late = Listing::new().metadata_filter(&json!({"late": true}));
    assert_eq!(tickets.keys(late).await?.items, ["t4", "t5"]);
    assert_eq!(tickets.keys(Listing::new().key_prefix("t2")).await?.items, ["t2"]);

    let query = Query::new("by-due").equals("acme").from(6).limit(1);
    let first = tickets.query(query.clone()).await?;
    assert_eq!((keys(&first.items), first.masked), (vec!["t2"], false));
    assert_eq!(keys(&tickets.query(query.cursor(first.next_cursor)).await?.items), ["t0"]);
    let soon = Query::new("by-due").equals("acme").to(9).reverse();
    assert_eq!(keys(&tickets.query(soon).await?.items), ["t2", "t4"]);

    ext.mask("t3").await;
    let others = tickets.query(Query::new("by-due").prefix("glo")).await?;
    assert_eq!((keys(&others.items), others.masked), (vec!["t5", "t1"], true));
    assert_eq!(refusal(tickets.list(Listing::new()).await), ErrorCode::Masked);
    assert_eq!(tickets.list(Listing::new().skip_masked()).await?.items.len(), 5);

    assert_eq!(refusal(tickets.delete_range(KeyRange::new()).await), ErrorCode::ValidationFailed);
    let range = KeyRange::new().start_key("t1").end_key("t5").limit(2).skip_masked();
    for expected in [(2, true), (1, false)] {
        let removal = tickets.delete_range(range.clone()).await?;
        assert_eq!((removal.deleted, removal.more), expected);
    }
    assert_eq!(tickets.delete_range(KeyRange::new().key_prefix("t5")).await?.deleted, 1);
    let usage = storage.usage().await?;
    assert_eq!((json!(usage.keys), json!(usage.bytes)), ext.usage().await);
    let data = usage.namespaces.iter().find(|it| it.namespace == "data").unwrap();
    assert_eq!((data.keys, data.max_keys, usage.max_bytes), (2, 5120, 256 << 20));
    Ok(())
}

#[tokio::test]
async fn a_transaction_is_all_or_nothing_and_the_feed_follows() -> Result<()> {
    let (ext, storage, tickets) = indexed().await;
    fill(&tickets).await?;
    let token = tickets.latest_token().await?;
    let transaction = |seen| {
        Transaction::new(&storage)
            .check("data", "t0", seen)
            .put("data", "new", &ticket("acme", 1))
            .delete("data", "t1", Some(1))
            .patch("data", "t2", &json!({"due": 2}), None)
            .increment("other", "count", 5)
    };
    assert_eq!(refusal(transaction(7).commit().await), ErrorCode::RevisionMismatch);
    refused(ext.get("new").await, "NOT_FOUND");
    // Spawned, since an embedder's server needs these futures to be `Send`.
    let outcomes = tokio::spawn(transaction(1).commit()).await.unwrap()?;
    let [
        Outcome::Put(put),
        Outcome::Deleted,
        Outcome::Patched(patched),
        Outcome::Incremented(count),
    ] = &outcomes[..]
    else {
        panic!("{outcomes:?}")
    };
    assert_eq!(
        (put.revision, &*patched.value, count.value),
        (1, r#"{"customer":"acme","due":2}"#, 5)
    );

    let (counts, hit) = (storage.namespace::<i64>("other"), Increment::new("hits", 2));
    assert_eq!(counts.increment("count", -1).await?.value, 4);
    let first = hit.ttl_seconds(60).if_revision(0);
    assert!(counts.increment_with(first.clone()).await?.receipt.expires_at.is_some());
    assert_eq!(refusal(counts.increment_with(first).await), ErrorCode::RevisionMismatch);

    let changes = tickets.changes(Some(&token), Some(2)).await?;
    let told: Vec<_> = changes.items.iter().map(|it| (it.kind, it.key.as_str())).collect();
    assert_eq!(told, [(ChangeKind::Put, "new"), (ChangeKind::Delete, "t1")]);
    assert_eq!(tickets.changes(Some(&changes.resume_token), None).await?.items[0].revision, 2);
    assert_eq!(tickets.changes(None, None).await?.items.len(), 9);

    let every_kind_of_call = async move {
        fill(&tickets).await?;
        tickets.put("k", &ticket("acme", 1)).await?;
        tickets.patch("k", &json!({}), None).await?;
        tickets.list(Listing::new()).await?;
        tickets.query(Query::new("by-due")).await?;
        tickets.get("k").await
    };
    assert_eq!(tokio::spawn(every_kind_of_call).await.unwrap()?.unwrap().revision, 2);
    Ok(())
}

#[tokio::test]
async fn what_does_not_fit_is_named_and_no_secret_is_quoted() -> Result<()> {
    let (ext, storage, tickets) = indexed().await;
    let exact = r#"{"z":1.50,"a":123456789012345678901234567890}"#;
    let raw = storage.namespace::<Box<RawValue>>("data");
    raw.put("odd", &RawValue::from_string(exact.into()).unwrap()).await?;
    assert_eq!(raw.get("odd").await?.unwrap().value.get(), exact);
    let error = tickets.list(Listing::new()).await.unwrap_err();
    assert_eq!(*error.details(), json!({"reason": "wrong-type", "key": "odd", "retryable": false}));
    mentions(error, &["\"odd\"", "Ticket", "missing field `customer`"]);
    mentions(tickets.patch("odd", &json!({"b": 1}), None).await.unwrap_err(), &["was written"]);

    let unwritable = BTreeMap::from([((1, 2), 3)]);
    let commit = Transaction::new(&storage).put("data", "good", &1).put("data", "bad", &unwritable);
    mentions(
        commit.commit().await.unwrap_err(),
        &["mutations[1]: value cannot be written as JSON"],
    );
    refused(ext.get("good").await, "NOT_FOUND");
    assert_eq!(refusal(storage.namespace("readonly").put("k", &1).await), ErrorCode::Unauthorized);

    let secret = Ext::secret(&ext.db).await;
    let storage = storage_of(&secret).await;
    storage.namespace("data").put("api-key", &"hunter2").await?;
    assert_eq!(storage.namespace::<String>("data").get("api-key").await?.unwrap().value, "hunter2");
    let error = format!("{:?}", storage.namespace::<u32>("data").get("api-key").await.unwrap_err());
    assert!(error.contains("wrong-type") && !error.contains("hunter2"), "{error}");

    ext.cli("uninstall ID --purge").await;
    one_second().await;
    assert!(tickets.get("none").await.is_err(), "a purged install passed for an empty one");
    Ok(())
}
