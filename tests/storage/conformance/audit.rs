use crate::support::*;

on_every_backend!(
    every_change_names_its_actor_and_no_value,
    a_guest_cannot_push_operators_out_of_the_journal,
    operators_do_not_push_guests_out_of_the_journal,
    the_order_holds_when_the_clock_steps_back
);

async fn every_change_names_its_actor_and_no_value(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Guest).await, Server::start(&db, "").await);
    let token = ext.cli("token create --install ID --access write").await;
    let secret = json!({"value": "top secret", "metadata": {"also": "top secret"}});
    let by_guest =
        merged(json!({"operation": "put", "namespace": "data", "key": "k"}), secret.clone());
    server::send(
        server.invoke(ext.id, "/call", &by_guest.to_string()).header("x-request-id", "request-7"),
    )
    .await;
    ok(server.call(ext.id, "patch", json!({"key": "k", "patch": "top secret"})).await);
    let rest =
        server.request("PUT", &format!("/api/ext-storage/install/{}/other/records/k", ext.id));
    ok(server::send(rest.bearer_auth(token["token"].as_str().unwrap()).json(&secret)).await.1);
    ext.cli("storage delete ID data k").await;
    ext.cli("revoke ID --namespace other --access read").await;

    let all = ext.cli("audit ID").await["items"].clone();
    assert_eq!(
        column(&all, "action"),
        json!([
            "tenant.create",
            "install",
            "token.create",
            "put",
            "patch",
            "put",
            "delete",
            "revoke"
        ])
    );
    assert_eq!(
        column(&all, "actorKind"),
        json!(["embedder", "embedder", "cli", "guest", "runner", "token", "cli", "cli"])
    );
    assert_eq!((&all[3]["actorId"], &all[5]["actorId"]), (&json!("request-7"), &token["tokenId"]));
    assert!(!all.to_string().contains("top secret"));
    let filtered = async |flags: &str, field| {
        column(&ext.cli(&format!("audit ID {flags}")).await["items"], field)
    };
    assert_eq!(filtered("--namespace data --key k", "revision").await, json!([1, 2, 2]));
    assert_eq!(filtered("--namespace other", "action").await, json!(["put", "revoke"]));
    assert_eq!(
        filtered(&format!("--since {}", all[7]["at"].as_str().unwrap()), "action").await,
        json!(["revoke"])
    );
    assert_eq!(filtered("--until 1h", "action").await, json!([]));
    assert_eq!(filtered("--limit 2", "action").await, json!(["delete", "revoke"]));
}

async fn a_guest_cannot_push_operators_out_of_the_journal(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.cli("quota set --install ID --max-journal-rows 100").await;
    ext.cli("storage put ID data by-hand 1").await;
    for _ in 0..30 {
        ext.put_all(&(0..20).map(|n| n.to_string()).collect::<Vec<_>>()).await;
        assert!(db.count("journal", ext.tenant).await <= 100 + 4);
    }
    let by_operators = json!(["tenant.create", "install", "quota.set", "put"]);
    let actions = async |flags| column(&ext.cli(flags).await["items"], "action");
    assert_eq!(
        actions("audit ID").await.as_array().unwrap()[..4],
        by_operators.as_array().unwrap()[..]
    );
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(actions("audit ID").await, by_operators);
    ext.age(370 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(actions("audit ID").await, json!([]));
}

async fn operators_do_not_push_guests_out_of_the_journal(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.cli("quota set --install ID --max-journal-rows 4").await;
    let by_guests = async || {
        let rows = ext.cli("audit ID --namespace data").await["items"].take();
        let rows = rows.as_array().unwrap().iter().filter(|row| row["actorKind"] != "cli");
        rows.map(|row| row["key"].as_str().unwrap()).collect::<String>()
    };
    ext.put_all(&["a", "b", "c"]).await;
    for _ in 0..4 {
        ext.cli("storage put ID data by-hand 1").await;
        ext.cli("grant ID --namespace data --access read").await;
    }
    ok(ext.put("d", 1).await);
    assert_eq!(by_guests().await, "abcd");
    assert_eq!(ext.call("changes", json!({})).await["items"].as_array().unwrap().len(), 8);
    ext.put_all(&["e", "f"]).await;
    assert_eq!(by_guests().await, "cdef");
    ext.put_all(&["g", "h", "i", "j", "k"]).await;
    assert_eq!(by_guests().await, "hijk");
}

async fn the_order_holds_when_the_clock_steps_back(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let newest = async |count| {
        column(&ext.cli(&format!("audit ID --limit {count}")).await["items"], "action")
    };
    ok(ext.put("k", 1).await);
    ext.age(-HOUR_MS).await;
    ok(ext.call("increment", json!({"namespace": "other", "key": "n", "by": 1})).await);
    assert_eq!(newest(1).await, json!(["increment"]));
    ext.age(-HOUR_MS).await;
    ext.cli("quota set --tenant TENANT --max-keys 9").await;
    assert_eq!(newest(1).await, json!(["quota.set"]));
    ext.age(-HOUR_MS).await;
    ok(ext.delete("k").await);
    assert_eq!(newest(2).await, json!(["quota.set", "delete"]));
    let all = json!(["tenant.create", "install", "put", "increment", "quota.set", "delete"]);
    assert_eq!(newest(9).await, all);
}
