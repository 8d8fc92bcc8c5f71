//! Reads `ext_storage_records` in the platform's own database. Every transaction there is read-only.

use crate::backend::driver::{Connection, OPERATOR_TIMEOUT, Param, Pools, Row, from_row, params};
use crate::model::{Error, Millis, Result, limits::MIB};
use uuid::Uuid;

const PAGE_ROWS: usize = 500;
/// A page ends with the row that takes it past this.
const PAGE_BYTES: usize = 16 * MIB;
/// jsonb spells `1e308` with 309 digits, so a value within the platform's limit can be 3 MiB of text.
const TEXT_BYTES: usize = 4 * MIB;

/// The Postgres that a takeover copies from, over a single connection.
pub struct PlatformDatabase(Pools);

/// The rows that have one tenant and one install id.
#[derive(Clone, Copy)]
pub struct RowGroup {
    pub tenant: Uuid,
    pub install: Uuid,
    pub rows: u64,
}

/// A row as the platform has it, unchecked.
pub struct PlatformRow {
    pub namespace: String,
    pub key: String,
    pub revision: i64,
    /// The value and the metadata as jsonb spells them, or `None` if they are far too long to fetch.
    pub texts: Option<(String, String)>,
    pub expires_at: Option<Millis>,
    /// Each is `None` if it is infinite, or outside the years 1 to 9998.
    pub created_at: Option<Millis>,
    pub updated_at: Option<Millis>,
}

/// One group's rows, as they were at one instant.
pub struct PlatformRows {
    snapshot: Connection,
    group: RowGroup,
    last: Option<(String, String)>,
}

fn in_source(error: Error) -> Error {
    error.at("the platform's database")
}

impl PlatformDatabase {
    /// Reads the URL, and connects to nothing yet.
    pub fn new(url: &str) -> Result<Self> {
        Pools::of_source(url, OPERATOR_TIMEOUT).map(Self).map_err(in_source)
    }

    async fn snapshot(&self) -> Result<Connection> {
        let mut snapshot = self.0.snapshot().await.map_err(in_source)?;
        // A policy that would hide rows then fails the query instead.
        snapshot.script("SET LOCAL row_security = off").await.map_err(in_source)?;
        Ok(snapshot)
    }

    /// The groups of one install id, or of all.
    pub async fn groups(&self, install: Option<Uuid>) -> Result<Vec<RowGroup>> {
        let filter = if install.is_some() { "WHERE extension_install_id = $1" } else { "" };
        let sql = format!(
            "SELECT tenant, extension_install_id, count(*) AS rows FROM ext_storage_records {filter} \
             GROUP BY 1, 2 ORDER BY 1, 2"
        );
        let read = |row: &mut Row| {
            let (tenant, install) = (row.get("tenant")?, row.get("extension_install_id")?);
            Ok(RowGroup { tenant, install, rows: row.get("rows")? })
        };
        let (mut snapshot, params) =
            (self.snapshot().await?, Vec::from_iter(install.map(Param::from)));
        let groups = snapshot.all(&sql, &params, read).await.map_err(in_source)?;
        snapshot.commit().await.map_err(in_source)?;
        Ok(groups)
    }

    pub async fn rows(&self, group: RowGroup) -> Result<PlatformRows> {
        Ok(PlatformRows { snapshot: self.snapshot().await?, group, last: None })
    }

    pub async fn close(&self) {
        self.0.close().await;
    }
}

/// A time in whole milliseconds, or null if no record here could have it.
fn millis(time: &str) -> String {
    format!(
        "CASE WHEN {time} BETWEEN '0001-01-02' AND '9998-12-31' \
         THEN CAST(1000 * extract(epoch FROM date_trunc('milliseconds', {time})) AS bigint) END"
    )
}

impl PlatformRows {
    /// The next rows in the order of the table's own key; none once all have been read.
    pub async fn next_page(&mut self) -> Result<Vec<PlatformRow>> {
        let (created, updated) = (millis("created_at"), millis("updated_at"));
        let expires = format!(
            "CASE WHEN ttl_expires_at < '1970-01-01' THEN 0 ELSE {} END",
            millis("ttl_expires_at")
        );
        let after = if self.last.is_some() { "AND (namespace, key) > ($3, $4)" } else { "" };
        // Naming the tenant keeps the query on one of Citus's shards.
        let sql = format!(
            "WITH page AS MATERIALIZED ( \
                 SELECT namespace, key, revision, ttl_expires_at, created_at, updated_at, \
                        coalesce(CAST(value AS text), 'null') AS value, \
                        coalesce(CAST(nullif(metadata, 'null') AS text), '{{}}') AS metadata \
                 FROM ext_storage_records WHERE tenant = $1 AND extension_install_id = $2 {after} \
                 ORDER BY namespace, key LIMIT {PAGE_ROWS} \
             ), sized AS (SELECT *, octet_length(value) + octet_length(metadata) AS size FROM page \
             ), placed AS (SELECT *, sum(size) OVER (ORDER BY namespace, key) - size AS start FROM sized) \
             SELECT CAST(namespace AS text) AS namespace, CAST(key AS text) AS key, revision, \
                    CASE WHEN size <= {TEXT_BYTES} THEN value END AS value, \
                    CASE WHEN size <= {TEXT_BYTES} THEN metadata END AS metadata, \
                    {expires} AS expires_at, {created} AS created_at, {updated} AS updated_at \
             FROM placed WHERE start < {PAGE_BYTES} ORDER BY start"
        );
        let mut params = Vec::from(params![self.group.tenant, self.group.install]);
        params.extend(self.last.iter().flat_map(|(namespace, key)| params![namespace, key]));
        let page = self.snapshot.all(&sql, &params, read_row).await.map_err(in_source)?;
        if let Some(row) = page.last() {
            self.last = Some((row.namespace.clone(), row.key.clone()));
        }
        Ok(page)
    }

    /// Those of a namespace's keys that have a row which has not expired.
    pub async fn live_among(&mut self, namespace: &str, keys: &[&str]) -> Result<Vec<String>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let sql = "SELECT CAST(key AS text) FROM ext_storage_records \
                   WHERE tenant = $1 AND extension_install_id = $2 AND namespace = $3 AND key = ANY($4) \
                   AND (ttl_expires_at IS NULL OR ttl_expires_at > now())";
        let keys = Param::List(keys.iter().copied().map(Param::from).collect());
        let params = params![self.group.tenant, self.group.install, namespace, keys];
        self.snapshot.all(sql, &params, Row::only).await.map_err(in_source)
    }

    pub async fn finish(self) -> Result<()> {
        self.snapshot.commit().await.map_err(in_source)
    }
}

fn read_row(row: &mut Row) -> Result<PlatformRow> {
    Ok(from_row! { row => PlatformRow {
        namespace, key, revision,
        texts: row.get::<Option<String>>("value")?.zip(row.get("metadata")?), expires_at,
        created_at, updated_at,
    }})
}
