//! Stepping the databases' schemas. It needs no `Admin`, since there can be none until they are
//! up to date.

use crate::backend::{Database, Databases, Migrated};
use crate::model::Result;
use std::sync::Arc;

/// Steps the database that is named, or else each in turn, to a version: the newest by default.
///
/// It gives each one's name with what was done there, and stops at the first that fails.
pub(crate) async fn migrate(
    databases: &Databases,
    only: Option<&str>,
    to: Option<usize>,
    force: bool,
) -> Result<Vec<(String, Migrated)>> {
    let chosen: &[Arc<Database>] = match only {
        Some(name) => std::slice::from_ref(databases.named(name)?),
        None => databases.all(),
    };
    let mut done = Vec::new();
    for database in chosen {
        let migrated = async {
            database.connect().await?;
            database.migrate(to, force).await
        };
        done.push((database.name.clone(), databases.blame(database, migrated.await)?));
        database.close().await;
    }
    Ok(done)
}
