//! Files, through each door and through each thing that can befall them.

use crate::support::{server::send, *};
use alga_host::typed::FileOptions;
use alga_host::{Error, ErrorCode};
use futures_util::{StreamExt, stream};
use rustix::process::Signal;
use sha2::{Digest, Sha256};
use std::sync::atomic::{AtomicBool, Ordering};

const MIB: usize = 1 << 20;

on_every_backend!(
    a_file_is_whole_or_absent_and_its_chunks_go_with_it,
    files_follow_exports_moves_and_reverts,
    files_and_other_values_are_never_taken_for_each_other
);

pub fn content(seed: u64, size: usize) -> Vec<u8> {
    let pattern = Vec::from_iter(
        std::iter::repeat_with({
            let mut random = fastrand::Rng::with_seed(seed);
            move || random.u8(..)
        })
        .take(1009),
    );
    pattern.repeat(size / 1009 + 1)[..size].into()
}

pub async fn store(ext: &Ext, key: &str, bytes: &[u8]) -> Result<(), Error> {
    let storage = ext.host.storage(ext.id, &ext.request).await?;
    let mut upload = storage.upload("data", key, FileOptions::default()).await?;
    upload.write(bytes).await?;
    upload.commit().await.map(drop)
}

pub async fn holds(ext: &Ext, key: &str, bytes: &[u8]) -> bool {
    let file = ext.host.storage(ext.id, "test").await.unwrap().file("data", key).await.unwrap();
    file.bytes().await.unwrap() == bytes
}

pub async fn chunks_after_a_sweep(ext: &Ext) -> i64 {
    ext.age(HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    ext.verify().await;
    ext.db.count("chunks", ext.tenant).await
}

case!(an_upload_beside_a_move_arrives_whole_or_is_refused, Postgres, async |db| {
    let far = Db::sqlite();
    let ext = Ext::of(&db.beside("far", &far), Door::Library, &Folder::with_files(None)).await;
    let is_moving = AtomicBool::new(true);
    let moves = async {
        for to in ["far", "main"].repeat(3) {
            ext.cli(&format!("tenant move TENANT --to {to} --max-pause 3s")).await;
        }
        is_moving.store(false, Ordering::Relaxed);
    };
    let uploads = together(8, async |at| {
        let (storage, key) = (ext.host.storage(ext.id, "test").await.unwrap(), at.to_string());
        while is_moving.load(Ordering::Relaxed) {
            let upload = async {
                let mut upload = storage.upload("data", &key, FileOptions::default()).await?;
                tokio::time::sleep(Duration::from_millis(100 + 30 * at as u64)).await;
                upload.write(key.as_bytes()).await?;
                upload.commit().await
            };
            match upload.await {
                Ok(_) => assert!(holds(&ext, &key, key.as_bytes()).await),
                Err(error) => mentions(error.to_string(), &["send the file again"]),
            }
        }
        assert!(holds(&ext, &key, key.as_bytes()).await);
    });
    tokio::join!(moves, uploads);
    ext.verify().await;
});

case!(a_revert_puts_back_no_file_that_is_erased_meanwhile, Postgres, async |db| {
    let ext = Ext::of(&db, Door::Library, &Folder::with_files(None)).await;
    ext.cli("quota set ID --history-days 1").await;
    store(&ext, "k", b"old").await.unwrap();
    store(&Ext { request: "bad".into(), ..ext.clone() }, "k", b"new").await.unwrap();
    // The revert reads history and then masks, so this stops it between its reading and its writing.
    let pause = db.begin("BEGIN; LOCK alga.masks").await;
    let erase = async {
        db.until_waiting(1).await;
        db.sql("DELETE FROM alga.history").await;
        db.sql("DELETE FROM alga.chunks WHERE bytes = 'old'").await;
        drop(pause);
    };
    let (stopped, ()) = tokio::join!(ext.try_cli("revert ID --request bad"), erase);
    mentions(stopped, &["the revert stopped"]);
    assert!(holds(&ext, "k", b"new").await);
});

#[tokio::test(flavor = "multi_thread")]
async fn expired_files_hold_no_quota_against_an_import() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::with_files(None)).await;
    store(&ext, "kept", &content(1, MIB)).await.unwrap();
    ext.cli("export ID -o files.jsonl").await;
    ok(ext.delete("kept").await);
    ext.cli(&format!("quota set --install ID --max-bytes {}", MIB + MIB / 2)).await;
    store(&ext, "brief", &content(2, MIB)).await.unwrap();
    ext.db.sql("UPDATE alga.records SET expires_at = 1 WHERE key = 'brief'").await;
    ext.cli("import ID files.jsonl").await;
    assert!(holds(&ext, "kept", &content(1, MIB)).await);
}

