//! Grants, limits, schemas and masks.

use super::*;

on_every_backend!(
    each_call_needs_its_grant,
    each_limit_is_named,
    schemas_and_masks_hold,
    no_json_escapes_an_index
);

fn reads(key: &str) -> Vec<Value> {
    vec![json!(["get", key]), json!(["exists", key]), json!(["get-many", [key]])]
}

fn writes(key: &str) -> Vec<Value> {
    vec![
        json!(["set", key, "1"]),
        json!(["set-many", [[key, "1"]]]),
        json!(["delete", key]),
        json!(["delete-many", [key]]),
    ]
}

impl Kv {
    /// The calls that both read and write a key, or begin to.
    fn updates(&self, key: &str) -> Vec<Value> {
        let cas = self.is_draft2.then(|| json!(["cas", key]));
        cas.into_iter().chain([json!(["increment", key, 1])]).collect()
    }

    async fn all_fail(&self, bucket: &str, calls: &[Vec<Value>], said: &[&str]) {
        for result in self.run_in(bucket, calls.concat().into()).await.as_array().unwrap() {
            failed(result, said);
        }
    }
}

async fn each_call_needs_its_grant(db: Db) {
    for kv in Kv::both(&db).await {
        let (denied, list) = (["access-denied"], vec![json!(["list"])]);
        kv.all_fail("readonly", &[writes("k"), vec![json!(["increment", "k", 1])]], &denied).await;
        kv.all_fail("writeonly", &[reads("k"), kv.updates("k"), list], &denied).await;
        assert_eq!(
            kv.run_in("readonly", reads("k").into()).await,
            json!([null, false, [kv.absent("k")]])
        );
        assert_eq!(
            kv.run_in("writeonly", writes("k").into()).await,
            json!([null, null, null, null])
        );
        if kv.is_draft2 {
            failed(&kv.run_in("readonly", json!([["cas", "k"], ["swap", "v"]])).await[1], &denied);
        }

        let undeclared = if kv.is_draft2 { "access-denied" } else { "no-such-store" };
        for name in ["missing", "No/Such\0", &"n".repeat(5000)] {
            failed(&kv.script(&json!([["open", name]])).await[0], &[undeclared]);
        }
        kv.ext.cli("revoke ID --namespace data --access read,write").await;
        failed(&kv.on_host(|_| {}).await.script(&json!([["open", "data"]])).await[0], &denied);
    }
}

async fn each_limit_is_named(db: Db) {
    for kv in Kv::both(&db).await {
        for (key, said) in [
            ("😀".repeat(257), "256 characters"),
            (String::new(), "empty"),
            ("a\0".into(), "U+0000"),
        ] {
            let calls = [reads(&key), writes(&key), kv.updates(&key)];
            kv.all_fail("data", &calls, &["VALIDATION_FAILED", said]).await;
        }
        let large = "x".repeat(48_001);
        for bucket in ["vault", "typed"] {
            failed(
                &kv.run_in(bucket, json!([["set", "k", large]])).await[0],
                &["48001 bytes", "48000"],
            );
        }
        if kv.is_draft2 {
            failed(
                &kv.run_in("vault", json!([["cas", "k"], ["swap", large]])).await[1],
                &["48000"],
            );
        }
        kv.ext.cli("quota set --install ID --max-bytes 100").await;
        failed(
            &kv.one(json!(["set", "k", "x".repeat(100)])).await,
            &["QUOTA_EXCEEDED", "100 bytes"],
        );
        assert_eq!(kv.ext.usage().await.0, 0);

        let mut calls = vec![json!(["open", "data"]); 2049];
        calls.extend([json!(["close"]), json!(["open", "data"])]);
        let results = kv.script(&calls.into()).await;
        failed(&results[2048], &["2048"]);
        assert_eq!((&results[2047], &results[2050]), (&Value::Null, &Value::Null));
    }
}

async fn schemas_and_masks_hold(db: Db) {
    for kv in Kv::both(&db).await {
        let fits = json!([["set", "k", r#"{"n":1}"#], ["increment", "n", 10]]);
        assert_eq!(kv.run_in("typed", fits).await, json!([null, 10]));
        let unfit = vec![
            json!(["set", "k", "{}"]),
            json!(["set", "k", "\0"]),
            json!(["set-many", [["k", "text"]]]),
            json!(["increment", "n", 1]),
        ];
        kv.all_fail("typed", &[unfit], &["VALIDATION_FAILED", "fails the schema"]).await;
        kv.all_fail("typed", &[vec![json!(["set", "k", r#"{"n": 1}"#])]], &["white space"]).await;

        kv.run(json!([["set", "held/1", "7"], ["set", "free", "8"]])).await;
        let (key, slug) = ("held/1", kv.ext.mask("held/1").await);
        kv.all_fail("data", &[reads(key), writes(key), kv.updates(key)], &["MASKED", key]).await;
        assert_eq!(kv.one(json!(["list"])).await["keys"], json!(["free"]));
        kv.ext.cli(&format!("mask withdraw {slug}")).await;
        assert_eq!(kv.one(json!(["get", key])).await, "7");
    }
}

async fn no_json_escapes_an_index(db: Db) {
    for kv in Kv::both(&db).await {
        let deep = format!(r#"{{"v":5,"deep":{}{}}}"#, "[".repeat(70), "]".repeat(70));
        for json in [r#"{"v": 5}"#, "{\"v\":5}\n", "\u{feff}{\"v\":5}", &deep].map(bytes) {
            let calls = vec![json!(["set", "k", json]), json!(["set-many", [["k", json]]])];
            kv.all_fail("indexed", &[calls], &["VALIDATION_FAILED", "index"]).await;
            assert_eq!(kv.run(json!([["set", "k", json], ["get", "k"]])).await[1], json);
        }
        let fit = json!([["set", "a", r#"{"v":5}"#], ["set", "b", "{text"], ["set", "c", "\0"]]);
        assert_eq!(kv.run_in("indexed", fit).await, json!([null, null, null]));
        let found = kv.ext.matches(json!({"namespace": "indexed", "index": "by-v"})).await;
        assert_eq!(found, json!(["a"]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_json_escapes_an_index_through_the_platforms_world() {
    let folder = Folder::indexed(Some(&guest("platform")));
    let ext = Ext::of(&Db::sqlite(), Door::Library, &folder).await;
    let calls = json!([
        ["put", "data", "a", r#"{"v":5}"#],
        ["get", "data", "a"],
        ["put", "data", "b", r#"{"v": 5}"#],
        ["put", "data", "c", "text"],
    ]);
    let answer = ext.invoke("/calls", &calls.to_string()).await.unwrap();
    assert_eq!(answer, json!([1, ["data", "a", r#"{"v":5}"#, 1], "!internal", 1]).to_string());
    assert_eq!(ext.matches(json!({"index": "by-v"})).await, json!(["a"]));
}
