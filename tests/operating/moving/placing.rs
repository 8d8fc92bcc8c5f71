//! Tenants on several databases, of which some may be down or unknown.

use super::*;
use crate::{stress::faults::proxy::Proxy, support::relay::Relay};
use uuid::Uuid;

async fn placed_on(db: &Db, name: &str) -> Ext {
    let tenant = db.id(&format!("tenant create of-{name} --on {name}"), "tenantId").await;
    let id = db.host().await.install(tenant, Folder::standard(None).path()).await.unwrap();
    Ext::existing(db, tenant, id).await
}

mod verbs_and_routes_span_the_databases {
    crate::support::case!(postgres, Postgres, super::verbs_and_routes_span_the_databases);
}

async fn verbs_and_routes_span_the_databases(eu: Db) {
    let main = Db::sqlite();
    let both = main.beside("eu", &eu);
    let (near, far) = (placed_on(&both, "main").await, placed_on(&both, "EU").await);
    let server = Server::start(&both, "").await;
    both.ok("mask create case").await;
    for (ext, db, other) in [(&near, &main, &eu), (&far, &eu, &main)] {
        let path = format!("/api/ext-storage/install/{}/data/records/k", ext.id);
        let put = server.request("PUT", &path).bearer_auth(ext.token("write").await);
        assert_eq!(send(put.json(&json!({"value": 1}))).await.0, 200);
        assert_eq!(
            (db.count("records", ext.tenant).await, other.count("scopes", ext.tenant).await),
            (1, 0)
        );
        ext.cli("mask set case --install ID --namespace data --key k --state restricted").await;
        refused(ext.get("k").await, "MASKED");
    }
    assert_eq!(column(&both.ok("tenant list").await["tenants"], "database"), json!(["eu", "main"]));
    assert_eq!(both.ok("installs").await["installs"].as_array().unwrap().len(), 2);
    assert_eq!(both.ok("verify").await["tenants"], 2);
    assert_eq!(both.ok("sweep").await["tenants"], 2);
    assert_eq!(column(&both.ok("mask list").await["requests"], "slug"), json!(["case"]));
    let shown = both.ok("mask show case").await;
    assert_eq!(
        [&shown["records"], &shown["history"]].map(|it| it.as_array().unwrap().len()),
        [2, 3]
    );
    both.ok("mask withdraw case").await;
    for ext in [&near, &far] {
        ok(ext.get("k").await);
    }

    far.cli("tenant export TENANT -o far").await;
    let folder = Folder::standard(None);
    for twin in [
        "tenant create of-EU".to_owned(),
        format!("tenant create another --id {}", far.tenant),
        format!("install {folder} --tenant of-main --id {}", far.id),
        format!("upgrade {} {folder} --id {}", near.id, far.id),
        "tenant import far".into(),
        "mask create case".into(),
    ] {
        mentions(both.refusal(&twin).await, &["exists already"]);
    }
    far.cli("tenant delete TENANT --purge").await;
    both.ok("tenant import far --on eu").await;
    assert_eq!(whereabouts(&far).await, json!(["eu", null, null]));
    assert_eq!(column(&both.ok("migrate").await["databases"], "database"), json!(["main", "eu"]));
}