async fn a_file_is_whole_or_absent_and_its_chunks_go_with_it(db: Db) {
    let ext = Ext::with_probe(&db, Door::Library, Folder::with_files).await;
    let (storage, old, new) =
        (ext.host.storage(ext.id, "test").await.unwrap(), content(1, MIB + 5), content(2, 2 * MIB));
    store(&ext, "k", &old).await.unwrap();
    let described = json!({"size": old.len(), "sha256": hex::encode(Sha256::digest(&old)), "contentType": "application/octet-stream"});
    assert_eq!(ext.get("k").await["value"], described);
    assert_eq!(ext.usage().await.1, old.len() + described.to_string().len() + "k{}".len());

    let (reader, mut upload) = (
        storage.file("data", "k").await.unwrap(),
        storage.upload("data", "k", FileOptions::default()).await.unwrap(),
    );
    upload.write(&new).await.unwrap();
    assert!(holds(&ext, "k", &old).await);
    upload.commit().await.unwrap();
    assert!(
        holds(&ext, "k", &new).await
            && reader.read(262_140, 9).await.unwrap() == old[262_140..][..9]
    );
    assert_eq!(chunks_after_a_sweep(&ext).await, 8);
    assert_eq!(reader.read(0, 1).await.unwrap_err().code(), ErrorCode::RevisionMismatch);

    ext.cli("quota set ID --max-bytes 3MiB").await;
    let mut upload = storage.upload("data", "k", FileOptions::default()).await.unwrap();
    upload.write(&new).await.unwrap();
    assert_eq!(upload.write(&new).await.unwrap_err().code(), ErrorCode::QuotaExceeded);
    mentions(upload.commit().await.unwrap_err(), &["an earlier write"]);
    eventually("its chunks are erased", async || db.count("chunks", ext.tenant).await == 8).await;
    let mut slow = storage.upload("data", "k", FileOptions::default()).await.unwrap();
    slow.write(&old).await.unwrap();
    assert_eq!(chunks_after_a_sweep(&ext).await, 8);
    mentions(slow.commit().await.unwrap_err(), &["given up"]);
    eventually("its last chunk is erased", async || db.count("chunks", ext.tenant).await == 8)
        .await;
    assert!(holds(&ext, "k", &new).await);

    mentions(ext.put("k", described).await, &["holds files"]);
    mentions(ext.call("patch", json!({"key": "k", "patch": {"size": 1}})).await, &["holds files"]);
    mentions(
        storage.upload("other", "k", FileOptions::default()).await.unwrap_err(),
        &["holds no files"],
    );
    let secret = Folder::new(json!([{"name": "data", "secret": true}, {"name": "other"}]), None);
    mentions(ext.try_cli(&format!("upgrade ID {secret} --force")).await, &["cannot become secret"]);
    store(&ext, "empty", b"").await.unwrap();
    ext.delete("k").await;
    assert!(holds(&ext, "empty", b"").await);
    assert_eq!(chunks_after_a_sweep(&ext).await, 1);
    ext.cli("uninstall ID --purge").await;
    ext.verify().await;
    assert_eq!(db.count("chunks", ext.tenant).await, 0);
}

