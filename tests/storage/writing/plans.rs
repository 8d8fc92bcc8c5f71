//! Every statement costs what its rows do, whatever the planner's statistics say.

use crate::support::{cluster::Cluster, *};

const EXPLAIN: [&str; 5] = [
    "auto_explain.log_min_duration = 0",
    "auto_explain.log_buffers = on",
    "auto_explain.log_timing = off",
    "auto_explain.log_nested_statements = on",
    "auto_explain.log_format = json",
];

#[tokio::test(flavor = "multi_thread")]
async fn postgres() {
    let (cluster, db) = Db::own_postgres();
    check(&cluster, &db, &[0]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn citus() {
    let (cluster, db) = Db::own_citus();
    check(&cluster, &db, &[1, 2]).await;
}

/// `nodes` are those that hold the records.
async fn check(cluster: &Cluster, db: &Db, nodes: &[usize]) {
    let configure = async |settings: &[&str]| {
        for node in nodes.iter().map(|node| Db::at(db.backend, cluster.url(*node, "postgres"))) {
            for setting in settings {
                node.sql(&format!("ALTER SYSTEM SET {setting}")).await;
            }
            node.sql("SELECT 1 FROM pg_reload_conf()").await;
        }
    };
    configure(&["autovacuum = off", "session_preload_libraries = auto_explain"]).await;
    // Citus cannot count what some of its statements do, nor explain one from inside a function. So
    // there only the shapes of the shards' own plans are seen.
    let on_citus = db.backend == Backend::Citus;
    configure(&[if on_citus {
        "citus.explain_distributed_queries = off"
    } else {
        "auto_explain.log_analyze = on"
    }])
    .await;
    one_second().await;
    let ext = Ext::of(db, Door::Library, &indexed()).await;
    add_small_tenants(db).await;
    db.sql("ANALYZE").await;
    let size = scale(60_000, 1_000_000);
    let soon = format!(
        "CASE WHEN n % 2 = 0 THEN {} END",
        jiff::Timestamp::now().as_millisecond() + 24 * HOUR_MS
    );
    ext.plant_records("k", size, &soon).await;
    db.sql(&format!(
        "UPDATE alga.records SET value = '{{\"state\":1,\"id\":\"' || key || '\"}}' WHERE {} AND length(key) > 4",
        db.of(ext.tenant)
    ))
    .await;
    let now = jiff::Timestamp::now().as_millisecond().to_string();
    ext.plant(
        "tombstones",
        60_000,
        &[("key", "'gone' || n"), ("revision", "1"), ("removed_at", &now)],
    )
    .await;
    let row = [
        ("position", "n + 10"),
        ("at", &now),
        ("revision", "1"),
        ("by_operator", "false"),
        ("action", "'put'"),
        ("key", "'k' || n"),
        ("actor_kind", "'guest'"),
        ("actor_id", "''"),
    ];
    ext.plant("journal", 60_000, &row).await;
    db.sql(&format!(
        "UPDATE alga.scopes SET head = 60010 WHERE {} AND parent_id = 0",
        db.of(ext.tenant)
    ))
    .await;
    ext.cli("mask create m").await;

    // First with statistics that have never seen the huge namespace, and then with ones that have.
    for round in ["stale", "fresh"] {
        ext.plant_records(round, 500, "1").await;
        ext.plant(
            "tombstones",
            500,
            &[("key", &format!("'old{round}' || n")), ("revision", "1"), ("removed_at", "n")],
        )
        .await;
        ext.cli("verify --tenant TENANT --repair").await;
        if round == "fresh" {
            db.sql("ANALYZE").await;
        }
        let logs = || {
            nodes.iter().map(|node| {
                std::fs::read_to_string(cluster.dir.join(format!("node{node}.log"))).unwrap()
            })
        };
        let seen: Vec<_> = logs().map(|log| log.len()).collect();
        configure(&EXPLAIN).await;
        do_everything(&ext.elsewhere().await).await;
        let plans: Vec<_> =
            logs().zip(seen).flat_map(|(log, seen)| plans_in(&log[seen..])).collect();
        configure(&["auto_explain.log_min_duration = -1"]).await;
        let scans: usize =
            plans.iter().map(|plan| check_scans(&plan["Plan"], &plan["Query Text"])).sum();
        assert!(scans > 200, "only {scans} scans were seen");
    }
    ext.verify().await;
}

/// Nearly all of the huge namespace's records are equal in the first index.
fn indexed() -> Folder {
    let indexes = json!([{"name": "state", "fields": ["/state"]}, {"name": "id", "fields": ["/id"], "unique": true}]);
    Folder::new(json!([{"name": "data", "indexes": indexes}, {"name": "other"}]), None)
}

async fn add_small_tenants(db: &Db) {
    let each = "FROM (SELECT md5(t::text)::uuid AS tenant, t * 10 AS id FROM generate_series(1, 300) t) t, generate_series(0, 2) n";
    db.sql(&format!(
        "INSERT INTO alga.scopes (tenant_id, scope_id, parent_id, keys, bytes, head, trimmed_to, has_masks)
         SELECT tenant, (id + n) * sign(n), CASE n WHEN 1 THEN 0 WHEN 2 THEN id + 1 END, 0, 0, 0, 0, false {each};
         INSERT INTO alga.records (tenant_id, scope_id, key, revision, created_at, updated_at, masked, value, metadata, tags)
         SELECT tenant, id + 2, n, 1, 0, 0, false, '1', '{{}}', '' {each};
         INSERT INTO alga.entries (tenant_id, scope_id, key, index_id, entry) SELECT tenant, id + 2, n, id + n, 'e' {each};
         INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at) SELECT tenant, id + 2, -n, 1, 0 {each};
         INSERT INTO alga.journal (tenant_id, scope_id, position, at, by_operator, action, actor_kind, actor_id)
         SELECT tenant, id + 2, n, 0, false, 'put', 'guest', '' {each}"
    ))
    .await;
}

async fn do_everything(ext: &Ext) {
    ext.cli("quota set --install ID --max-keys 10000000 --max-journal-rows 59990").await;
    ext.cli("mask set m --install ID --namespace data --key k9 --state restricted").await;
    let keys: Vec<_> = (100..120).map(|at| format!("k{at}")).collect();
    let each = |fields: Value| {
        keys.iter().map(|key| merged(json!({"key": key}), fields.clone())).collect::<Value>()
    };
    let calls = [
        ("usage", json!({})),
        ("put", json!({"key": "k1", "value": 2})),
        ("increment", json!({"key": "k2", "by": 1})),
        ("patch", json!({"key": "k3", "patch": 2})),
        ("delete", json!({"key": "k5"})),
        ("put", json!({"key": "k5", "value": 2})),
        ("commit", json!({"mutations": each(json!({"type": "delete", "namespace": "data"}))})),
        ("bulkPut", json!({"items": each(json!({"value": 1}))})),
        ("get", json!({"key": "k1"})),
        ("getMany", json!({"keys": keys})),
        ("list", json!({"startKey": "k3"})),
        ("list", json!({"endKey": "k3", "reverse": true})),
        ("changes", json!({"namespace": "other"})),
        ("put", json!({"key": "k4", "value": {"state": 0, "id": 1}})),
        ("patch", json!({"key": "k4", "patch": {"id": 2}})),
        ("query", json!({"index": "state", "equals": [1]})),
        ("query", json!({"index": "state", "to": 1})),
        ("query", json!({"index": "state", "from": 2, "reverse": true})),
        ("query", json!({"index": "id", "prefix": "k3", "reverse": true})),
        ("deleteRange", json!({"keyPrefix": "k444", "limit": 6})),
    ];
    // Postgres may change a prepared statement's plan at its sixth run.
    for _ in 0..7 {
        for (operation, fields) in &calls {
            ok(ext.call(operation, fields.clone()).await);
        }
        refused(ext.get("k9").await, "MASKED");
    }
    ext.cli("quota set --tenant TENANT --max-bytes 1").await;
    refused(ext.put("over", 1).await, "QUOTA_EXCEEDED");
    ext.cli("quota set --tenant TENANT --max-bytes 1000000000").await;
    for fields in [json!({}), json!({"latest": true})] {
        ok(ext.call("changes", fields).await);
    }
    ext.cli("sweep --tenant TENANT").await;
    ext.cli("mask set m --install ID --namespace data --key k9 --state visible").await;
    let sibling = ext.sibling().await;
    sibling.put_all(&keys).await;
    let folder = indexed();
    for (id, key) in keys.iter().enumerate() {
        ok(sibling.put(key, json!({"id": id})).await);
    }
    sibling.cli(&format!("upgrade ID {folder} --keep-id")).await;
    sibling.cli("uninstall ID --purge").await;
}

fn plans_in(log: &str) -> Vec<Value> {
    let read = |entry: &str| serde_json::Deserializer::from_str(entry).into_iter().next()?.ok();
    log.split("plan:\n").skip(1).filter_map(read).collect()
}

/// Holds each scan of a tenants' table to an index that has all of its narrowing conditions, and to
/// a few pages for each row that it gives. Says how many scans there are.
fn check_scans(node: &Value, sql: &Value) -> usize {
    let table = node["Relation Name"].as_str().unwrap_or_default();
    let is_scan = node["Node Type"].as_str().is_some_and(|kind| kind.ends_with("Scan"))
        && ["records", "entries", "tombstones", "journal", "scopes", "masks"]
            .iter()
            .any(|it| table.starts_with(it));
    let children = node["Plans"].as_array().map_or(&[][..], |it| it);
    let number = |node: &Value, name: &str| node[name].as_f64().unwrap_or(0.0);
    let pages =
        |node: &Value| number(node, "Shared Hit Blocks") + number(node, "Shared Read Blocks");
    if is_scan {
        let text = |name: &str| node[name].as_str().unwrap_or_default();
        let (by_index, by_filter) =
            ([text("Index Cond"), text("Recheck Cond")].concat(), text("Filter"));
        let is_ordered_index = text("Index Name").starts_with("entries_in_order");
        // Operators make these rows, so a tenant has few.
        let has_few_rows = ["scopes", "masks"].iter().any(|it| table.starts_with(it));
        let is_narrow = text("Node Type") == "Tid Scan"
            || by_index.contains("scope_id")
            || by_index.contains("(at <")
            || is_ordered_index && by_index.contains("index_id")
            || has_few_rows && by_index.contains("tenant_id");
        let narrowing = ["(key ", "(entry ", "position\" >", "expires_at <", "removed_at <"];
        // A worker plans each statement anew, and knows how many pages a table has at that moment.
        let is_tiny = table.contains('_')
            && text("Node Type") == "Seq Scan"
            && number(node, "Total Cost") < 500.0;
        assert!(
            is_tiny || is_narrow && !narrowing.iter().any(|it| by_filter.contains(it)),
            "{sql}\n{node}"
        );
        let own = pages(node) - children.iter().map(pages).sum::<f64>();
        let rows = number(node, "Actual Loops") * (number(node, "Actual Rows") + 1.0);
        let passed_over = number(node, "Rows Removed by Filter");
        // Rows that were just deleted stay in an index for a while, and are stepped over.
        assert!(own <= 60.0 + 8.0 * rows && passed_over <= 50.0, "{sql}\n{node}");
    }
    usize::from(is_scan) + children.iter().map(|child| check_scans(child, sql)).sum::<usize>()
}
