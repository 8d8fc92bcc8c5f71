//! What a guest has read from a secret namespace, or written to one, is hidden in what it prints.

use crate::{
    runtime::platform::with_guest,
    support::{server::send, *},
};

const SECRET: &str = "sk-live-7Qx9-marmalade";

on_every_backend!(no_call_gives_a_secret_that_can_be_printed);

/// The probe's `/leak` prints its call and the answer, and quotes that in an unusable response.
async fn no_call_gives_a_secret_that_can_be_printed(db: Db) {
    let namespaces = json!([{"name": "data", "secret": true}, {"name": "plain"}]);
    let ext = Ext::of(&db, Door::Library, &Folder::new(namespaces, Some(&guest("probe")))).await;
    let server = Server::start(&db, "--timeout-ms 120000").await;
    ok(ext.put("object", json!({"user": "hunter2", "key": format!("\"{SECRET}\"\né")})).await);
    ok(ext.put("pin", 8_675_308_000_000_u64).await);
    ok(ext.put_with("k", json!({"namespace": "plain", "value": "in the open"})).await);
    let increment =
        json!({"type": "increment", "namespace": "data", "key": "pin", "by": 1_000_000});
    let calls = [
        json!({"operation": "get", "key": "object"}),
        json!({"operation": "getMany", "keys": ["object", "pin"]}),
        json!({"operation": "list", "includeValues": true}),
        json!({"operation": "patch", "key": "object", "patch": {"more": "swordfish"}}),
        json!({"operation": "commit", "mutations": [increment]}),
        json!({"operation": "increment", "key": "pin", "by": 1_000_000}),
        json!({"operation": "put", "key": "new", "value": SECRET}),
        json!({"operation": "put", "key": "new", "value": SECRET, "ifRevision": 7}),
        json!({"operation": "bulkPut", "items": [{"key": "new", "value": ["hunter2"]}]}),
        json!({"operation": "get", "namespace": "plain", "key": "k"}),
    ];
    let mut answers = String::new();
    for call in &calls {
        let call = merged(json!({"namespace": "data"}), call.clone()).to_string();
        answers += &send(server.invoke(ext.id, "/leak", &call)).await.1.to_string();
    }
    let console = server.output(ext.id).await;
    assert_eq!(console.as_array().unwrap().len(), calls.len());
    for shown in [server.log(), console.to_string(), answers] {
        for secret in ["7Qx9", "marmalade", "hunter2", "swordfish", "86753"] {
            assert!(!shown.contains(secret), "{secret} is in: {shown}");
        }
        mentions(shown, &["***"]);
    }
    mentions(console, &["in the open"]);
}

#[tokio::test]
async fn bytes_are_hidden_as_the_guest_gets_them() {
    let ext =
        Ext::of(&Db::sqlite(), Door::Library, &with_guest(&["storage.kv", "secrets.get"])).await;
    let printed = async |ext: &Ext, calls: Value| {
        let said = ext.cli(&format!("invoke ID --method POST --path /calls --body {calls}")).await;
        [&said["stdout"], &said["stderr"]].map(|it| it.as_str().unwrap()).concat()
    };
    let settings = json!({"password": "hunter2"}).to_string();
    for call in [
        json!(["put", "secrets", "k", settings]),
        json!(["get", "secrets", "k"]),
        json!(["list", "secrets"]),
        json!(["secret", "k"]),
    ] {
        let said = printed(&ext, json!([call, ["log", "<hunter2>"]])).await;
        assert_eq!(said, "[info] <***>\n[warn] <***>\n[error] <***>\n", "{call}");
    }

    let namespaces = json!([{"name": "vault", "secret": true}]);
    let ext = ext.neighbour(&Folder::new(namespaces, Some(&guest("keyvalue_draft2")))).await;
    ext.cli(&format!("storage put ID vault k {SECRET} --text")).await;
    let said = printed(&ext, json!([["open", "vault"], ["print", "k"]])).await;
    assert_eq!(said, "*** [***]\n");
}

#[tokio::test]
async fn output_is_withheld_if_there_are_too_many_secrets_to_look_for() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &with_guest(&["storage.kv"])).await;
    for n in 0..40 {
        let value = format!("{n}-{}", "x".repeat(64_000));
        ok(ext.put_with(&n.to_string(), json!({"namespace": "secrets", "value": value})).await);
    }
    let calls = json!([["list", "secrets"], ["log", "39-xxxxxxxxxxxxxxxx"]]);
    let line = format!("invoke ID --timeout-ms 120000 --method POST --path /calls --body {calls}");
    mentions(&ext.cli(&line).await["stdout"], &["***", "too many secrets"]);
}
