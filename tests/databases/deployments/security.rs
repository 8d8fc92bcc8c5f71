//! TLS, passwords, a plain role and PgBouncer.

use crate::{
    stress::faults::workload::Workload,
    support::{cluster::Cluster, server::send, *},
};

const PASSWORD: &str = "p%40ss%20word";
const DIRECT: usize = 0;
const SESSION_POOLER: usize = 1;
const TRANSACTION_POOLER: usize = 2;

/// `DIR` in `rest` stands for the cluster's folder.
fn as_app(cluster: &Cluster, node: usize, rest: &str) -> Db {
    let rest = rest.replace("DIR", cluster.dir.to_str().unwrap());
    let url = format!("postgres://app:{PASSWORD}@127.0.0.1:{}/{rest}", cluster.ports[node]);
    Db::at(Backend::Postgres, url)
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_passwords_a_plain_role_and_pgbouncer() {
    let cluster = Cluster::start("hardened");
    let verified = "app?sslmode=verify-full&sslrootcert=DIR/ca.crt&channel_binding=require";
    for (node, rest) in [
        (DIRECT, verified),
        (DIRECT, "app"),
        (SESSION_POOLER, "app"),
        (SESSION_POOLER, "app?pool_mode=session"),
        (TRANSACTION_POOLER, "app"),
    ] {
        let db = as_app(&cluster, node, rest);
        let (ext, server) = (Ext::new(&db, Door::Guest).await, Server::start(&db, "").await);
        let written: jiff::Timestamp =
            ext.put("a", 1).await["createdAt"].as_str().unwrap().parse().unwrap();
        assert!(
            jiff::Timestamp::now().duration_since(written).as_secs().abs() < 600,
            "{written} is not UTC"
        );
        ext.put_all(&["B", "é"]).await;
        assert_eq!(ext.keys(json!({})).await, json!(["B", "a", "é"]));
        assert_eq!(Workload::start(&server, &[ext]).await.finish().await.1, 0);
        assert!(!server.log().contains("ss word") && !server.log().contains(PASSWORD));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_authority_after_a_byte_order_mark_is_trusted() {
    let cluster = Cluster::start("hardened");
    let read = |name| std::fs::read_to_string(cluster.dir.join(name)).unwrap();
    let marked = format!("\u{feff}{}{}", read("ca.crt"), read("other.crt"));
    std::fs::write(cluster.dir.join("marked.crt"), marked).unwrap();
    let db = as_app(&cluster, DIRECT, "app?sslmode=verify-full&sslrootcert=DIR/marked.crt");
    db.ok("tenant create acme").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_left_on_a_poolers_connections() {
    let cluster = Cluster::start("hardened");
    let db = as_app(&cluster, TRANSACTION_POOLER, "app");
    db.ok("tenant create acme").await;
    let folder = Folder::standard(None);
    db.ok(&format!("install {folder} --tenant acme")).await;
    db.ok("verify").await;
    // Each of these keeps one of the pooler's connections busy, so together they see them all.
    let left = "SELECT (SELECT count(*) FROM pg_settings WHERE source = 'session' \
                        AND name NOT IN ('application_name', 'client_encoding')) \
                     + (SELECT count(*) FROM pg_prepared_statements) FROM pg_sleep(0.5)";
    assert_eq!(together(8, async |_| db.sql(left).await[0]).await, [0; 8]);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_trusted_is_refused() {
    let cluster = Cluster::start("hardened");
    for (node, rest, cause) in [
        (DIRECT, "app?sslmode=require&sslrootcert=DIR/other.crt", "certificate"),
        (DIRECT, "app?sslmode=verify-ca&sslrootcert=DIR/other.crt", "certificate"),
        (DIRECT, "app?sslmode=verify-full", "certificate"),
        (DIRECT, "app?sslrootcert=system", "certificate"),
        (DIRECT, "app?sslmode=require&sslrootcert=system", "needs sslmode=verify-full"),
        (DIRECT, "app?sslmode=verify-full&sslrootcert=DIR/none.crt", "sslrootcert"),
        (
            DIRECT,
            "app?sslmode=verify-full&sslrootcert=DIR/ca.crt&host=db&hostaddr=127.0.0.1",
            "name",
        ),
        (DIRECT, "app?password=wrong-secret", "password authentication failed"),
        (DIRECT, "latin", "encoding is LATIN1"),
        // The poolers offer no TLS.
        (SESSION_POOLER, "app?ssl=true", "TLS"),
        (SESSION_POOLER, "app?channel_binding=require", "channel binding"),
    ] {
        let said = as_app(&cluster, node, rest).refusal("tenant list").await;
        assert!(said.contains(cause) && !said.contains("wrong-secret"), "{rest}: {said}");
    }

    // A file of authorities replaces the system's, which this variable sets.
    let status = async |rest| {
        let mut command = as_app(&cluster, DIRECT, rest).command();
        command.current_dir(&cluster.dir).env("SSL_CERT_FILE", "ca.crt").args(["tenant", "list"]);
        command.output().await.unwrap().status
    };
    assert!(status("app?sslrootcert=system").await.success());
    assert!(!status("app?sslmode=verify-full&sslrootcert=other.crt").await.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_authority_is_read_anew() {
    let cluster = Cluster::start("hardened");
    let trust = |name| std::fs::copy(cluster.dir.join(name), cluster.dir.join("trusted")).unwrap();
    trust("ca.crt");
    let db = as_app(&cluster, DIRECT, "app?sslmode=verify-full&sslrootcert=DIR/trusted");
    let server = Server::start(&db, "").await;
    let readiness = async || send(server.request("GET", "/readyz")).await.0;
    trust("other.crt");
    cluster.order("crash", DIRECT);
    cluster.order("start", DIRECT);
    one_second().await;
    assert_eq!([readiness().await, readiness().await, readiness().await], [503; 3]);
    trust("ca.crt");
    eventually("the server is ready", async || readiness().await == 200).await;
}
