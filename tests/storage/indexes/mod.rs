//! Indexes through an install's life. What queries answer is among the conformance tests.

mod building;
mod declaring;
mod importing;
mod repairing;
mod uniqueness;

use crate::support::*;

/// A storage-only extension whose namespace `data` has these indexes.
fn with(indexes: &[Value]) -> Folder {
    Folder::new(json!([{"name": "data", "indexes": indexes}]), None)
}

fn by(field: &str) -> Value {
    json!({"name": field, "fields": [format!("/{field}")]})
}

fn unique(field: &str) -> Value {
    merged(by(field), json!({"unique": true}))
}

impl Ext {
    /// The keys of a whole index, in its order.
    async fn indexed(&self, index: &str) -> Vec<String> {
        let (mut keys, mut cursor) = (Vec::new(), Value::Null);
        loop {
            let page = ok(self
                .call("query", json!({"index": index, "limit": 100, "cursor": cursor}))
                .await);
            keys.extend(
                serde_json::from_value::<Vec<String>>(column(&page["items"], "key")).unwrap(),
            );
            cursor = page["nextCursor"].clone();
            if cursor.is_null() {
                return keys;
            }
        }
    }

    async fn upgrade_to(&self, indexes: &[Value]) -> Value {
        self.upgrade_with("--keep-id", indexes).await
    }

    async fn upgrade_with(&self, flags: &str, indexes: &[Value]) -> Value {
        let folder = with(indexes);
        self.try_cli(&format!("upgrade ID {folder} {flags}")).await
    }

    async fn import_lines(&self, lines: impl IntoIterator<Item = (String, Value)>) -> Value {
        let line = |(key, value)| {
            format!("{}\n", json!({"namespace": "data", "key": key, "value": value}))
        };
        std::fs::write(
            self.db.dir().join("lines"),
            lines.into_iter().map(line).collect::<String>(),
        )
        .unwrap();
        self.try_cli("import ID lines").await
    }

    /// Records `k0`, `k1` and so on, in which `n` counts up and `m` down.
    async fn import_numbers(&self, count: i64) {
        ok(self
            .import_lines((0..count).map(|n| (format!("k{n}"), json!({"n": n, "m": -n}))))
            .await);
    }

    async fn entries(&self) -> i64 {
        self.db.count("entries", self.tenant).await
    }
}
