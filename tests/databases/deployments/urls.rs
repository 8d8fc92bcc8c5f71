//! A database URL means what libpq or SQLite says that it means, or is refused by name.

use crate::support::{cluster::Cluster, *};

#[tokio::test]
async fn postgres_urls_are_read_as_libpq_reads_them() {
    let cluster = Cluster::start("postgres");
    let (port, dir) = (cluster.ports[0], cluster.dir.display());
    let at = |rest: String| Db::at(Backend::Postgres, format!("postgresql://{rest}"));
    // The cluster's folder has no socket for port 1.
    for rest in [
        format!("postgres@/postgres?host={dir}&port={port}"),
        format!("postgres@{}:{port}/postgres", dir.to_string().replace('/', "%2F")),
        format!("/postgres?user=postgres&host={dir},127.0.0.1&port=1,{port}"),
        format!(
            "postgres@127.0.0.1:{port},127.0.0.1:{port}/postgres?target_session_attrs=read-write"
        ),
        format!("postgres@127.0.0.1:{port}?connect_timeout=5&application_name=x&keepalives=1"),
    ] {
        at(rest).ok("tenant list").await;
    }
    for (setting, cause) in [
        ("ssl=true", "TLS"),
        ("ssl_mode=hush", "\"ssl_mode\" is spelled \"sslmode\""),
        ("channel_binding=require", "channel binding"),
        ("sslcrl=hush", "sslcrl"),
        ("gssencmode=require", "gssencmode"),
        ("target_session_attrs=standby", "target_session_attrs"),
        ("pasword=hush", "pasword"),
    ] {
        let db = at(format!("postgres@127.0.0.1:{port}/postgres?{setting}"));
        let said = db.refusal("tenant list").await;
        assert!(said.contains(cause) && !said.contains("hush"), "{setting}: {said}");
    }
}

#[tokio::test]
async fn sqlite_urls_are_read_as_sqlite_reads_them() {
    let db = Db::sqlite();
    let with = |query: &str| Db { url: format!("{}?{query}", db.url), ..db.clone() };
    mentions(with("mode=rw").refusal("tenant list").await, &["there is no file"]);
    with("mode=rwc").ok("tenant create acme").await;
    mentions(with("mode=ro").ok("tenant list").await, &["acme"]);
    with("mode=ro").ok("verify").await;
    mentions(with("mode=ro").refusal("tenant create other").await, &["readonly"]);
    mentions(with("vfs=unix-none").refusal("tenant list").await, &["vfs"]);
    for file in std::fs::read_dir(db.dir()).unwrap() {
        assert!(!file.unwrap().file_name().to_str().unwrap().contains('?'));
    }
}
