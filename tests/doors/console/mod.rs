//! The console, in headless Chromium. Screenshots of each view land in `target/tmp/console`.

use crate::support::{server::*, *};
use std::process::Command;

mod output;

const INDEXES: &str = r#"[
    {"name": "by-customer", "fields": ["/customer", "/total"]},
    {"name": "by-z", "fields": ["/z"], "unique": true}
]"#;

#[tokio::test]
async fn without_the_token_nothing_is_served() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server = Server::start(&ext.db, "").await;
    let (call, install) =
        (format!("/api/installs/{}/call", ext.id), format!("/api/installs/{}", ext.id));
    let request = |server: &Server, path: &str| {
        let url = format!("http://{}{path}", server.admin);
        if path == call {
            server.client.post(url).json(&json!({"operation": "usage"}))
        } else {
            server.client.get(url)
        }
    };
    let token = ext.token("read,write,invoke").await;
    let output = format!("{install}/output");
    for path in
        ["/", "/main.js", "/console.css", "/metrics", "/api/tenants", &install, &call, &output]
    {
        let ask = || request(&server, path);
        for wrong in [
            ask(),
            ask().bearer_auth(&token),
            ask().bearer_auth(RUNNER_TOKEN),
            ask().basic_auth(ADMIN_TOKEN, Some("")),
        ] {
            assert_eq!(send(wrong).await.0, 401, "{path}");
        }
        assert_eq!(send(ask().basic_auth("anyone", Some(ADMIN_TOKEN))).await.0, 200, "{path}");
        assert_eq!(
            send(server.request("GET", path).bearer_auth(ADMIN_TOKEN)).await.0,
            404,
            "{path} is on the guests' origin"
        );
    }
    let form = server
        .client
        .post(format!("http://{}{call}", server.admin))
        .bearer_auth(ADMIN_TOKEN)
        .header("content-type", "text/plain");
    assert_eq!(send(form.body(r#"{"operation":"usage"}"#)).await.0, 415);
    let tokenless =
        Server::from(&ext.db, Server::command(&ext.db).env_remove("ALGA_ADMIN_TOKEN")).await;
    for (path, status) in [("/", 404), (&call, 404), ("/metrics", 200)] {
        assert_eq!(send(request(&tokenless, path)).await.0, status, "{path}");
    }
}

mod in_a_browser {
    use crate::support::case;
    case!(on_sqlite, Sqlite, super::an_operator_browses_edits_and_follows);
    case!(on_postgres, Postgres, super::an_operator_browses_edits_and_follows);
    case!(mishaps_on_sqlite, Sqlite, super::mishaps_lose_nothing_and_are_told);
    case!(mishaps_on_postgres, Postgres, super::mishaps_lose_nothing_and_are_told);
}

fn browse(script: &str, db: &Db, server: &Server, setting: Value) {
    let shots = format!("{}/console/{:?}", env!("CARGO_TARGET_TMPDIR"), db.backend);
    let common =
        json!({"origin": format!("http://{}", server.admin), "token": ADMIN_TOKEN, "shots": shots});
    run(Command::new("node")
        .arg(repo("tests/doors/console").join(script))
        .arg(merged(common, setting).to_string())
        .env("NODE_PATH", repo("target/tools/browser/node_modules")));
}

async fn mishaps_lose_nothing_and_are_told(db: Db) {
    let host = db.host().await;
    for name in (0..55).map(|it| format!("Big Acme {it:02}")).chain(["globex".into()]) {
        host.create_tenant(&name).await.unwrap();
    }
    let index = json!([{"name": "by-code", "fields": ["/code"]}]);
    let version = |files: bool| {
        let namespaces = json!([{"name": "invoices", "indexes": index, "historyDays": 1}, {"name": "other"}, {"name": "third", "historyDays": 1, "files": files}]);
        Folder::new(namespaces, None)
    };
    let tenant = host.create_tenant("acme").await.unwrap();
    let install = host.install(tenant, version(true).path()).await.unwrap();
    // This leaves a file among records, as a large value of `wasi:keyvalue` does.
    std::fs::write(db.dir().join("in"), "bytes").unwrap();
    for _ in 0..2 {
        db.ok(&format!("storage upload {install} third large in")).await;
    }
    let plain = version(false);
    db.ok(&format!("upgrade {install} {plain} --keep-id")).await;
    let platform = crate::runtime::platform::with_guest(&["cap:storage.kv"]);
    let platform = host.install(tenant, platform.path()).await.unwrap();
    db.ok("mask create case").await;
    db.ok(&format!("revoke {platform} --namespace unopened --access write")).await;
    let server = Server::start(&db, "--timeout-ms 120000").await;
    let guests = format!("http://{}", server.address);
    let setting = json!({"tenant": tenant, "install": install, "platform": platform, "guests": guests, "runnerToken": RUNNER_TOKEN});
    browse("mishaps.mjs", &db, &server, setting);
}

async fn an_operator_browses_edits_and_follows(db: Db) {
    let manifest = std::fs::read_to_string(repo("guest-examples/invoices/manifest.json"))
        .unwrap()
        .replace("\"entry\"", "\"unused\"")
        .replace(r#""name": "invoices""#, &format!(r#""name": "invoices", "indexes": {INDEXES}"#));
    let schema = std::fs::read(repo("guest-examples/invoices/schemas/settings.json")).unwrap();
    let folder = Folder::new(json!([]), None)
        .with("manifest.json", manifest)
        .with("schemas/settings.json", schema)
        .allowing(&["https://api.example.com", "https://*.example.org"]);
    let tenant = db.id("tenant create acme", "tenantId").await;
    db.ok("tenant create globex").await;
    let id = db.id(&format!("install {folder} --tenant acme"), "installId").await;
    let ext = Ext::existing(&db, tenant, id).await;
    for n in 0..30 {
        let (customer, status) =
            (["Initech", "Hooli", "Umbrella"][n % 3], if n % 10 == 0 { "open" } else { "paid" });
        let fields = json!({"namespace": "invoices", "value": {"customer": customer, "total": 120 + n * 35}, "metadata": {"status": status}});
        ok(ext.put_with(&format!("INV-{}", 1001 + n), fields).await);
    }
    ok(ext.put_text("settings", "invoice-defaults", r#"{"netDays":30,"currency":"EUR"}"#).await);
    let setup = [
        "quota set --install ID --max-bytes 16384 --max-keys 40 --history-days 7",
        "revoke ID --namespace settings --access write",
        "revoke ID --origin https://old.example.org",
        "grant ID --origin https://billing.example.net:8443",
        "mask create dispute",
        "mask set dispute --install ID --namespace invoices --key INV-1002 --state restricted",
    ];
    for line in setup {
        ext.cli(line).await;
    }
    let secrets = Ext::secret(&db).await;
    let fields = json!({"value": "the-first-secret", "metadata": {"owner": "billing"}});
    ok(secrets.put_with("api-key", fields).await);
    let schedule = json!({"name": "leap", "cron": "0 0 29 2 *", "queue": "work", "payload": {"failures": 9, "headers": [["x-alga-retry", "no"]]}});
    let probe = Folder::new(json!([]), Some(&guest("probe")))
        .capable("alga.jobs", json!({"queues": [{"name": "work"}], "schedules": [schedule]}))
        .capable("alga.routes", json!({"public": ["/webhooks/*"]}));
    let talker = db.id(&format!("install {probe} --tenant globex"), "installId").await;
    let files = secrets.sibling_of(&Folder::with_files(None)).await.id;
    db.ok(&format!("quota set --install {files} --history-days 1")).await;
    let server = Server::start(&db, "--timeout-ms 120000").await;
    let guest = json!({"install": talker, "origin": format!("http://{}", server.address), "token": RUNNER_TOKEN});
    browse(
        "browse.mjs",
        &db,
        &server,
        json!({"install": id, "secrets": secrets.id, "files": files, "guest": guest}),
    );
    mentions(ext.cli("audit ID --key invoice-defaults").await, &["console"]);
    let saved = secrets.get("api-key").await;
    assert_eq!(saved["value"], "the-second-secret");
    assert_eq!(saved["metadata"], json!({"owner": "billing"}));
}
