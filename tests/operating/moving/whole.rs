//! Everything moves, between any two kinds of database.

use super::{rows::rows_of, *};
use crate::support::cluster::has_citus;

/// The component, and a namespace of each kind.
fn folder() -> Folder {
    let by_number = json!({"name": "by-number", "fields": ["/number"], "unique": true});
    let namespaces = json!([{"name": "data", "indexes": [by_number]}, {"name": "secrets", "secret": true}, {"name": "other"}]);
    Folder::new(namespaces, Some(&guest("probe"))).allowing(&["https://api.example.com"])
}

/// A tenant with rows in every table.
async fn furnished(db: &Db) -> Ext {
    let folder = folder();
    let first = Ext::of(db, Door::Guest, &folder).await;
    let ext =
        Ext { id: db.id(&first.fill(&format!("upgrade ID {folder}")), "installId").await, ..first };
    ok(ext.put_with("lapsed", json!({"ttlSeconds": 60})).await);
    ext.mask("lapsed").await;
    ext.age(HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    // More than one piece.
    for start in (0..1200).step_by(20) {
        let item = |number| json!({"key": format!("é{number:04}"), "value": {"number": number}, "metadata": {"m": 1}});
        ok(ext
            .call("bulkPut", json!({"items": (start..start + 20).map(item).collect::<Value>()}))
            .await);
    }
    ok(ext
        .put_text("data", "exact", r#"{"z":1.50,"a":[18446744073709551617,"\ud83d\u0000"]}"#)
        .await);
    ok(ext
        .put_with("key", json!({"namespace": "secrets", "value": "hush", "ttlSeconds": 86_400}))
        .await);
    for key in ["held", "gone", "gone"] {
        ok(ext.put(key, 1).await);
    }
    ok(ext.delete("gone").await);
    ext.mask("held").await;
    ext.cli("quota set --install ID --namespace other --max-keys 0").await;
    ext.cli("revoke ID --origin https://api.example.com").await;
    ext
}

#[tokio::test(flavor = "multi_thread")]
async fn everything_moves_through_every_kind_of_database_and_back() {
    let (sqlite, (_server, postgres)) = (Db::sqlite(), Db::own_postgres());
    let citus = has_citus().then(Db::own_citus);
    let mut route = vec![("main", &sqlite), ("postgres", &postgres)];
    route.extend(citus.as_ref().map(|(_, db)| ("citus", db)));
    let all = route[1..].iter().fold(sqlite.clone(), |all, (name, db)| all.beside(name, db));
    route.push(route[0]);

    let ext = furnished(&all).await;
    let (server, token) = (Server::start(&all, "").await, ext.token("read").await);
    let (listing, query) =
        (json!({"keyPrefix": "é", "limit": 2}), json!({"index": "by-number", "limit": 2}));
    let mut bookmarks = Vec::new();
    for (operation, fields, given, taken) in [
        ("list", listing, "nextCursor", "cursor"),
        ("query", query, "nextCursor", "cursor"),
        ("changes", json!({"limit": 2}), "resumeToken", "resumeToken"),
    ] {
        let bookmark = ok(ext.call(operation, fields.clone()).await)[given].take();
        let next = merged(fields, json!({taken: bookmark}));
        bookmarks.push((operation, ok(ext.call(operation, next.clone()).await), next));
    }
    let before = rows_of(&sqlite, ext.tenant).await;
    assert!(before.values().all(|rows| !rows.is_empty()), "a table is left untested");

    for (hop, [(from, source), (to, target)]) in route.array_windows().enumerate() {
        let moved = ext.cli(&format!("tenant move TENANT --to {to}")).await;
        assert_eq!(
            (&moved["from"], &moved["to"], &moved["records"]),
            (&json!(from), &json!(to), &json!(1203))
        );
        assert_same_rows(source, target, ext.tenant).await;
        assert_eq!(
            [placement(source, ext.tenant).await, placement(target, ext.tenant).await],
            ["left", "home"]
        );
        let old_copy = rows_of(source, ext.tenant).await;

        for (operation, expected, fields) in &bookmarks {
            assert_eq!(ext.call(operation, fields.clone()).await, *expected);
        }
        let path = format!("/api/ext-storage/install/{}/data/records/exact", ext.id);
        assert_eq!(send(server.request("GET", &path).bearer_auth(&token)).await.0, 200);
        assert_eq!(
            ext.call("get", json!({"namespace": "secrets", "key": "key"})).await["value"],
            "hush"
        );
        refused(ext.get("held").await, "MASKED");
        refused(ext.put_with("k", json!({"namespace": "other"})).await, "QUOTA_EXCEEDED");
        assert_eq!(
            refused(ext.put("twin", json!({"number": 7})).await, "VALIDATION_FAILED")["reason"],
            "unique"
        );
        assert_eq!(ext.put("gone", 1).await["revision"], 3 + hop);
        ok(ext.delete("gone").await);
        ext.verify().await;
        assert!(old_copy == rows_of(source, ext.tenant).await, "the old copy has changed");
    }

    mentions(all.refusal(&ext.fill("tenant erase-copy TENANT --on main")).await, &["newest copy"]);
    mentions(all.refusal(&ext.fill("tenant delete TENANT --purge --force")).await, &["erase-copy"]);
    for (name, db) in &route[1..route.len() - 1] {
        ext.cli(&format!("tenant erase-copy TENANT --on {name}")).await;
        let left = rows_of(db, ext.tenant).await.into_values().flatten();
        assert!(
            left.map(|mut row| row.remove("action").flatten())
                .all(|it| it.as_deref() == Some("tenant.move")),
            "{name}"
        );
        assert_eq!(db.sql("SELECT count(*) FROM alga.components").await, [0]);
    }
    assert_eq!(whereabouts(&ext).await, json!(["main", null, null]));
    assert_eq!(ext.get("é0007").await["value"], json!({"number": 7}));
    let trail = column(&ext.cli("audit --tenant TENANT").await["items"], "action").to_string();
    assert_eq!(trail.matches("tenant.move\"").count(), route.len() - 1, "{trail}");
}

#[tokio::test]
async fn moving_back_takes_over_the_old_copy_and_drops_what_has_gone_since() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let ext = movable(&main, &eu).await;
    let (purged, token) = (ext.sibling().await, ext.token("read").await);
    ext.put_all(&["a", "b", "c"]).await;
    purged.put_all(&["x"]).await;
    let slug = ext.mask("c").await;
    ext.cli("tenant move TENANT --to eu").await;

    ok(ext.delete("a").await);
    ok(ext.put("b", 2).await);
    purged.cli("uninstall ID --purge").await;
    refused(purged.elsewhere().await.get("x").await, "NOT_FOUND");
    ext.cli(&format!("mask withdraw {slug}")).await;
    ext.cli(&format!("token revoke {}", token.split('_').nth(1).unwrap())).await;
    ext.cli("tenant move TENANT --to main").await;
    assert_same_rows(&eu, &main, ext.tenant).await;
    assert_eq!(ext.keys(json!({})).await, json!(["b", "c"]));
    assert_eq!(ext.cli("tenant move TENANT --to main").await["from"], Value::Null);
    mentions(eu.refusal("migrate --to 5").await, &["erase the old copies"]);
    mentions(main.refusal("migrate --to 5").await, &["forgets that tenants have moved"]);
}

#[tokio::test]
async fn a_move_never_overwrites_another_tenants_rows() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let (ext, resident) = (movable(&main, &eu).await, Ext::new(&eu, Door::Library).await);

    // Only a command that knows one of the databases can make these twins.
    let folder = Folder::standard(None);
    resident.cli(&format!("install {folder} --tenant TENANT --id {}", ext.id)).await;
    let before = rows_of(&eu, resident.tenant).await;
    mentions(
        ext.db.refusal(&ext.fill("tenant move TENANT --to eu")).await,
        &["an install with the id"],
    );
    assert_eq!(whereabouts(&ext).await, json!(["main", "eu", ["eu"]]));
    assert_eq!(ext.cli("tenant move TENANT --abort").await["erasedOn"], json!(["eu"]));
    assert!(before == rows_of(&eu, resident.tenant).await);

    let name = ext.cli("tenant list").await["tenants"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["database"] == "main")
        .unwrap()["name"]
        .clone();
    eu.ok(&format!("tenant create {}", name.as_str().unwrap())).await;
    mentions(ext.db.refusal(&ext.fill("tenant move TENANT --to eu")).await, &["the same name"]);
    mentions(
        ext.db.refusal(&format!("usage --tenant {}", name.as_str().unwrap())).await,
        &["several databases"],
    );
    assert_eq!(whereabouts(&ext).await, json!(["main", null, null]));
}
