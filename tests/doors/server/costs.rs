//! The pages that a read takes do not grow with what is stored.

use crate::support::{server::*, *};

macro_rules! where_pages_are_counted {
    ($($test:ident),*) => {$(
        mod $test {
            crate::support::case!(sqlite, Sqlite, super::$test);
            crate::support::case!(postgres, Postgres, super::$test);
        }
    )*};
}

where_pages_are_counted!(the_newest_audit_rows_cost_the_same, a_filter_costs_the_same);

/// The pages that a new server reads for `work`: of a table on Postgres, of the file on SQLite.
async fn pages(db: &Db, table: &str, work: impl AsyncFnOnce(&Server)) -> i64 {
    let server = Server::start(db, "").await;
    let so_far = async || {
        if db.backend == Backend::Sqlite {
            let io = std::fs::read_to_string(format!("/proc/{}/io", server.child.id().unwrap()));
            return io.unwrap().split_whitespace().nth(1).unwrap().parse::<i64>().unwrap() / 4096;
        }
        // A session reports its counts when it ends.
        db.sql(
            "SELECT count(pg_terminate_backend(pid, 60000)) FROM pg_stat_activity \
             WHERE datname = current_database() AND pid <> pg_backend_pid()",
        )
        .await;
        let sql = "SELECT heap_blks_hit + heap_blks_read + idx_blks_hit + idx_blks_read \
                   + toast_blks_hit + toast_blks_read FROM pg_statio_user_tables WHERE relname";
        db.sql(&format!("{sql} = '{table}'")).await[0]
    };
    let before = so_far().await;
    work(&server).await;
    so_far().await - before
}

/// The vacuum's reads would be counted too.
async fn install(db: &Db, table: &str) -> Ext {
    let ext = Ext::new(db, Door::Library).await;
    if db.backend == Backend::Postgres {
        let off = "autovacuum_enabled = false, toast.autovacuum_enabled = false";
        db.sql(&format!("ALTER TABLE alga.{table} SET ({off})")).await;
    }
    ext
}

async fn the_newest_audit_rows_cost_the_same(db: Db) {
    let (ext, mut planted) = (install(&db, "journal").await, 10);
    let (now, mut costs) = (jiff::Timestamp::now().as_millisecond().to_string(), Vec::new());
    for rows in [1000, scale(100_000, 1_000_000)] {
        let position = format!("n + {planted}");
        let row = [
            ("position", &*position),
            ("at", &now),
            ("revision", "1"),
            ("by_operator", "false"),
            ("action", "'put'"),
            ("key", "'k' || (n % 50)"),
            ("actor_kind", "'guest'"),
            ("actor_id", "''"),
        ];
        ext.plant("journal", rows, &row).await;
        planted += rows;
        let audit = async |server: &Server| {
            let url = format!("http://{}/api/admin/installs/{}/audit", server.admin, ext.id);
            for (filter, count) in [
                ("", 10),
                ("&namespace=data", 10),
                ("&namespace=other", 0),
                ("&key=k7", 10),
                ("&since=1h", 10),
                ("&until=2999-01-01", 10),
            ] {
                let request = server.client.get(format!("{url}?limit=10{filter}"));
                let trail = ok(send(request.bearer_auth(ADMIN_TOKEN)).await.1);
                assert_eq!(trail["items"].as_array().unwrap().len(), count, "{filter}");
            }
        };
        costs.push(pages(&db, "journal", audit).await);
    }
    assert!(costs[0] > 0 && costs[1] <= 2 * costs[0] + 50, "{costs:?}");
}

async fn a_filter_costs_the_same(db: Db) {
    let (ext, mut costs) = (install(&db, "records").await, Vec::new());
    let metadata: Value = (0..450).map(|n| (format!("{n:x}"), 0)).collect();
    ok(ext.put_with("wide", json!({"metadata": metadata})).await);
    for (prefix, rows) in [("a", 500), ("b", 4500)] {
        let copied = |name| format!("(SELECT {name} FROM alga.records WHERE key = 'wide')");
        let names = ["revision", "created_at", "updated_at", "masked", "value", "metadata", "tags"];
        let (values, key) = (names.map(copied), format!("'{prefix}' || (10000 + n)"));
        let row = names.into_iter().zip(values.iter().map(String::as_str));
        ext.plant("records", rows, &Vec::from_iter(row.chain([("key", &*key)]))).await;
        if db.backend == Backend::Postgres {
            db.sql("VACUUM alga.records").await;
        }
        let list = async |server: &Server| {
            let filter = json!({"metadataFilter": {"absent": 1}});
            assert_eq!(ok(server.call(ext.id, "list", filter).await)["items"], json!([]));
        };
        costs.push(pages(&db, "records", list).await);
    }
    assert!(costs[0] > 0 && costs[1] <= 2 * costs[0] + 50, "{costs:?}");
}