async fn files_follow_exports_moves_and_reverts(db: Db) {
    let away = Db::sqlite();
    let ext = Ext::with_probe(&db.beside("away", &away), Door::Library, Folder::with_files).await;
    ext.cli("quota set ID --history-days 1").await;
    let (good, bad) = (content(1, 4 * MIB + 1), content(2, 300_000));
    std::fs::write(ext.db.dir().join("in"), &good).unwrap();
    ext.cli("storage upload ID data k in --content-type image/png").await;
    let before = std::time::SystemTime::now();
    store(&Ext { request: "bad".into(), ..ext.clone() }, "k", &bad).await.unwrap();
    let storage = ext.host.storage(ext.id, "test").await.unwrap();
    assert!(storage.file_at("data", "k", before).await.unwrap().bytes().await.unwrap() == good);
    assert_eq!(chunks_after_a_sweep(&ext).await, 17 + 2);

    let (mut stored, mut moving) =
        (0, std::pin::pin!(ext.cli("tenant move TENANT --to away --max-pause 3s")));
    loop {
        let (key, bytes) = (format!("n{stored}"), content(stored, 1000));
        let pause = tokio::time::sleep(Duration::from_millis(50));
        let (moved, (result, ())) = (
            futures_util::FutureExt::now_or_never(&mut moving),
            tokio::join!(store(&ext, &key, &bytes), pause),
        );
        // One that the switch cuts off says so.
        stored += u64::from(result.is_ok());
        if moved.is_some() {
            break;
        }
    }
    let ext = Ext { db: away.clone(), ..ext.elsewhere().await };
    for n in 0..stored {
        assert!(holds(&ext, &format!("n{n}"), &content(n, 1000)).await);
    }
    assert_eq!(ext.cli("revert ID --request bad").await["reverted"], 1);
    ext.cli("history erase ID data k").await;
    assert_eq!(chunks_after_a_sweep(&ext).await, 17 + stored as i64);

    let [whole, own] =
        ["whole.jsonl", "own.jsonl"].map(|it| away.dir().join(it).display().to_string());
    ext.cli(&format!("tenant export TENANT -o {whole}")).await;
    ext.cli(&format!("export ID -o {own}")).await;
    let copy = Db::sqlite();
    copy.ok(&format!("tenant import {whole}")).await;
    copy.ok(&format!("storage download {} data k out", ext.id)).await;
    assert!(std::fs::read(copy.dir().join("out")).unwrap() == good);
    let other = Ext::with_probe(&db, Door::Library, Folder::with_files).await;
    other.cli(&format!("import ID {own}")).await;
    assert!(holds(&other, "k", &good).await);
    assert_eq!(chunks_after_a_sweep(&other).await, 17 + stored as i64);

    let text = std::fs::read_to_string(&own).unwrap();
    let mut lines = Vec::from_iter(text.lines());
    lines.swap(1, 2);
    std::fs::write(&own, lines.join("\n")).unwrap();
    mentions(
        other.try_cli(&format!("import ID {own}")).await,
        &["SHA-256 differs", "nothing was imported"],
    );
    copy.sql("UPDATE alga.chunks SET bytes = zeroblob(length(bytes))").await;
    mentions(copy.cli("verify").await, &["lost or changed bytes"]);
}

