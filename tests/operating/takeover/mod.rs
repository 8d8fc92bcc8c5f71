//! `takeover`, from a table like the platform's in a Postgres that these tests start.

mod repeating;
mod rows;
mod sources;

use crate::support::{cluster::Cluster, *};
use std::sync::LazyLock;
use uuid::Uuid;

/// A primary and its standby.
static SOURCES: LazyLock<Cluster> = LazyLock::new(|| Cluster::start("replicated"));

const TABLE: &str = "CREATE TABLE ext_storage_records (
    tenant uuid NOT NULL, extension_install_id uuid NOT NULL,
    namespace varchar(128) NOT NULL, key varchar(256) NOT NULL,
    revision bigint NOT NULL DEFAULT 1, value jsonb NOT NULL, metadata jsonb NOT NULL DEFAULT '{}',
    value_size_bytes bigint NOT NULL DEFAULT 0, metadata_size_bytes bigint NOT NULL DEFAULT 0,
    ttl_expires_at timestamptz,
    created_at timestamptz NOT NULL DEFAULT '2025-01-01Z', updated_at timestamptz NOT NULL DEFAULT '2025-02-01Z',
    PRIMARY KEY (tenant, extension_install_id, namespace, key))";

/// The platform's database.
struct Platform(Db);

impl Platform {
    async fn new() -> Self {
        let name = format!("platform_{}", Uuid::new_v4().simple());
        // Its keys sort by English rules, and ours by their bytes.
        let english = "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";
        let server = Db::at(Backend::Postgres, SOURCES.url(0, "postgres"));
        server.sql(&format!("CREATE DATABASE {name} {english}")).await;
        let db = Db::at(Backend::Postgres, SOURCES.url(0, &name));
        db.sql(TABLE).await;
        Self(db)
    }

    /// Adds rows for an install. `select` gives the `columns`.
    async fn insert(&self, ext: &Ext, columns: &str, select: &str) {
        let (tenant, id) = (ext.tenant, ext.id);
        let sql = format!(
            "INSERT INTO ext_storage_records (tenant, extension_install_id, {columns}) \
             SELECT '{tenant}', '{id}', * FROM ({select}) given"
        );
        self.0.sql(&sql).await;
    }

    /// Adds rows to namespace `data`, each with the value `"first"`.
    async fn add(&self, ext: &Ext, keys: &[&str]) {
        let select =
            format!("SELECT 'data', unnest(ARRAY['{}']), jsonb '\"first\"'", keys.join("','"));
        self.insert(ext, "namespace, key, value", &select).await;
    }

    async fn set(&self, key: &str, changes: &str) {
        self.0.sql(&format!("UPDATE ext_storage_records SET {changes} WHERE key = '{key}'")).await;
    }

    async fn delete(&self, key: &str) {
        self.0.sql(&format!("DELETE FROM ext_storage_records WHERE key = '{key}'")).await;
    }

    async fn take(&self, ext: &Ext, arguments: &str) -> Value {
        ok(ext.try_cli(&format!("takeover {arguments} --from {}", self.0.url)).await)
    }
}

/// An install whose manifest has the platform's form.
async fn platform_install(db: &Db) -> Ext {
    let manifest = json!({"name": "com.example.theirs", "version": "1.0.0", "runtime": "wasm-js@1", "capabilities": ["cap:storage.kv"]});
    let folder = Folder::new(json!([]), None).with("manifest.json", manifest.to_string());
    Ext::of(db, Door::Library, &folder).await
}

/// The counts that are not zero.
fn counts(report: &Value) -> Value {
    let counts = report.as_object().unwrap().iter().filter(|(_, it)| it.as_u64() > Some(0));
    Value::Object(counts.map(|(name, count)| (name.clone(), count.clone())).collect())
}

#[track_caller]
fn noticed(report: &Value, key: &str, outcome: &str, why: &str) {
    let notices = report["notices"].as_array().unwrap();
    let notice = notices.iter().find(|it| it["key"] == key).unwrap_or_else(|| panic!("{report}"));
    assert_eq!(notice["outcome"], outcome, "{notice}");
    mentions(notice["why"].as_str().unwrap(), &[why]);
}
