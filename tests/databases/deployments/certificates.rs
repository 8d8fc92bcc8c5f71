//! Certificates from openssl that psql takes. The host connects, or says how to reissue them.

use crate::support::{cluster::Cluster, *};
use std::{fs, process::Command};

const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";
const BY_CA: &str = "-CA ca.crt -CAkey ca.key";
const VERIFIED: &str = "sslmode=verify-full&sslrootcert=ca.crt";

fn openssl(cluster: &Cluster, line: &str) {
    run(Command::new("openssl").current_dir(&cluster.dir).args(line.split_whitespace()));
}

/// Makes `NAME.key` and `NAME.crt`. Without `-extfile`, the certificate is of X.509 version 1.
fn issue(cluster: &Cluster, name: &str, key: &str, signing: &str) {
    openssl(
        cluster,
        &format!("req -nodes -newkey {key} -subj /CN={name} -keyout {name}.key -out csr"),
    );
    openssl(cluster, &format!("x509 -req -in csr {signing} -out {name}.crt"));
}

/// What a command says if it cannot connect where psql can.
async fn failure(cluster: &Cluster, settings: &str) -> Option<String> {
    let port = cluster.ports[0];
    let url = format!("postgres://app:p%40ss%20word@db:{port}/app?hostaddr=127.0.0.1&{settings}");
    let psql = format!("{}/psql", run(cluster::script().arg("bindir")).trim());
    run(isolated(psql).as_std_mut().current_dir(&cluster.dir).args(["-X", &url, "-c", "SELECT"]));
    let mut command = Db::at(Backend::Postgres, url).command();
    let output = command.current_dir(&cluster.dir).arg("installs").output().await.unwrap();
    (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
}

#[tokio::test]
async fn a_servers_certificate_is_taken_or_its_flaw_is_named() {
    let cluster = Cluster::start("hardened");
    fs::write(cluster.dir.join("leaf"), "subjectAltName=DNS:db").unwrap();
    fs::write(cluster.dir.join("authority"), "basicConstraints=CA:TRUE").unwrap();
    openssl(
        &cluster,
        &format!("req -x509 -nodes -newkey {P521} -subj /CN=big -keyout big.key -out big.crt"),
    );
    let usual = format!("{BY_CA} -extfile leaf");
    let pss = format!("{usual} -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest");
    let (bound, old) =
        ("channel_binding=require", "sslmode=require&ssl_max_protocol_version=TLSv1.2");
    let mut wrong = Vec::new();
    for (key, signing, tries) in [
        (
            P256,
            BY_CA,
            vec![
                ("sslmode=require", None),
                (VERIFIED, Some("version 1")),
                (old, Some("version 1")),
            ],
        ),
        (P521, &*usual, vec![(VERIFIED, Some("P-521")), (old, Some("P-521"))]),
        (P256, &*pss, vec![(VERIFIED, None), (bound, Some("RSA-PSS"))]),
        (P256, &*format!("{BY_CA} -extfile authority"), vec![(VERIFIED, Some("CA:TRUE"))]),
        (
            P256,
            "-CA big.crt -CAkey big.key -extfile leaf",
            vec![("sslmode=verify-ca&sslrootcert=big.crt", Some("P-521"))],
        ),
    ] {
        issue(&cluster, "db", key, signing);
        for kind in ["key", "crt"] {
            let text = fs::read(cluster.dir.join(format!("db.{kind}"))).unwrap();
            fs::write(cluster.dir.join(format!("node0/server.{kind}")), text).unwrap();
        }
        cluster.order("crash", 0);
        cluster.order("start", 0);
        for (settings, flaw) in tries {
            match (failure(&cluster, settings).await, flaw) {
                (None, None) => {}
                (Some(said), Some(flaw)) if said.contains(flaw) && said.contains("reissue") => {}
                (said, _) => wrong.push(format!("{key} {signing} {settings}: {said:?}")),
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn a_clients_certificate_is_taken_or_its_flaw_is_named() {
    let cluster = Cluster::start("hardened");
    let append = |name: &str, text: &str| {
        let path = cluster.dir.join("node0").join(name);
        fs::write(&path, fs::read_to_string(&path).unwrap().trim_end().to_owned() + text).unwrap();
    };
    append("postgresql.conf", "\nssl_ca_file = '../ca.crt'\n");
    append("pg_hba.conf", " clientcert=verify-full\n");
    cluster.order("crash", 0);
    cluster.order("start", 0);
    let settings = "sslmode=require&sslcert=app.crt&sslkey=app.key";
    issue(&cluster, "app", P256, BY_CA);
    assert_eq!(failure(&cluster, settings).await, None);
    issue(&cluster, "app", P521, BY_CA);
    mentions(failure(&cluster, settings).await.unwrap(), &["sslkey", "P-521", "reissue"]);
}
