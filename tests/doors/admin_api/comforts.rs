//! Small things that the command line does for people.

use super::*;

/// Commands that succeed where there is no data.
const READERS: [&str; 7] = [
    "installs",
    "tenant list",
    "mask list",
    "verify",
    "secret status",
    "sweep",
    "audit --tenant 00000000-0000-0000-0000-000000000000",
];
/// Commands that name an install, and so find none.
const SEEKERS: [&str; 7] = [
    "show a/b",
    "usage abc",
    "token list abc",
    "export abc",
    "storage get abc n k",
    "invoke abc",
    "disable abc",
];

async fn look_around(db: &Db) {
    for line in READERS {
        db.ok(line).await;
    }
    for line in SEEKERS {
        refused(db.cli(line).await, "NOT_FOUND");
    }
}

#[tokio::test]
async fn looking_creates_no_file_and_no_folder() {
    let mut db = Db::sqlite();
    let is_empty = |path: &std::path::Path| path.read_dir().unwrap().next().is_none();
    // The second is the default database.
    for url in ["sqlite://deep/down/alga.db", ""] {
        db.url = url.into();
        look_around(&db).await;
        assert!(is_empty(db.dir()), "{url}");
    }
    let scratch = tempfile::tempdir().unwrap();
    let output = db.command().env("TMPDIR", scratch.path()).arg("installs").output().await.unwrap();
    mentions(String::from_utf8_lossy(&output.stderr), &["no database", ".alga/alga.db"]);
    assert!(output.status.success() && is_empty(scratch.path()));
    db.ok("mask create first").await;
    mentions(db.ok("mask list").await, &["first"]);
}

mod looking_creates_no_tables {
    crate::support::case!(postgres, Postgres, super::looking_creates_no_tables);
}

async fn looking_creates_no_tables(db: Db) {
    let schemas = "SELECT count(*) FROM pg_namespace WHERE nspname = 'alga'";
    look_around(&db).await;
    assert_eq!(db.sql(schemas).await, [0]);
    db.ok("tenant create acme").await;
    assert_eq!(db.sql(schemas).await, [1]);
}

#[tokio::test]
async fn sizes_have_units() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    for (size, bytes) in [("1.5GiB", 3_i64 << 29), ("64MB", 64_000_000), ("4096", 4096)] {
        ext.cli(&format!("quota set ID --max-bytes {size}")).await;
        assert_eq!(ext.cli("usage ID").await["maxBytes"], bytes);
    }
    mentions(ext.try_cli("quota set ID --max-bytes 1.5").await, &["64MB or 1.5GiB"]);
    ext.cli("invoke ID --memory-mb 0.25GiB --compile-memory-mb 2GB").await;
    mentions(ext.try_cli("invoke ID --memory-mb 5GiB").await, &["from 1 to 4096 MiB"]);
}

#[tokio::test]
async fn bash_completes_verbs_and_flags() {
    let db = Db::sqlite();
    for shell in ["zsh", "fish", "powershell", "elvish"] {
        mentions(db.ok(&format!("completions {shell}")).await["script"].to_string(), &["keep-id"]);
    }
    std::fs::write(db.dir().join("script"), db.output("completions bash").await.stdout).unwrap();
    let offers = |words: &str| {
        let ask = format!(
            r#"source ./script; COMP_WORDS=(alga-host {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            $(complete -p alga-host | sed 's/.*-F \([^ ]*\).*/\1/') alga-host "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
            echo "${{COMPREPLY[@]}}""#
        );
        run(std::process::Command::new("bash").args(["-c", &ask]).current_dir(db.dir()))
    };
    assert_eq!(offers("upg"), "upgrade\n");
    assert_eq!(offers("quota set --max-b"), "--max-bytes\n");
    assert_eq!(offers("storage delete-range --sk"), "--skip-masked\n");
    assert_eq!(db.dir().read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn a_missing_component_says_how_to_build_it() {
    let (db, folder) = (Db::sqlite(), Folder::standard(Some(b"")));
    std::fs::remove_file(folder.path().join("main.wasm")).unwrap();
    db.ok("tenant create acme").await;
    mentions(db.refusal(&format!("check {folder}")).await, &["main.wasm", "build the component"]);
    let folder = folder.with("build.sh", "");
    for line in ["check DIR", "pack DIR -o file", "install DIR --tenant acme"] {
        let said = db.refusal(&line.replace("DIR", &folder.to_string())).await;
        mentions(said, &["main.wasm", &format!("`sh {folder}/build.sh`")]);
    }
}