async fn files_and_other_values_are_never_taken_for_each_other(db: Db) {
    let version = |more| Folder::new(json!([merged(json!({"name": "data"}), more)]), None);
    let indexes = json!([{"name": "by-size", "fields": ["/size"]}]);
    let (plain, files) = (version(json!({})), version(json!({"files": true})));
    let ext = Ext::of(&db, Door::Library, &plain).await;
    let upgrade = async |to: &Folder| ext.try_cli(&format!("upgrade ID {to} --keep-id")).await;
    ok(ext.put("k", 1).await);
    mentions(upgrade(&files).await, &["only files", "1 records"]);
    ext.delete("k").await;
    ok(upgrade(&version(json!({"files": true, "indexes": indexes}))).await);

    let ext = ext.elsewhere().await;
    store(&ext, "k", b"bytes").await.unwrap();
    let found = ok(ext.call("query", json!({"index": "by-size", "includeValues": true})).await);
    let found = &found["items"][0];
    assert_eq!([&found["value"], &found["file"]], [&ext.get("k").await["value"], &json!(true)]);

    let export = ext.db.printed(&ext.fill("export ID")).await;
    let without_bytes = export.lines().filter(|it| !it.contains("base64"));
    for (lines, flags, cause) in [
        (Vec::from_iter(without_bytes).join("\n"), "", "must follow its chunk lines"),
        (r#"{"key":"k","value":1,"expiration":4e9}"#.into(), " --namespace data", "holds files"),
    ] {
        std::fs::write(ext.db.dir().join("in"), lines).unwrap();
        mentions(ext.try_cli(&format!("import ID in{flags}")).await, &[cause]);
    }
    assert!(holds(&ext, "k", b"bytes").await);

    // It is now stored as a large value of `wasi:keyvalue` is.
    ok(upgrade(&plain).await);
    mentions(upgrade(&version(json!({"indexes": indexes}))).await, &["cannot see", "1 records"]);
    let checked = version(json!({"schemaReference": "s.json"})).with("s.json", "{}");
    mentions(upgrade(&checked).await, &["rejects 1 records"]);
}

fn path(ext: &Ext, rest: &str) -> String {
    format!("/api/ext-storage/install/{}/data/files/{rest}", ext.id)
}

#[tokio::test(flavor = "multi_thread")]
async fn rest_and_guests_stream_files_and_their_ranges() {
    let ext =
        Ext::of(&Db::sqlite(), Door::Library, &Folder::with_files(Some(&guest("probe")))).await;
    let (server, token) =
        (Server::start(&ext.db, "--timeout-ms 120000").await, ext.token("read,write").await);
    let ask = |method, rest| server.request(method, &path(&ext, rest)).bearer_auth(&token);
    let put = ask("PUT", "a.html?ttlSeconds=60&metadata=%7B%22m%22:1%7D")
        .header("content-type", "text/html");
    let (_, stored) = send(put.body("<script>0123")).await;
    assert_eq!(json!([stored["value"]["size"], stored["file"]]), json!([12, true]));
    let whole = ask("GET", "a.html").send().await.unwrap();
    let header = |name| whole.headers()[name].to_str().unwrap();
    assert_eq!(
        ["etag", "content-type", "content-length", "x-content-type-options"].map(header),
        ["\"1\"", "text/html", "12", "nosniff"]
    );
    assert!(header("content-security-policy").starts_with("sandbox;"));
    for (range, status, body) in [
        ("8-9", 206, "01"),
        ("10-", 206, "23"),
        ("-3", 206, "123"),
        ("11-99", 206, "3"),
        ("12-", 416, ""),
        ("0-1,3-4", 200, "<script>0123"),
    ] {
        let answer =
            ask("GET", "a.html").header("range", format!("bytes={range}")).send().await.unwrap();
        assert_eq!((answer.status().as_u16(), &*answer.text().await.unwrap()), (status, body));
    }
    for (request, status) in [
        (ask("GET", "a.html").header("range", "bytes=1-").header("if-range", "\"9\""), 200),
        (ask("GET", "a.html").header("if-none-match", "\"1\""), 304),
        (ask("GET", "absent"), 404),
        (ask("PUT", "a.html").header("if-none-match", "*"), 412),
        (ask("PUT", "a.html?ttl=60"), 400),
        (ask("PUT", "a.html").header("content-encoding", "gzip"), 400),
        (
            ask("PUT", "a.html")
                .header("content-length", 100 * MIB + 1)
                .body(reqwest::Body::wrap_stream(stream::pending::<std::io::Result<Vec<u8>>>())),
            413,
        ),
    ] {
        assert_eq!(send(request).await.0, status);
    }

    // More than a guest's own answer may hold.
    let report = server.invoke(ext.id, "/report", "9000").send().await.unwrap();
    assert_eq!(report.headers()["content-type"], "text/csv");
    assert!(
        report.text().await.unwrap()
            == String::from_iter((0..9000).map(|it| format!("{it:0999}\n")))
    );
    assert_eq!(
        send(server.invoke(ext.id, "/report", "2").header("range", "bytes=-2")).await,
        (206, json!(1))
    );
    assert_eq!(ext.invoke("/report", "3").await.unwrap().len(), 3000);
    assert_eq!(ext.keys(json!({})).await, json!(["a.html", "é.csv"]));
    ext.mask("a.html").await;
    assert_eq!(send(ask("GET", "a.html")).await.0, 451);
    let named = json!([200, [["x-alga-file", "data/a.html"]]]).to_string();
    assert_eq!(send(server.invoke(ext.id, "/respond", &named)).await.0, 451);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_host_or_database_leaves_the_old_file_and_exact_quotas() {
    let (cluster, db) = Db::own_postgres();
    let (ext, old) =
        (Ext::with_probe(&db, Door::Library, Folder::with_files).await, content(1, 1000));
    store(&ext, "k", &old).await.unwrap();
    let usage = ext.usage().await;
    for kills_host in [true, false] {
        let server = Server::start(&db, "").await;
        let (more, rest) = tokio::sync::oneshot::channel();
        let body = stream::iter([content(2, 2 * MIB + 1)])
            .chain(stream::once(async { rest.await.unwrap_or_default() }));
        let body = reqwest::Body::wrap_stream(body.map(Ok::<_, std::io::Error>));
        let sending = tokio::spawn(server.as_runner("PUT", &path(&ext, "k")).body(body).send());
        eventually("some is stored", async || db.count("chunks", ext.tenant).await == 9).await;
        if kills_host {
            server.signal(Signal::KILL)
        } else {
            cluster.order("crash", 0)
        }
        let _ = more.send(content(3, MIB));
        assert!(!sending.await.unwrap().is_ok_and(|it| it.status().is_success()));
        if !kills_host {
            cluster.order("start", 0);
        }
        let ext = ext.elsewhere().await;
        assert!(holds(&ext, "k", &old).await && ext.usage().await == usage);
        assert_eq!(chunks_after_a_sweep(&ext).await, 1);
    }
}
