//! A tenant's rows, read with `SELECT *`, so that a column which a move forgets is noticed.

use super::*;
use sqlx::{AssertSqlSafe, Column, Executor, Row as _, sqlite::SqliteRow};
use std::collections::{BTreeMap, BTreeSet};
use tokio_postgres::{NoTls, SimpleQueryMessage};
use uuid::Uuid;

type Row = BTreeMap<String, Option<String>>;

/// Columns that describe one copy of a tenant, and so differ after a move.
const OWN: [&str; 7] =
    ["placement", "peer", "placed_at", "turn", "generation", "handover", "swept_at"];

/// Truth values, UUIDs and bytes are spelled alike for both kinds of database.
async fn select(db: &Db, sql: &str) -> Vec<Row> {
    if db.backend == Backend::Sqlite {
        let rows =
            db.on_sqlite().await.fetch_all(AssertSqlSafe(sql.replace("alga.", "alga_"))).await;
        let read = |row: &SqliteRow| {
            let text = |at| {
                let number = || row.try_get::<i64, _>(at).map(|it| Some(it.to_string()));
                let bytes = || row.try_get::<Vec<u8>, _>(at).map(|it| Some(hex::encode(it)));
                row.try_get(at).or_else(|_| number()).or_else(|_| bytes()).unwrap()
            };
            row.columns().iter().map(|it| (it.name().to_owned(), text(it.ordinal()))).collect()
        };
        return rows.unwrap().iter().map(read).collect();
    }
    let (client, connection) = tokio_postgres::connect(&db.url, NoTls).await.unwrap();
    tokio::spawn(connection);
    let columns = client.prepare(sql).await.unwrap();
    let read = |message| {
        let SimpleQueryMessage::Row(row) = message else { return None };
        let cell = |column: &tokio_postgres::Column| {
            let text = row.get(column.name()).map(|it| match column.type_().name() {
                "bool" => u8::from(it == "t").to_string(),
                "uuid" => it.replace('-', ""),
                "bytea" => it[2..].to_owned(),
                _ => it.to_owned(),
            });
            (column.name().to_owned(), text)
        };
        Some(columns.columns().iter().map(cell).collect())
    };
    client.simple_query(sql).await.unwrap().into_iter().filter_map(read).collect()
}

/// All of a tenant's rows, by table.
pub async fn rows_of(db: &Db, tenant: Uuid) -> BTreeMap<&'static str, BTreeSet<Row>> {
    let (own, mut all) = (db.of(tenant), BTreeMap::new());
    let by_tenant =
        ["tenants", "installs", "scopes", "records", "tombstones", "entries", "masks", "journal"];
    let by_install = [
        ("tokens", format!("install_id IN (SELECT install_id FROM alga.installs WHERE {own})")),
        ("components", format!("digest IN (SELECT component FROM alga.installs WHERE {own})")),
    ];
    for (table, condition) in by_tenant.map(|it| (it, own.clone())).into_iter().chain(by_install) {
        let mut rows = select(db, &format!("SELECT * FROM alga.{table} WHERE {condition}")).await;
        for row in &mut rows {
            let is_tenants_own = table == "scopes" && row["parent_id"].is_none();
            row.retain(|name, _| {
                !(OWN.contains(&&**name) || is_tenants_own && name == "row_version")
            });
        }
        all.insert(table, BTreeSet::from_iter(rows));
    }
    all
}

pub async fn assert_same_rows(one: &Db, other: &Db, tenant: Uuid) {
    let (one, other) = (rows_of(one, tenant).await, rows_of(other, tenant).await);
    assert!(!one["scopes"].is_empty());
    for (table, rows) in &one {
        let differing: Vec<_> = rows.symmetric_difference(&other[table]).take(4).collect();
        assert!(differing.is_empty(), "{table}: {:.2000}", format!("{differing:?}"));
    }
}

/// What the tenant's row says, `home` if it says nothing, and `absent` if there is none.
pub async fn placement(db: &Db, tenant: Uuid) -> String {
    let sql = format!("SELECT placement FROM alga.scopes WHERE {} AND scope_id = 0", db.of(tenant));
    let row = select(db, &sql).await.pop();
    row.map_or("absent".into(), |row| row["placement"].clone().unwrap_or("home".into()))
}
