//! Importing JSON that no export wrote.

use super::import;
use crate::{operating::installing::encodings, support::*};
use std::process::Stdio;
use tokio::io::AsyncWriteExt;

on_every_backend!(a_wrangler_file_keeps_its_expiry_and_metadata, a_guard_is_honoured);

const INTO_DATA: &str = "import ID file --namespace data";

fn indented(value: &Value) -> String {
    serde_json::to_string_pretty(value).unwrap()
}

fn millis(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond()
}

#[tokio::test]
async fn records_read_the_same_in_every_layout() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let values = [json!({"text": "}],\"é😀\n"}), json!([1.5e300, []]), json!(null)];
    let record = |n: usize| json!({"namespace": "data", "key": n.to_string(), "value": values[n]});
    let (records, [a, b, c]) = (json!([0, 1, 2].map(record)), [0, 1, 2].map(record));
    let layouts = [
        records.to_string(),
        indented(&records),
        [&a, &b, &c].map(indented).join("\n"),
        format!("{a}{b} {c}"),
        format!("[{a}]\n\u{feff}[]\n[{b},\n{c}]"),
        format!("[{a}\n{b},{c},]"),
        format!("{a},\n{b},\n{c}"),
        format!("\u{1e}{a}\n\u{1e}{b}\n\u{1e}{c}\n"),
    ];
    for content in layouts.map(String::into_bytes).into_iter().chain(encodings(&indented(&records)))
    {
        let target = ext.sibling().await;
        assert_eq!(import(&target, "import ID file", content).await["records"], 3);
        let found = target.call("getMany", json!({"keys": ["0", "1", "2"]})).await;
        assert_eq!(column(&found["items"], "value"), json!(values));
    }
    assert_eq!(import(&ext, "import ID file", "[ ]").await["records"], 0);
}

#[tokio::test]
async fn a_record_may_fall_across_the_readers_pieces_at_any_byte() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let value = r#"[-1.5e+3,true,"\u00e9😀"]"#;
    let item = format!(r#"{{"key":"k","value":{value}}}"#);
    // The first piece is 64 KiB.
    for cut in 0..item.len() {
        let file = format!("[{}{item}]", " ".repeat((64 << 10) - 1 - cut));
        assert_eq!(import(&ext, INTO_DATA, file).await["records"], 1, "cut at {cut}");
        assert_eq!(ext.get_text("k").await, value, "cut at {cut}");
    }
}

#[tokio::test]
async fn an_export_that_was_reformatted_is_still_an_export() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    ext.put_all(&["a", "a2"]).await;
    let exported = ext.printed("export ID").await;
    let lines: Value = exported.lines().map(|it| it.parse::<Value>().unwrap()).collect();
    let target = ext.sibling().await;
    assert_eq!(import(&target, "import ID file", indented(&lines)).await["records"], 2);
    assert_eq!(target.printed("export ID").await, exported);
    mentions(import(&target, INTO_DATA, &exported).await, &["is an export", "--namespace"]);
    for (before, asked) in
        [("\"revision\"", "ttlSeconds"), ("\"revision\"", "ifRevision"), ("\"format\"", "ttl")]
    {
        let edited = exported.replace(before, &format!("\"{asked}\":600,{before}"));
        mentions(import(&target, "import ID file", edited).await, &[asked, "nothing was imported"]);
    }
}

async fn a_wrangler_file_keeps_its_expiry_and_metadata(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put("dated", "older").await);
    let file = json!([
        {"key": "text", "value": "{\"n\":1}", "metadata": {"m": [1]}, "base64": false},
        {"key": "encoded", "value": "w6kiCg==", "base64": true},
        {"key": "dated", "value": "v", "expiration": 4_102_444_800_u64},
        {"key": "dated-as-ours", "value": "v", "ttlExpiresAt": "2100-01-01T01:00:00+01:00"},
        {"key": "ttl", "value": "v", "expiration_ttl": 600},
        {"key": "both", "value": "v", "expiration_ttl": 600, "expiration": 4_102_444_800_u64},
        {"key": "float", "value": "v", "ttlSeconds": 600.0},
        {"key": "past", "value": "v", "expiration": 1_600_000_000},
        {"key": "elsewhere", "value": "v", "namespace": "other", "expiration": null},
    ]);
    assert_eq!(
        import(&ext, INTO_DATA, indented(&file)).await,
        json!({"records": 8, "renumbered": 0, "expired": 1})
    );
    let text = ext.get("text").await;
    assert_eq!((&text["value"], &text["metadata"]), (&file[0]["value"], &file[0]["metadata"]));
    assert_eq!(ext.get("encoded").await["value"], "é\"\n");
    for key in ["dated", "dated-as-ours"] {
        assert_eq!(ext.get(key).await["ttlExpiresAt"], "2100-01-01T00:00:00.000Z");
    }
    assert_eq!(ext.get("dated").await["revision"], 2);
    for key in ["ttl", "both", "float"] {
        let found = ext.get(key).await;
        assert_eq!(millis(&found["ttlExpiresAt"]) - millis(&found["updatedAt"]), 600_000, "{key}");
    }
    refused(ext.get("past").await, "NOT_FOUND");
    assert_eq!(ext.keys(json!({"namespace": "other"})).await, json!(["elsewhere"]));
    ok(import(&ext, &format!("{INTO_DATA} --parse-values"), file[0].to_string()).await);
    assert_eq!(ext.get("text").await["value"], json!({"n": 1}));
    mentions(
        import(&ext, &format!("{INTO_DATA} --parse-values"), file[2].to_string()).await,
        &["not valid JSON"],
    );
    ext.verify().await;
}

