//! `pack`, and bundles wherever a folder is taken.

use crate::support::*;
use ruzstd::{
    decoding::StreamingDecoder,
    encoding::{CompressionLevel, compress_to_vec},
};
use std::{fs, io::Read, os::unix::fs::PermissionsExt, process::Command};
use tar::{EntryType, Header};

const MANIFEST: &[u8] = br#"{"name": "com.example.bundled", "version": "1.0.0",
    "capabilities": {"alga.storage": {"namespaces": [{"name": "data"}]}}}"#;
const END: [u8; 1024] = [0; 1024];

/// A header with any name and any size, which the tar crate's own builder would not write.
fn header(kind: EntryType, name: &str, size: u64) -> Vec<u8> {
    let mut header = Header::new_ustar();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(kind);
    header.set_size(size);
    header.set_cksum();
    header.as_bytes().to_vec()
}

fn entry(kind: EntryType, name: &str, content: &[u8]) -> Vec<u8> {
    let mut entry = [&header(kind, name, content.len() as u64), content].concat();
    entry.resize(entry.len().next_multiple_of(512), 0);
    entry
}

fn file(name: &str, content: &[u8]) -> Vec<u8> {
    entry(EntryType::Regular, name, content)
}

fn pax(kind: EntryType, records: &[(&str, &[u8])]) -> Vec<u8> {
    let record = |(key, value): &(&str, &[u8])| {
        let rest = [b" ", key.as_bytes(), b"=", value, b"\n"].concat();
        let length = (rest.len()..).find(|it| it.to_string().len() + rest.len() == *it).unwrap();
        [length.to_string().into_bytes(), rest].concat()
    };
    entry(kind, "PaxHeader/x", &records.iter().flat_map(record).collect::<Vec<_>>())
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

fn bundle(entries: &[Vec<u8>]) -> Vec<u8> {
    zstd(&[&entries.concat()[..], &END].concat())
}

/// A bundle that would be sound without `more`.
fn with_manifest(more: &[Vec<u8>]) -> Vec<u8> {
    bundle(&[file("manifest.json", MANIFEST), more.concat()])
}

async fn check(db: &Db, bytes: &[u8]) -> Value {
    fs::write(db.dir().join("b.tar.zst"), bytes).unwrap();
    db.cli("check b.tar.zst").await
}

async fn refuses(db: &Db, bytes: &[u8], parts: &[&str]) {
    let answer = check(db, bytes).await;
    mentions(answer["error"]["message"].as_str().unwrap_or("it was taken"), parts);
    invalid(answer, "bundle");
}

#[tokio::test]
async fn a_packed_extension_installs_upgrades_and_answers() {
    let db = Db::sqlite();
    let folder = Folder::standard(Some(&guest("probe")));
    db.ok(&format!("pack {folder} -o probe.tar.zst")).await;
    assert_eq!(db.ok("check probe.tar.zst").await, db.ok(&format!("check {folder}")).await);
    drop(folder);

    let ext = Ext::at(&db, Door::Guest, &db.dir().join("probe.tar.zst")).await;
    ok(ext.put("kept", 1).await);
    refused(ext.put_text("typed", "k", "11").await, "VALIDATION_FAILED");
    ext.cli("upgrade ID probe.tar.zst --keep-id").await;
    assert_eq!(ext.get("kept").await["value"], 1);
    let other = ext.cli("install probe.tar.zst --tenant TENANT").await;
    assert_eq!(other["state"], "active");
}

#[tokio::test]
async fn pack_takes_what_belongs_and_gives_the_same_bytes() {
    let db = Db::sqlite();
    let long = format!("ui/{}.js", "x".repeat(150));
    let project = || {
        let mut folder = Folder::with_schema(json!({"$ref": "parts/name.json"}))
            .with("parts/name.json", r#"{"type": "string"}"#)
            .with("ui/index.html", "<p>")
            .with(&long, "");
        for private in [
            ".alga/secret.key",
            ".env",
            "src/lib.rs",
            "target/x",
            "node_modules/a/b.js",
            "parts/unused.json",
            "ui/.env",
            "ui/node_modules/c.js",
            "ui/old.tar.zst",
        ] {
            folder = folder.with(private, "private");
        }
        folder
    };
    let (one, other) = (project(), project());
    let touched = fs::File::open(other.path().join("schema.json")).unwrap();
    touched.set_modified(std::time::UNIX_EPOCH).unwrap();
    touched.set_permissions(fs::Permissions::from_mode(0o700)).unwrap();
    let packed = db.ok(&format!("pack {one} -o one.tar.zst")).await;
    db.ok(&format!("pack {other}/ -o other.tar.zst")).await;
    let bytes = fs::read(db.dir().join("one.tar.zst")).unwrap();
    assert_eq!(bytes, fs::read(db.dir().join("other.tar.zst")).unwrap());

    let expected = ["manifest.json", "parts/name.json", "schema.json", "ui/index.html", &long];
    assert_eq!(packed["files"], json!(expected));
    let mut archive = Vec::new();
    StreamingDecoder::new(&bytes[..]).unwrap().read_to_end(&mut archive).unwrap();
    fs::write(db.dir().join("one.tar"), archive).unwrap();
    let listed = run(Command::new("tar").arg("-tf").arg(db.dir().join("one.tar")));
    assert_eq!(listed.lines().collect::<Vec<_>>(), expected);

    let over_itself = format!("pack {one} -o {one}/schema.json");
    mentions(db.refusal(&over_itself).await, &["one of the files to pack"]);
    mentions(db.refusal("pack one.tar.zst -o again.tar.zst").await, &["name the folder"]);
    std::os::unix::fs::symlink(db.dir().join("one.tar"), one.path().join("ui/link")).unwrap();
    mentions(db.refusal(&format!("pack {one} -o one.tar.zst")).await, &["ui/link", "outside"]);
    assert_eq!(bytes, fs::read(db.dir().join("one.tar.zst")).unwrap());
}

#[tokio::test]
async fn archives_of_other_packers_are_read() {
    let db = Db::sqlite();
    let deep = format!("{}/{}.json", "d".repeat(80), "s".repeat(80));
    let folder = Folder::new(json!([{"name": "data", "schemaReference": deep}]), None);
    let folder = folder.with(&deep, "{}");
    let (parent, name) = (folder.path().parent().unwrap(), folder.path().file_name().unwrap());
    for format in ["gnu", "pax", "ustar"] {
        for (from, what) in [(folder.path(), ".".as_ref()), (parent, name)] {
            let mut tar = Command::new("tar");
            tar.args(["--format", format, "-cf", "-", "-C"]).arg(from).arg(what);
            ok(check(&db, &zstd(&tar.output().unwrap().stdout)).await);
        }
    }

    let from_a_mac = [
        pax(EntryType::XGlobalHeader, &[("comment", b"a commit")]),
        file("._ext", b"\0\x05\x16\x07"),
        entry(EntryType::Directory, "ext/", b""),
        file("ext/._manifest.json", b"\0\x05\x16\x07"),
        pax(EntryType::XHeader, &[("SCHILY.xattr.com.apple.provenance", b"\x01\n\xff\n\n")]),
        file("ext/manifest.json", MANIFEST),
        file("ext/ui/manifest.json", b"a web app's"),
    ];
    assert_eq!(check(&db, &bundle(&from_a_mac)).await["name"], "com.example.bundled");

    let (whole, note) = (file("manifest.json", MANIFEST), b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec());
    let in_frames = [note.clone(), zstd(&whole[..600]), note, zstd(&whole[600..]), zstd(&END)];
    ok(check(&db, &in_frames.concat()).await);
}

#[tokio::test]
async fn what_is_not_a_plain_file_inside_is_refused() {
    let db = Db::sqlite();
    for (kind, why) in [
        (EntryType::Symlink, "symbolic link"),
        (EntryType::Link, "hard link"),
        (EntryType::Char, "device"),
        (EntryType::Block, "device"),
        (EntryType::Fifo, "pipe"),
        (EntryType::new(b'V'), "neither a file nor a folder"),
    ] {
        refuses(&db, &with_manifest(&[entry(kind, "ui/odd", b"")]), &["ui/odd", why]).await;
    }
    for name in ["../x", "/x", "ui/../../x", "ui/../x", "..\\x", "C:/x"] {
        refuses(&db, &with_manifest(&[file(name, b"")]), &["leaves the archive"]).await;
    }
    let renamed = [pax(EntryType::XHeader, &[("path", b"../x")]), file("x", b"")];
    refuses(&db, &with_manifest(&renamed), &["../x", "leaves the archive"]).await;
    for again in
        [file("./manifest.json", MANIFEST), entry(EntryType::Directory, "manifest.json/", b"")]
    {
        refuses(&db, &with_manifest(&[again]), &["manifest.json", "twice"]).await;
    }

    let folder = Folder::new(json!([]), None);
    fs::File::create(folder.path().join("holes")).unwrap().set_len(1 << 30).unwrap();
    for format in ["gnu", "pax"] {
        let mut tar = Command::new("tar");
        tar.args(["--sparse", "--format", format, "-cf", "-", "-C"]).arg(folder.path()).arg(".");
        refuses(&db, &zstd(&tar.output().unwrap().stdout), &["holes", "sparse"]).await;
    }

    refuses(&db, &bundle(&[file("a/b/manifest.json", MANIFEST)]), &["no manifest.json"]).await;
    let two = [file("a/manifest.json", MANIFEST), file("b/manifest.json", MANIFEST)];
    refuses(&db, &bundle(&two), &[r#"both "a" and "b""#]).await;
    let reaching = br#"{"name": "n", "version": "1", "entry": "../main.wasm"}"#;
    let reaching = bundle(&[file("main.wasm", b""), file("ext/manifest.json", reaching)]);
    mentions(check(&db, &reaching).await, &["outside the extension's folder"]);
}

/// The sizes here are only claimed, so a reader that went on would say that the bundle is truncated.
#[tokio::test]
async fn what_is_too_large_is_refused_before_it_is_read() {
    let db = Db::sqlite();
    for size in [512 << 20, 1 << 62] {
        let huge = header(EntryType::Regular, "huge", size);
        refuses(&db, &with_manifest(&[huge]), &["huge", "512 MiB once unpacked"]).await;
    }
    for kind in [EntryType::GNULongName, EntryType::GNULongLink, EntryType::XHeader] {
        let endless = [header(kind, "long", 1 << 40), vec![b'x'; 70_000]];
        refuses(&db, &with_manifest(&endless), &["larger than 64 KiB"]).await;
    }
    let long = [entry(EntryType::GNULongName, "long", &[b'x'; 1025]), file("x", b"")];
    refuses(&db, &with_manifest(&long), &["more than 1024 bytes"]).await;

    let many: Vec<_> = (0..10_000).map(|n| file(&n.to_string(), b"")).collect();
    let stored = |entries: &[Vec<u8>]| {
        let archive = [&file("manifest.json", MANIFEST)[..], &entries.concat(), &END].concat();
        compress_to_vec(&archive[..], CompressionLevel::Uncompressed)
    };
    ok(check(&db, &stored(&many[1..])).await);
    refuses(&db, &stored(&many), &["more than 10000 files"]).await;

    // The byte after the frame's descriptor gives the window: here 128 MiB, 256 MiB and 2 TiB.
    let with_window = |byte| {
        let mut bytes = with_manifest(&[]);
        bytes[5] = byte;
        bytes
    };
    ok(check(&db, &with_window(17 << 3)).await);
    for byte in [18 << 3, 31 << 3] {
        refuses(&db, &with_window(byte), &["window is larger than 128 MiB"]).await;
    }

    let path = db.dir().join("padded.tar.zst");
    fs::write(&path, b"\x50\x2a\x4d\x18\xff\xff\xff\xff").unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_len(201 << 20).unwrap();
    mentions(db.refusal("check padded.tar.zst").await, &["larger than 200 MiB"]);
}

#[tokio::test]
async fn a_truncated_or_damaged_bundle_is_refused() {
    let db = Db::sqlite();
    let (whole, unended) = (with_manifest(&[]), file("manifest.json", MANIFEST));
    refuses(&db, b"", &["b.tar.zst", "empty"]).await;
    refuses(&db, b"\x1f\x8b\x08\0\0\0\0\0", &["gzip"]).await;
    refuses(&db, MANIFEST, &["nor a .tar.zst bundle"]).await;
    refuses(&db, &zstd(&[b'x'; 2000]), &["no tar archive"]).await;
    refuses(&db, &zstd(&unended), &["truncated"]).await;
    refuses(&db, &zstd(&unended[..550]), &["truncated"]).await;
    refuses(&db, &[&whole[..], b"and more"].concat(), &["other data follows"]).await;
    refuses(&db, &whole.repeat(2), &["other data follows"]).await;
    mentions(db.refusal("check absent.tar.zst").await, &["absent.tar.zst: No such file"]);

    let host = db.host().await;
    let (tenant, path) = (host.create_tenant("acme").await.unwrap(), db.dir().join("cut"));
    let install = async |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        host.install(tenant, &path).await
    };
    for length in 1..whole.len() {
        mentions(install(&whole[..length]).await.unwrap_err(), &["truncated"]);
    }
    // The frame's header, and some bits of a block, can change and still mean the same bytes.
    for at in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x10;
        match install(&damaged).await {
            Ok(id) => assert_eq!(db.ok(&format!("show {id}")).await["name"], "com.example.bundled"),
            Err(error) => assert_eq!(error.details()["field"], "bundle", "{error}"),
        }
    }
    let mut wrong_sum = whole.clone();
    *wrong_sum.last_mut().unwrap() ^= 1;
    refuses(&db, &wrong_sum, &["checksum does not match"]).await;
}

#[tokio::test]
async fn a_platform_bundle_has_its_component_without_naming_it() {
    let db = Db::sqlite();
    let manifest = r#"{"name": "n", "version": "1", "capabilities": ["cap:storage.kv"]}"#;
    let folder = Folder::new(json!([]), None).with("manifest.json", manifest);
    db.ok(&format!("pack {folder} -o b.tar.zst")).await;
    assert_eq!(db.ok("check b.tar.zst").await["storageOnly"], true);
    let folder = folder.with("dist/main.wasm", guest("nothing")).with("dist/main.js", "");
    let packed = db.ok(&format!("pack {folder} -o b.tar.zst")).await;
    assert_eq!(packed["files"], json!(["dist/main.wasm", "manifest.json"]));
    assert_eq!(db.ok("check b.tar.zst").await["storageOnly"], false);
}
