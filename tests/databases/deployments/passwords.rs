//! No message shows any part of a password, however wrongly its URL is written or placed.

use crate::support::*;

case!(a_password_that_is_not_encoded_is_not_shown, Postgres, async |db: Db| {
    // Each URL leads to this server, whichever way it is read.
    let url = reqwest::Url::parse(&db.url).unwrap();
    let (host, port) = (url.host_str().unwrap(), url.port().unwrap_or(5432));
    let server = format!("{host}:{port}");
    for rest in [
        format!("{server}/hush@{server}/x"),
        format!("{server}/x?hush=1@{server}/x"),
        format!("postgres:p@{server}/hush@{server}/x"),
        format!("postgres@{server}/x?password=a&hush=b"),
        format!("{server}?password=hush@{server}"),
    ] {
        let wrong = Db { url: format!("postgres://{rest}"), ..db.clone() };
        for db in [wrong.clone(), Db::sqlite().beside("eu", &wrong)] {
            let said = db.refusal("migrate").await;
            assert!(said.contains("percent-encode"), "{rest}: {said}");
            assert!(!said.contains("hush") && !said.contains(&server), "{rest}: {said}");
        }
    }
    let with_at = format!(
        "{}{}application_name=me@corp",
        db.url,
        if url.query().is_some() { '&' } else { '?' }
    );
    Db { url: with_at, ..db }.ok("installs").await;
});

#[tokio::test]
async fn a_url_in_the_wrong_place_is_shown_without_its_password() {
    let db = Db::sqlite();
    db.ok("tenant create acme").await;
    for url in ["postgres://u:hu/sh@127.0.0.1/x", "postgres://127.0.0.1/x?password=hu&sh"] {
        for line in ["migrate", "migrate --on", "migrate --to", "tenant move acme --to", "show"] {
            let output = db.output(&format!("{line} {url} --json")).await;
            let said = format!("{output:?}");
            assert!(!output.status.success(), "{said}");
            assert!(!said.contains("hu/sh") && !said.contains("hu&sh"), "{line}: {said}");
        }
    }
}

#[tokio::test]
async fn a_proxys_password_is_not_taken_for_its_port() {
    for mark in ['/', '?', '#'] {
        let mut config = Db::sqlite().config();
        config.outgoing_proxy = Some(format!("http://localhost:1234{mark}abc@127.0.0.1:1"));
        let said = alga_host::Host::open(config).await.unwrap_err().to_string();
        assert!(said.contains("outgoing-proxy") && !said.contains("1234"), "{said}");
    }
}
