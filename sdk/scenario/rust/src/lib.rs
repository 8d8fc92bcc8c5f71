//! On a fresh install, `POST /scenario` must answer with expected.json.

use alga_storage::fetch::Fetch;
use alga_storage::http::{Request, Response};
use alga_storage::{
    Change, ChangeKind, Error, ErrorCode, Increment, Index, ListOptions, Namespace, Outcome,
    QueryOptions, RangeOptions, Result, Transaction, Write, usage,
};
use alga_storage::{Job, JobError, Queue, Upgrade};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Default, Serialize, Deserialize)]
struct Doc {
    title: String,
    pages: u32,
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    customer: String,
    due: u64,
    number: u64,
}

const DOCS: Namespace<Doc> = Namespace::new("docs");
const NUMBERS: Namespace<i64> = Namespace::new("numbers");
const NOTES: Namespace<i64> = Namespace::new("notes");
const TICKETS: Namespace<Ticket> = Namespace::new("tickets");
const BY_DUE: Index<Ticket> = Index::new(TICKETS, "by-due");
const SECRETS: Namespace<String> = Namespace::new("secrets");
const QUOTES: Namespace<Value> = Namespace::new("quotes");

alga_storage::export_handler!(handle);

const ADDITIONS: Queue<i64> = Queue::new("add");
const MIGRATIONS: Queue<Upgrade> = Queue::new("migrate");

fn migrate(job: Job<Upgrade>) -> Result<(), JobError> {
    let doubled = |old: Value, _: &str| Ok(old.as_i64().map(|it| it * 2));
    MIGRATIONS.rewrite(&job, Namespace::<i64>::new("numbers"), doubled)?;
    Ok(())
}

fn add(job: Job<i64>) -> Result<(), JobError> {
    if job.payload < 0 {
        return Err(JobError::retry_after(3600, "no debts"));
    }
    Transaction::new()
        .increment(Namespace::<i64>::new("numbers"), "sum", job.payload)
        .finish()
        .commit()?;
    Ok(())
}