async fn a_guard_is_honoured(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put("k", "first").await);
    let guarded = |revision: u64, more: Value| {
        let record = merged(json!({"key": "k", "value": "second", "ifRevision": revision}), more);
        json!([{"key": "new", "value": 1, "ifRevision": 0}, record]).to_string()
    };
    for more in [json!({}), json!({"expiration": 4_102_444_800_u64}), json!({"expiration": 1})] {
        let details = refused(import(&ext, INTO_DATA, guarded(0, more)).await, "REVISION_MISMATCH");
        assert_eq!(details["item"], 2);
    }
    assert_eq!(ext.keys(json!({})).await, json!(["k"]));
    assert_eq!(import(&ext, INTO_DATA, guarded(1, json!({}))).await["records"], 2);
    assert_eq!(ext.get("k").await["value"], "second");
}

#[tokio::test]
async fn what_cannot_be_imported_is_named_with_its_place() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let good = json!({"key": "k", "value": 1});
    let with = |more| format!("[{good},\n{}]", merged(good.clone(), more)).into_bytes();
    let text = |text: &str| text.replace("GOOD", &good.to_string()).into_bytes();
    let cases: Vec<(Vec<u8>, &[&str])> = vec![
        (with(json!({"ttl": 600})), &["line 2, item 2", "`ttl`", "ttlSeconds"]),
        (with(json!({"revision": 1})), &["`revision`", "ifRevision"]),
        (with(json!({"ifRevision": 1.5})), &["ifRevision", "whole number"]),
        (with(json!({"expiration_ttl": 5})), &["expiration_ttl", "60"]),
        (with(json!({"expiration": 4_102_444_800_000_u64})), &["milliseconds"]),
        (with(json!({"expiration": 0})), &["leave it out"]),
        (with(json!({"ttlSeconds": 60, "expiration": 1})), &["more than one expiry"]),
        (with(json!({"base64": true, "value": "/w=="})), &["binary"]),
        (with(json!({"base64": true, "value": "!"})), &["not valid base64"]),
        (with(json!({"metadata": "text"})), &["metadata", "object"]),
        (text("[GOOD,\nGOOD"), &["line 2", "closing ]", "truncated"]),
        (text("GOOD\n{\n\"key\": \"k\",\n}"), &["line 2", "on line 4"]),
        (text("{\"key\": \"k\"\nGOOD"), &["line 1", "on line 2"]),
        (text("GOOD {\"value\": NaN}"), &["line 1", "expected value"]),
        (text("// records\nGOOD"), &["line 1", "comment"]),
        (text("key,value\nk,1"), &["expected a JSON object", "CSV"]),
        (text("[[GOOD]]"), &["expected a JSON object"]),
        (b"\x1f\x8b\x08\0".to_vec(), &["unpack"]),
        (b"\xff\xfe\0\0[\0\0\0".to_vec(), &["save it as UTF-8"]),
        (b"[\0]\0".to_vec(), &["byte-order mark"]),
        (b"[{\n\"key\":\n\"caf\xe9\"}]".to_vec(), &["line 3", "UTF-8"]),
    ];
    for (content, words) in cases {
        mentions(
            import(&ext, INTO_DATA, content).await,
            &[words, &["nothing was imported"]].concat(),
        );
    }
    mentions(import(&ext, "import ID file", good.to_string()).await, &["--namespace"]);
    mentions(import(&ext, "import ID file --namespace dta", "[]").await, &["no namespace", "dta"]);
    assert_eq!(ext.keys(json!({})).await, json!([]));
}

#[tokio::test]
async fn an_array_on_one_line_is_not_held_in_memory() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let mut command = ext.db.command();
    command.args(ext.fill("import ID - --namespace data").split(' '));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut peaks) = (child.stdin.take().unwrap(), Vec::new());
    let item = json!({"key": "k", "value": "x".repeat(50_000)}).to_string();
    input.write_all(format!("[{item}").as_bytes()).await.unwrap();
    // 20 MB, by which the import has all the buffers that it needs, and then 40 MB more.
    for items in [400, 800] {
        input.write_all(format!(",{item}").repeat(items).as_bytes()).await.unwrap();
        peaks.push(server::process_status(child.id().unwrap(), "VmHWM").unwrap());
    }
    input.write_all(b"]").await.unwrap();
    drop(input);
    mentions(
        String::from_utf8_lossy(&child.wait_with_output().await.unwrap().stdout),
        &["1201 records"],
    );
    assert!(peaks[1] < peaks[0] + 20_000, "{peaks:?} KiB");
}
