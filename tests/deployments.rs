//! Postgres as people run it.

use crate::{
    faults::workload::Workload,
    support::{cluster::Cluster, *},
};

#[tokio::test(flavor = "multi_thread")]
async fn tls_passwords_a_plain_role_and_pgbouncer() {
    let cluster = Cluster::start("hardened");
    let at = |node: usize, password: &str, rest: &str| {
        Db::at(
            Backend::Postgres,
            format!("postgres://app:{password}@127.0.0.1:{}/{rest}", cluster.ports[node]),
        )
    };
    let password = "p%40ss%20word";
    let verified = at(
        0,
        password,
        &format!("app?sslmode=verify-full&sslrootcert={}/ca.crt", cluster.dir.display()),
    );
    for db in [verified, at(0, password, "app"), at(1, password, "app")] {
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
        assert!(!server.log().contains("ss word") && !server.log().contains(password));
    }

    let refusals = [
        (at(0, "wrong-secret", "app"), "password authentication failed"),
        (at(0, password, "app?sslmode=verify-full"), "certificate"),
        (at(0, password, "latin"), "encoding is LATIN1"),
        (at(2, password, "app"), "pool_mode = session"),
    ];
    for (db, cause) in refusals {
        let output = db.output("tenant list").await;
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && said.contains(cause) && !said.contains("wrong-secret"),
            "{cause}: {said}"
        );
    }
}