fn handle(request: Request) -> Result<Response> {
    if let Some(answer) =
        ADDITIONS.handle(&request, add).or_else(|| MIGRATIONS.handle(&request, migrate))
    {
        return Ok(answer);
    }
    match (request.method.as_str(), request.path.as_str()) {
        ("POST", "/scenario") => Response::json(200, &scenario()?),
        ("POST", "/bump") => {
            let bumped = NOTES.update("contended", |count| Ok(count.unwrap_or(0) + 1))?;
            Response::json(200, &bumped.value)
        }
        ("POST", "/masked") => {
            let matches = BY_DUE.scan(QueryOptions::default())?;
            let page = BY_DUE.query(&QueryOptions::default())?;
            let (masked, found) = (matches.masked(), matches.count());
            let all = RangeOptions {
                key_prefix: Some(String::new()),
                skip_masked: true,
                ..RangeOptions::default()
            };
            Response::json(200, &json!([page.masked, masked, found, TICKETS.delete_all(&all)?]))
        }
        ("POST", "/quote") => Response::json(200, &quote(&request.json::<String>()?)?),
        ("POST", "/relay") => {
            let (url, body): (String, String) = request.json()?;
            let answer = Fetch::post(url).body(body).send()?;
            Ok(Response { status: answer.status, headers: Vec::new(), body: answer.body })
        }
        ("GET", "/noop") => Ok(Response::empty(204)),
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}

/// Asks a service with the stored key, at most once a minute.
fn quote(url: &str) -> Result<Value> {
    if let Some(cached) = QUOTES.get("latest")? {
        return Ok(cached.value);
    }
    let key = SECRETS.get("api-key")?.map(|entry| entry.value).unwrap_or_default();
    let answer = Fetch::post(url)
        .header("authorization", format!("Bearer {key}"))
        .json(&json!({ "symbol": "ALGA" }))?
        .send()?;
    let quote = json!({ "type": answer.header("Content-Type"), "body": answer.json::<Value>()? });
    QUOTES.write(Write::new("latest", &quote).ttl_seconds(60))?;
    Ok(quote)
}

fn scenario() -> Result<Value> {
    let mut report = json!({});

    let doc = Doc { title: "Café ☕".into(), pages: 1 };
    let write = Write::new("guide", &doc).metadata(json!({ "lang": "fr" }));
    report["put"] = json!(DOCS.write(write.ttl_seconds(3600).if_revision(0))?.revision);
    report["get"] = json!(DOCS.get("guide")?.map(|entry| entry.value));
    report["absent"] = json!(DOCS.get("missing")?.is_none());

    DOCS.update("guide", |old| Ok(Doc { pages: 2, ..old.unwrap_or_default() }))?;
    report["update"] = json!(DOCS.get("guide")?.map(|entry| json!({
        "revision": entry.revision,
        "pages": entry.value.pages,
        "metadata": entry.metadata,
        "expires": entry.ttl_expires_at.is_some(),
    })));

    // The first attempt loses a race with itself.
    let mut calls = 0;
    let raced = NOTES.update("raced", |count| {
        calls += 1;
        if calls == 1 {
            NOTES.put("raced", &10)?;
        }
        Ok(count.unwrap_or(0) + 1)
    })?;
    report["retry"] = json!({ "calls": calls, "value": raced.value });
    report["patch"] = json!(DOCS.patch("guide", &json!({ "pages": 3 }), Some(2))?.value);

    let mut written = 0;
    for batch in Vec::from_iter(0..60).chunks(20) {
        let writes = batch.iter().map(|n| Write::new(format!("n{n:02}"), n));
        written += NUMBERS.bulk_put(writes)?.len();
    }
    report["bulkPut"] = json!(written);

    let page =
        NUMBERS.list(&ListOptions { limit: Some(2), reverse: true, ..ListOptions::default() })?;
    let keys: Vec<_> = page.items.iter().map(|item| &item.key).collect();
    report["page"] = json!({ "keys": keys, "more": page.next_cursor.is_some() });

    let options = ListOptions {
        key_prefix: Some("n".into()),
        limit: Some(7),
        include_values: true,
        ..ListOptions::default()
    };
    let items = NUMBERS.scan(options).collect::<Result<Vec<_>>>()?;
    let sum: i64 = items.iter().filter_map(|item| item.value).sum();
    report["scan"] = json!({ "count": items.len(), "sum": sum });

    let many = NUMBERS.get_many(&["n07", "missing", "n03"])?.into_iter();
    report["getMany"] = many.map(|found| found.map(|entry| entry.value)).collect();
    report["increment"] = json!(NUMBERS.increment("n00", -5)?.value);
    NUMBERS.put("big", &((1 << 53) + 3))?;
    report["bigIncrement"] = json!(NUMBERS.increment("big", -2)?.value.to_string());
    NUMBERS.delete("big")?;
    report["deleted"] = json!(NUMBERS.get("big")?.is_none());

    let hit = |key| Increment::new(key, 1).ttl_seconds(90);
    let first = NOTES.increment_with(hit("hits").if_revision(0))?;
    let second = NOTES.increment_with(Increment::new("hits", -3).ttl_seconds(3600))?;
    Transaction::new().increment_with(NOTES, hit("batched")).commit()?;
    report["window"] = json!({
        "value": second.value,
        "expires": first.receipt.ttl_expires_at.is_some(),
        "prolonged": second.receipt.ttl_expires_at != first.receipt.ttl_expires_at,
        "inTransaction": NOTES.get("batched")?.is_some_and(|it| it.ttl_expires_at.is_some()),
        "stale": NOTES.increment_with(hit("hits").if_revision(1)).err().map(|error| error.code),
    });

    let token = DOCS.latest_token()?;
    let outcomes = Transaction::new()
        .check(DOCS, "guide", 3)
        .put(DOCS, "draft", &doc)
        .patch(DOCS, "guide", &json!({ "pages": 4 }), None)
        .delete(NUMBERS, "n01", None)
        .increment(NUMBERS, "n02", 10)
        .commit()?;
    report["transaction"] = outcomes.iter().map(describe).collect();

    DOCS.delete_if("draft", 1)?;
    let changes = DOCS.changes(Some(&token), None)?.items;
    report["changes"] = changes.iter().map(describe_change).collect();

    NUMBERS.put("n01", &1)?;
    let mut namespaces = usage()?.namespaces.into_iter();
    report["usage"] = json!(namespaces.find(|one| one.namespace == "numbers").map(|one| one.keys));

    if let Err(error) = DOCS.write(Write::new("guide", &doc).if_revision(1)) {
        let current = error.current_revision();
        report["stale"] =
            json!({ "code": error.code, "status": error.status(), "currentRevision": current });
    }
    let doomed = Transaction::new().check(DOCS, "guide", 0).put(NUMBERS, "never", &1);
    if let Err(error) = doomed.commit() {
        let absent = NUMBERS.get("never")?.is_none();
        report["rolledBack"] = json!({ "code": error.code, "absent": absent });
    }
    if let Err(error) = NUMBERS.bulk_put([Write::new("good", &1), Write::new("bad/key", &2)]) {
        let indexes: Vec<_> = error.failures().iter().map(|one| one.index).collect();
        report["bulkRefusal"] =
            json!({ "code": error.code, "status": error.status(), "indexes": indexes });
    }
    if let Err(error) = Namespace::<Value>::new("undeclared").get("key") {
        report["undeclared"] = json!({ "code": error.code, "status": error.status() });
    }
    report["queries"] = queries()?;
    report["ranges"] = ranges()?;
    Ok(report)
}

fn queries() -> Result<Value> {
    let ticket = |n: u64| Ticket {
        customer: ["acme", "globex"][n as usize % 2].into(),
        due: 20 - n,
        number: (1 << 53) + n,
    };
    for n in 0..10 {
        TICKETS.put(&format!("t{n}"), &ticket(n))?;
    }

    let page = BY_DUE.query(&QueryOptions {
        equals: vec![json!("acme")],
        from: Some(json!(14)),
        to: Some(json!(20)),
        limit: Some(2),
        reverse: true,
        ..QueryOptions::default()
    })?;
    let keys: Vec<_> = page.items.iter().map(|item| &item.key).collect();

    let mut dues = Vec::new();
    let options = QueryOptions {
        prefix: Some("glo".into()),
        limit: Some(2),
        include_values: true,
        ..QueryOptions::default()
    };
    for item in BY_DUE.scan(options)? {
        dues.push(item?.value.map(|ticket| ticket.due));
    }

    let exact = QueryOptions { equals: vec![json!(ticket(1).number)], ..QueryOptions::default() };
    let found = Index::new(TICKETS, "by-number").query(&exact)?.items;
    let details = TICKETS.put("copy", &ticket(1)).err().map(|it| it.details).unwrap_or_default();
    Ok(json!({
        "page": { "keys": keys, "more": page.next_cursor.is_some(), "masked": page.masked },
        "dues": dues,
        "bigNumber": found.iter().map(|item| &item.key).collect::<Vec<_>>(),
        "duplicate": { "reason": details["reason"], "index": details["index"] },
    }))
}

fn ranges() -> Result<Value> {
    let few = RangeOptions { limit: Some(4), ..RangeOptions::default() };
    let piece =
        NUMBERS.delete_range(&RangeOptions { key_prefix: Some("n1".into()), ..few.clone() })?;
    let (start_key, end_key) = (Some("n10".into()), Some("n50".into()));
    let rest = NUMBERS.delete_all(&RangeOptions { start_key, end_key, ..few })?;
    let unbounded = NUMBERS.delete_all(&RangeOptions::default()).err().map(|error| error.code);
    Ok(json!({ "piece": piece, "rest": rest, "unbounded": unbounded }))
}

fn describe(outcome: &Outcome) -> String {
    match outcome {
        Outcome::Put(receipt) => format!("put {}", receipt.revision),
        Outcome::Delete => "delete".into(),
        Outcome::Increment(counted) => format!("increment {}", counted.value),
        Outcome::Patch(patched) => format!("patch {}", patched.value["pages"]),
    }
}

fn describe_change(change: &Change) -> String {
    let kind = match change.kind {
        ChangeKind::Put => "put",
        ChangeKind::Delete => "delete",
        ChangeKind::Expire => "expire",
    };
    format!("{kind} {} {}", change.key, change.revision)
}

#[cfg(test)]
mod tests;
