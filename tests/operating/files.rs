//! The host deletes and replaces only what it made, or was told to.

use crate::{runtime::sandbox::handwritten, support::*};
use std::{
    fs::{self, File},
    os::unix::fs::{FileTypeExt, symlink},
    path::{Path, PathBuf},
    time::SystemTime,
};

fn compiled_files(cache: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(cache.join("alga-compiled")).unwrap().map(|it| it.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|it| it == "alga-code")).collect()
}

#[tokio::test]
async fn the_cache_shares_a_folder_with_the_database_and_other_files() {
    let (db, wasm) = (Db::sqlite(), handwritten(""));
    let theirs = ["notes.txt", "a/b/c/deep", "modules/wasmtime-1/x.txt", "alga-compiled/mine"];
    for name in theirs {
        fs::create_dir_all(db.dir().join(name).parent().unwrap()).unwrap();
        fs::write(db.dir().join(name), name).unwrap();
    }
    let ext = Ext::of(&db, Door::Guest, &Folder::standard(Some(&wasm))).await;
    // A server lives long enough for any cleanup in the background to run.
    let server = Server::start(&db, "--cache-dir .").await;
    assert_eq!(server::send(server.invoke(ext.id, "/", "")).await.0, 200);
    one_second().await;
    for name in theirs {
        assert_eq!(fs::read_to_string(db.dir().join(name)).ok().as_deref(), Some(name));
    }
    ext.cli("show ID").await;
    assert_eq!(compiled_files(db.dir()).len(), 1);
}

#[tokio::test]
async fn the_cache_is_trimmed_and_survives_damage() {
    let ext = Ext::of(&Db::sqlite(), Door::Guest, &Folder::standard(Some(&handwritten("")))).await;
    let (cache, invoke) = (ext.db.dir().join("cache"), "invoke ID --cache-dir cache");
    fs::create_dir_all(cache.join("alga-compiled")).unwrap();
    // These have no content, so they take no room.
    let [stale, theirs] = ["stale.alga-code", "theirs.iso"].map(|name| {
        let path = cache.join("alga-compiled").join(name);
        let file = File::create(&path).unwrap();
        file.set_len(2 << 30).and_then(|()| file.set_modified(SystemTime::UNIX_EPOCH)).unwrap();
        path
    });
    assert_eq!(ext.cli(invoke).await["status"], 200);
    assert!(!stale.exists() && theirs.exists());

    let [kept] = &compiled_files(&cache)[..] else { panic!("not one file") };
    let sound = fs::read(kept).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    for damaged in [&flipped[..], &sound[..sound.len() / 2], b""] {
        fs::write(kept, damaged).unwrap();
        assert_eq!(ext.cli(invoke).await["status"], 200);
        assert!(fs::read(kept).unwrap() == sound);
    }
    let unusable = ext.db.output(&ext.fill("invoke ID --cache-dir alga.db")).await;
    assert!(unusable.status.success());
    mentions(String::from_utf8_lossy(&unusable.stderr), &["cannot keep compiled code"]);
}

#[tokio::test]
async fn an_export_never_replaces_a_database() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    ok(ext.put("k", 1).await);
    symlink("alga.db", ext.db.dir().join("link")).unwrap();
    for name in ["alga.db", "./alga.db-wal", "alga.db-shm", "link"] {
        for verb in ["export ID", "tenant export TENANT"] {
            mentions(ext.try_cli(&format!("{verb} -o {name}")).await, &[name, "SQLite database"]);
        }
    }
    assert_eq!(ext.cli("storage get ID data k").await["value"], 1);
}

#[tokio::test]
async fn an_export_goes_through_a_link_or_a_pipe_and_leaves_it_there() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let [file, link, pipe] = ["file", "link", "pipe"].map(|name| ext.db.dir().join(name));
    let exported = ext.db.output(&ext.fill("export ID")).await.stdout;
    fs::write(&file, "yesterday's").and_then(|()| symlink("file", &link)).unwrap();
    ext.cli("export ID -o link").await;
    assert!(link.is_symlink() && fs::read(&file).unwrap() == exported);

    run(std::process::Command::new("mkfifo").arg(&pipe));
    let reader = std::thread::spawn({
        let pipe = pipe.clone();
        move || fs::read(pipe).unwrap()
    });
    ext.cli("export ID -o pipe").await;
    assert!(pipe.metadata().unwrap().file_type().is_fifo());
    assert_eq!(reader.join().unwrap(), exported);
}

#[tokio::test]
async fn wit_replaces_only_an_earlier_copy_of_itself() {
    let db = Db::sqlite();
    let file = db.dir().join("storage.wit");
    fs::write(&file, "package acme:storage;").unwrap();
    mentions(db.cli("wit .").await, &["storage.wit", "another folder"]);
    assert_eq!(fs::read_to_string(&file).unwrap(), "package acme:storage;");
    fs::write(&file, "package alga:storage@1.0.0;").unwrap();
    db.ok("wit .").await;
    assert_eq!(fs::read_to_string(&file).unwrap(), include_str!("../../wit/storage.wit"));
}
