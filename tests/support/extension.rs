//! An install that can be reached through any door.

use super::{Db, Folder, Server, Value, column, guest, json, merged, ok};
use alga_host::Host;
use serde_json::value::RawValue;
use std::{collections::BTreeMap, path::Path, sync::Arc};
use uuid::Uuid;

/// How an [`Ext`] makes its storage calls: directly, through the probe guest, or over HTTP.
#[derive(Clone, Copy, PartialEq)]
pub enum Door {
    Library,
    Guest,
    Rest,
}

/// An install under test. Its storage calls return the contract's JSON, errors included, whichever
/// door they take.
#[derive(Clone)]
pub struct Ext {
    pub db: Db,
    pub host: Host,
    pub tenant: Uuid,
    pub id: Uuid,
    pub door: Door,
    pub rest: Option<(Arc<Server>, String)>,
    /// The id that the library's calls are made under.
    pub request: String,
}

impl Ext {
    /// The standard extension, for a new tenant.
    pub async fn new(db: &Db, door: Door) -> Self {
        Self::with_probe(db, door, Folder::standard).await
    }

    /// The folder is given the probe as its component, if the door needs one.
    pub async fn with_probe(db: &Db, door: Door, folder: fn(Option<&[u8]>) -> Folder) -> Self {
        let wasm = (door == Door::Guest).then(|| guest("probe"));
        Self::of(db, door, &folder(wasm.as_deref())).await
    }

    /// The standard extension with every namespace secret.
    pub async fn secret(db: &Db) -> Self {
        Self::of(db, Door::Library, &Folder::standard(None).all_secret()).await
    }

    pub async fn of(db: &Db, door: Door, folder: &Folder) -> Self {
        Self::at(db, door, folder.path()).await
    }

    pub async fn at(db: &Db, door: Door, folder: &Path) -> Self {
        let host = db.host().await;
        let tenant = host.create_tenant(&format!("tenant-{}", Uuid::new_v4())).await.unwrap();
        let id = host.install(tenant, folder).await.unwrap();
        let mut ext =
            Self { db: db.clone(), host, tenant, id, door, rest: None, request: "test".into() };
        if door == Door::Rest {
            ext.rest = Some((Arc::new(Server::start(db, "").await), ext.token("read,write").await));
        }
        ext
    }

    /// An install that the database holds already.
    pub async fn existing(db: &Db, tenant: Uuid, id: Uuid) -> Self {
        Self {
            db: db.clone(),
            host: db.host().await,
            tenant,
            id,
            door: Door::Library,
            rest: None,
            request: "test".into(),
        }
    }

    /// Another install of the standard extension for the same tenant.
    pub async fn sibling(&self) -> Self {
        Self { door: Door::Library, ..self.sibling_of(&Folder::standard(None)).await }
    }

    /// Another install for the same tenant, through the same host and door.
    pub async fn sibling_of(&self, folder: &Folder) -> Self {
        Self { id: self.host.install(self.tenant, folder.path()).await.unwrap(), ..self.clone() }
    }

    /// An install for a new tenant, through the same host.
    pub async fn neighbour(&self, folder: &Folder) -> Self {
        let tenant = self.host.create_tenant(&format!("tenant-{}", Uuid::new_v4())).await.unwrap();
        let id = self.host.install(tenant, folder.path()).await.unwrap();
        Self { tenant, id, door: Door::Library, ..self.clone() }
    }

    /// The same install through a host with its own pool and queues, as another process has.
    pub async fn elsewhere(&self) -> Self {
        Self { host: self.db.host().await, ..self.clone() }
    }