#[tokio::test]
async fn a_mistake_in_the_databases_is_named() {
    let (main, other) = (Db::sqlite(), Db::sqlite());
    let wrong = Db { url: "mysql://user:hush@localhost".into(), ..other.clone() };
    mentions(
        main.beside("eu", &other).refusal("tenant create a --on us").await,
        &["no database \"us\"", "main, eu"],
    );
    mentions(
        main.beside("eu", &main).refusal("tenant create a").await,
        &["\"eu\"", "the URL of main"],
    );
    mentions(main.beside("main", &other).refusal("tenant create a").await, &["has this name"]);
    // A file that is missing may be a volume that is not mounted, with tenants in it.
    main.ok("tenant create b").await;
    mentions(
        main.beside("eu", &Db::sqlite()).refusal("secret status").await,
        &["database eu", "there is no database"],
    );
    let said = main.beside("eu", &wrong).refusal("tenant create a").await;
    assert!(said.contains("database eu") && !said.contains("hush"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_that_is_down_affects_only_its_own_tenants() {
    let ((cluster, main), eu) = (Db::own_postgres(), Db::sqlite());
    let both = main.beside("eu", &eu);
    let (down, up) = (placed_on(&both, "main").await, placed_on(&both, "eu").await);
    let (earlier, token) = (Server::start(&both, "").await, up.token("read").await);
    both.ok("mask create case").await;
    cluster.order("crash", 0);

    let later = Server::start(&both, "").await;
    for server in [&earlier, &later] {
        ok(server.call(up.id, "put", json!({"key": "k", "value": 1})).await);
        let path = format!("/api/ext-storage/install/{}/usage", up.id);
        assert_eq!(send(server.request("GET", &path).bearer_auth(&token)).await.0, 200);
        assert_eq!(send(server.request("GET", "/readyz")).await.0, 200);
        // Not a 404, which the runner would take for "no such record".
        for id in [down.id, Uuid::new_v4()] {
            let answer = server.call(id, "get", json!({"key": "k"})).await;
            mentions(&answer, &["database main"]);
            refused(answer, "INTERNAL_ERROR");
        }
    }
    up.cli("quota set --tenant of-eu --max-keys 9").await;
    up.cli("mask set case --install ID --namespace data --key k --state restricted").await;
    both.ok("tenant create new --on eu").await;
    let listed = both.ok("tenant list").await;
    assert_eq!(column(&listed["tenants"], "name"), json!(["new", "of-eu"]));
    mentions(&listed["unreachable"], &["database main"]);
    for whole in ["verify", "secret status", "mask withdraw case", "migrate"] {
        mentions(both.refusal(whole).await, &["database main"]);
    }

    cluster.order("start", 0);
    for server in [&earlier, &later] {
        eventually("it is served again", async || {
            code(&server.call(down.id, "list", json!({})).await) == "OK"
        })
        .await;
    }
}

mod a_database_that_hangs_affects_only_its_own_tenants {
    crate::support::case!(
        postgres,
        Postgres,
        super::a_database_that_hangs_affects_only_its_own_tenants
    );
}

async fn a_database_that_hangs_affects_only_its_own_tenants(main: Db) {
    let (eu, proxy) = (Db::sqlite(), Proxy::start(&main.url).await);
    let ext = movable(&main, &eu).await;
    let across = Db { url: proxy.url.clone(), ..ext.db.clone() };
    let earlier = Server::start(&across, "").await;
    ok(earlier.call(ext.id, "put", json!({"key": "k", "value": 1})).await);
    ext.cli("tenant move TENANT --to eu").await;
    proxy.hang();
    // The first has last seen the tenant in the database that hangs.
    for server in [earlier, Server::start(&across, "").await] {
        assert_eq!(server.call(ext.id, "get", json!({"key": "k"})).await["value"], 1);
    }
    across.ok(&ext.fill("usage --tenant TENANT")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_does_not_know_the_new_database_refuses_clearly() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let (ext, unaware) = (movable(&main, &eu).await, Server::start(&main, "").await);
    let (stays, token) = (ext.neighbour(&Folder::standard(None)).await, ext.token("read").await);
    let (record, path) = (
        json!({"key": "k", "value": 1}),
        format!("/api/ext-storage/install/{}/data/records/k", ext.id),
    );
    ok(unaware.call(ext.id, "put", record.clone()).await);
    assert_eq!(send(unaware.request("GET", &path).bearer_auth(&token)).await.0, 200);
    ext.cli("tenant move TENANT --to eu").await;

    let calls = [("get", json!({"key": "k"})), ("put", record.clone()), ("list", json!({}))].map(
        |(it, fields)| {
            unaware.internal(ext.id, merged(fields, json!({"operation": it, "namespace": "data"})))
        },
    );
    for request in calls
        .into_iter()
        .chain([unaware.request("GET", &path).bearer_auth(&token), unaware.invoke(ext.id, "/", "")])
    {
        let (status, answer) = send(request).await;
        assert_eq!(
            (status, &answer["error"]["details"]["reason"]),
            (503, &json!("moved")),
            "{answer}"
        );
        mentions(&answer["error"]["message"], &["has moved to the database", "eu"]);
    }
    for verb in [
        "storage get ID data k",
        "export ID",
        "disable ID",
        "usage --tenant TENANT",
        "tenant delete TENANT --purge --force",
        "tenant erase-copy TENANT --on main",
    ] {
        mentions(main.refusal(&ext.fill(verb)).await, &["has moved to the database"]);
    }
    ok(unaware.call(stays.id, "put", record).await);
    assert_eq!(main.ok("verify").await["tenants"], 1);
    assert_eq!(main.count("records", ext.tenant).await, 1);
}

#[tokio::test]
async fn a_backup_from_before_the_move_does_not_take_the_tenant_back() {
    let (main, eu, restored) = (Db::sqlite(), Db::sqlite(), Db::sqlite());
    let ext = movable(&main, &eu).await;
    ok(ext.put("k", "old").await);
    // The name is split because `Db::sql` reads `alga.` as the start of a table's name.
    main.sql(&format!("VACUUM INTO '{}/alga' || '.db'", restored.dir().display())).await;
    ext.cli("tenant move TENANT --to eu").await;
    ok(ext.put("k", "new").await);

    let after = Ext { db: restored.beside("eu", &eu), ..ext }.elsewhere().await;
    after.db.ok("migrate").await;
    assert_eq!(after.get("k").await["value"], "new");
    assert_eq!(whereabouts(&after).await, json!(["eu", null, ["main"]]));
    after.cli("tenant erase-copy TENANT --on main").await;
    assert_eq!(restored.count("records", after.tenant).await, 0);
}

mod unknown_ids_share_few_queries {
    crate::support::case!(postgres, Postgres, super::unknown_ids_share_few_queries);
}

async fn unknown_ids_share_few_queries(db: Db) {
    let (relay, other) = (Relay::start(&db, Duration::ZERO), Db::sqlite());
    let ext = movable(&relay.db, &other).await;
    let before = relay.trips();
    let flood = together(5000, async |_| {
        ext.host.storage(Uuid::new_v4(), "flood").await.unwrap_err().code()
    });
    let (codes, served) = tokio::join!(flood, ext.put("k", 1));
    ok(served);
    assert!(codes.iter().all(|it| *it == alga_host::ErrorCode::NotFound));
    assert!(relay.trips() - before < 500, "{} round trips", relay.trips() - before);
}