    pub async fn token(&self, access: &str) -> String {
        self.cli(&format!("token create --install ID --access {access}")).await["token"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// Runs the command line to success, with `ID` and `TENANT` standing for this install's.
    pub async fn cli(&self, line: &str) -> Value {
        self.db.ok(&self.fill(line)).await
    }

    pub async fn try_cli(&self, line: &str) -> Value {
        self.db.cli(&self.fill(line)).await
    }

    pub async fn printed(&self, line: &str) -> String {
        self.db.printed(&self.fill(line)).await
    }

    pub fn fill(&self, line: &str) -> String {
        let word = |word: &str| match word {
            "ID" => self.id.to_string(),
            "TENANT" => self.tenant.to_string(),
            _ => word.to_owned(),
        };
        line.split(' ').map(word).collect::<Vec<_>>().join(" ")
    }

    /// Restricts a key of namespace `data` under a new request, and returns the request's slug.
    pub async fn mask(&self, key: &str) -> String {
        let slug = format!("case-{}", Uuid::new_v4());
        self.cli(&format!("mask create {slug}")).await;
        let place = format!("--install ID --namespace data --key {key}");
        self.cli(&format!("mask set {slug} {place} --state restricted")).await;
        slug
    }

    pub async fn verify(&self) {
        self.cli("verify --tenant TENANT").await;
    }

    /// Adds so many rows to a table of namespace `data`, quicker than any call could. `columns` are
    /// pairs of a name and SQL for its value, in which `n` counts from 1. Counters are left wrong.
    pub async fn plant(&self, table: &str, rows: usize, columns: &[(&str, &str)]) {
        let (db, tenant) = (&self.db, self.db.of(self.tenant));
        let id = |id: Uuid| db.of(id).replace("tenant_id = ", "");
        let store = format!(
            "SELECT scope_id FROM alga.scopes WHERE {tenant} AND install_id = {}",
            id(self.id)
        );
        let store = db.sql(&store).await[0];
        let data = format!(
            "SELECT scope_id FROM alga.scopes WHERE {tenant} AND parent_id = {store} AND name = 'data'"
        );
        let (names, values): (Vec<_>, Vec<_>) = columns.iter().copied().unzip();
        db.sql(&format!(
            "INSERT INTO alga.{table} (tenant_id, scope_id, {}) \
             WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {rows}) \
             SELECT {}, {}, {} FROM numbers",
            names.join(", "), id(self.tenant), db.sql(&data).await[0], values.join(", "),
        ))
        .await;
    }

    /// Plants records under the keys `{prefix}1`, `{prefix}2` and so on.
    pub async fn plant_records(&self, prefix: &str, rows: usize, expires_at: &str) {
        let key = format!("'{prefix}' || n");
        let columns = [
            ("key", &*key),
            ("expires_at", expires_at),
            ("revision", "1"),
            ("created_at", "0"),
            ("updated_at", "0"),
            ("masked", "false"),
            ("value", "'1'"),
            ("metadata", "'{}'"),
            ("tags", "''"),
        ];
        self.plant("records", rows, &columns).await;
    }

    pub async fn age(&self, millis: i64) {
        self.db.age(self.tenant, millis).await;
    }

    pub async fn invoke(&self, path: &str, body: &str) -> Result<String, alga_host::Error> {
        let response = self
            .host
            .invoke(self.id, http::Request::post(path).body(body.to_owned().into()).unwrap())
            .await?;
        Ok(String::from_utf8(response.into_body().into()).unwrap())
    }

    /// Sends the contract's JSON, and returns the answer's text: `null` for a delete.
    pub async fn raw(&self, request: &str) -> String {
        let answer = match (self.door, &self.rest) {
            (Door::Guest, _) => self.invoke("/call", request).await,
            (Door::Rest, Some((server, token))) => {
                return self.over_rest(server, token, request).await;
            }
            _ => async { self.host.storage(self.id, &self.request).await?.call(request).await }
                .await
                .map(|it| it.unwrap_or("null".into())),
        };
        answer.unwrap_or_else(|error| {
            let cause = std::error::Error::source(&error).map(ToString::to_string);
            json!({"error": {"code": error.code().as_str(), "message": error.to_string(), "details": error.details(), "cause": cause}}).to_string()
        })
    }

    async fn over_rest(&self, server: &Server, token: &str, request: &str) -> String {
        let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(request).unwrap();
        let text = |raw: &RawValue| {
            serde_json::from_str(raw.get()).unwrap_or_else(|_| raw.get().to_owned())
        };
        let encode = |text: String| {
            percent_encoding::utf8_percent_encode(&text, percent_encoding::NON_ALPHANUMERIC)
                .to_string()
        };
        let mut take = |name| fields.remove(name).map(text).map(encode).unwrap_or_default();
        let (operation, namespace) = (take("operation"), take("namespace"));
        let key = if operation == "enqueue" { String::new() } else { take("key") };
        let (records, record) =
            (format!("{namespace}/records"), format!("{namespace}/records/{key}"));
        let (method, path) = match operation.as_str() {
            "get" => ("GET", record),
            "put" => ("PUT", record),
            "delete" => ("DELETE", record),
            "patch" => ("PATCH", record),
            "increment" => ("POST", format!("{record}/increment")),
            "history" => ("GET", format!("{record}/history")),
            "list" => ("GET", records),
            "bulkPut" => ("POST", records),
            "getMany" => ("POST", format!("{namespace}/get-many")),
            "query" => ("POST", format!("{namespace}/query")),
            "totals" => ("POST", format!("{namespace}/totals")),
            "deleteRange" => ("POST", format!("{namespace}/delete-range")),
            "changes" => ("GET", format!("{namespace}/changes")),
            "commit" => ("POST", operation),
            "enqueue" => ("POST", "jobs".into()),
            "getJob" => ("GET", "jobs".into()),
            "cancelJob" => ("DELETE", "jobs".into()),
            _ => ("GET", operation),
        };
        let path = format!("/api/ext-storage/install/{}/{path}", self.id);
        let request = if matches!(method, "GET" | "DELETE") {
            let given = fields.iter().filter(|(_, raw)| raw.get() != "null");
            let query: Vec<_> =
                given.map(|(name, raw)| format!("{name}={}", encode(text(raw)))).collect();
            server.request(method, &format!("{path}?{}", query.join("&")))
        } else {
            server.request(method, &path).body(serde_json::to_string(&fields).unwrap())
        };
        let answer = request.bearer_auth(token).send().await.unwrap().text().await.unwrap();
        if answer.is_empty() { "null".into() } else { answer }
    }

    /// Runs an operation; the namespace is `data` unless `fields` names another.
    pub async fn call(&self, operation: &str, fields: Value) -> Value {
        let request = merged(json!({"operation": operation, "namespace": "data"}), fields);
        serde_json::from_str(&self.raw(&request.to_string()).await).unwrap()
    }

    pub async fn put(&self, key: &str, value: impl Into<Value>) -> Value {
        self.put_with(key, json!({"value": value.into()})).await
    }

    pub async fn put_with(&self, key: &str, fields: Value) -> Value {
        self.call("put", merged(json!({"key": key, "value": 1}), fields)).await
    }

    /// Puts a value given as JSON text.
    pub async fn put_text(&self, namespace: &str, key: &str, value: &str) -> Value {
        let request = format!(
            r#"{{"operation":"put","namespace":"{namespace}","key":"{key}","value":{value}}}"#
        );
        serde_json::from_str(&self.raw(&request).await).unwrap()
    }

    pub async fn get_text(&self, key: &str) -> String {
        let answer = self
            .raw(&json!({"operation": "get", "namespace": "data", "key": key}).to_string())
            .await;
        serde_json::from_str::<BTreeMap<String, &RawValue>>(&answer).unwrap()["value"]
            .get()
            .to_owned()
    }

    pub async fn get(&self, key: &str) -> Value {
        self.call("get", json!({"key": key})).await
    }

    pub async fn delete(&self, key: &str) -> Value {
        self.call("delete", json!({"key": key})).await
    }

    pub async fn put_all(&self, keys: &[impl AsRef<str>]) {
        for chunk in keys.chunks(20) {
            let items: Value =
                chunk.iter().map(|key| json!({"key": key.as_ref(), "value": 1})).collect();
            ok(self.call("bulkPut", json!({"items": items})).await);
        }
    }

    /// The keys of a listing, over all its pages.
    pub async fn keys(&self, options: Value) -> Value {
        self.keys_of_every_page("list", options).await
    }

    /// The keys that a query finds, over all its pages.
    pub async fn matches(&self, options: Value) -> Value {
        self.keys_of_every_page("query", options).await
    }

    async fn keys_of_every_page(&self, operation: &str, options: Value) -> Value {
        let (mut keys, mut cursor) = (Vec::new(), Value::Null);
        loop {
            let page =
                ok(self.call(operation, merged(options.clone(), json!({"cursor": cursor}))).await);
            assert!(
                cursor.is_null() || page["items"] != json!([]),
                "a cursor led to an empty page"
            );
            assert!(keys.len() < 10_000, "the listing does not end");
            keys.extend(column(&page["items"], "key").as_array().cloned().unwrap());
            cursor = page["nextCursor"].clone();
            if cursor.is_null() {
                return keys.into();
            }
        }
    }

    pub async fn usage(&self) -> (Value, Value) {
        let usage = ok(self.call("usage", json!({})).await);
        (usage["keys"].clone(), usage["bytes"].clone())
    }
}
