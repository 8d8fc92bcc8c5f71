//! Each route beside its command.

use super::*;
use regex::Regex;
use std::{collections::BTreeSet, sync::OnceLock};

mod each_route_answers_what_its_command_prints {
    crate::support::case!(sqlite, Sqlite, super::each_route_answers_what_its_command_prints);
    crate::support::case!(postgres, Postgres, super::each_route_answers_what_its_command_prints);
}

const TENANT: &str = "aaaaaaaa-0000-0000-0000-000000000001";
const FIRST: &str = "bbbbbbbb-0000-0000-0000-000000000002";
const SECOND: &str = "cccccccc-0000-0000-0000-000000000003";

/// A command that changes something runs on a twin of the server's database.
struct Doors {
    db: Db,
    twin: Db,
    server: Server,
    document: Value,
    untried: BTreeSet<(String, String)>,
}

/// Blanks what is drawn at random or read from a clock.
fn comparable(answer: &Value) -> String {
    let varying =
        r"alga_\w{32}_\w{64}|\w{8}-\w{4}-[47]\w{3}-\w{4}-\w{12}|\d{4}-\d\d-\d\dT[\d:.]+Z|Ms.:\d+";
    static VARYING: OnceLock<Regex> = OnceLock::new();
    VARYING
        .get_or_init(|| Regex::new(varying).unwrap())
        .replace_all(&answer.to_string(), "…")
        .into_owned()
}

impl Doors {
    /// Calls a route, and holds its answer to the OpenAPI document.
    async fn call(&mut self, method: &str, path: &str, body: Vec<u8>) -> String {
        let response = api(&self.server, method, path).body(body).send().await.unwrap();
        let (status, text) = (response.status(), response.text().await.unwrap());
        let given: Vec<_> = path.split('?').next().unwrap().split('/').collect();
        let fits = |template: &str| {
            let parts: Vec<_> = template.split('/').collect();
            parts.len() == given.len()
                && parts.iter().zip(&given).all(|(part, it)| part.starts_with('{') || part == it)
        };
        let mut all = operations(&self.document).into_iter();
        let (_, template, operation) = all.find(|it| it.0 == method && fits(&it.1)).unwrap();
        let content = &operation["responses"][status.as_str()]["content"];
        if content.get("application/x-ndjson").is_none() {
            let schema = content["application/json"]["schema"].clone();
            let schema = merged(schema, json!({"components": self.document["components"]}));
            let checked = jsonschema::validate(&schema, &serde_json::from_str(&text).unwrap())
                .map_err(|it| it.to_string());
            assert_eq!(checked, Ok(()), "{method} {path}: {text}");
        }
        if status.is_success() {
            self.untried.remove(&(method.to_owned(), template));
        }
        text
    }

    /// On the same database, the two must agree to the byte. The route goes first, since it makes
    /// the server save the use that it has counted.
    async fn read(&mut self, line: &str, path: &str) -> String {
        let answered = self.call("GET", path, Vec::new()).await;
        let printed = self.db.output(&format!("{line} --json")).await.stdout;
        assert_eq!(answered.trim_end(), String::from_utf8(printed).unwrap().trim_end(), "{line}");
        answered
    }

    /// Gives what the command printed, and what the route answered.
    async fn change(&mut self, line: &str, method: &str, path: &str, body: Vec<u8>) -> [Value; 2] {
        let printed = self.twin.cli(line).await;
        let answered = serde_json::from_str(&self.call(method, path, body).await).unwrap();
        assert_eq!(comparable(&answered), comparable(&printed), "{line}");
        [printed, answered]
    }

    async fn post(&mut self, line: &str, path: &str, body: Value) -> Value {
        self.upload(line, path, body.to_string().into()).await
    }

    async fn upload(&mut self, line: &str, path: &str, body: Vec<u8>) -> Value {
        let [_, answered] = self.change(line, "POST", path, body).await;
        answered
    }
}

async fn each_route_answers_what_its_command_prints(db: Db) {
    let (away, twins_away) = (Db::sqlite(), Db::sqlite());
    let (db, twin) = (db.beside("eu", &away), Db::sqlite().beside("eu", &twins_away));
    let server = Server::start(&db, "").await;
    let document = document(&server).await;
    let untried = operations(&document).into_iter().map(|it| (it.0, it.1)).collect();
    let doors = &mut Doors { db, twin, server, document, untried };
    install_and_fill(doors).await;
    set_policy(doors).await;
    run_and_cancel_a_job(doors).await;
    undo(doors).await;
    mask_and_look(doors).await;
    upgrade_and_remove(doors).await;
    place_and_move(doors).await;
    assert_eq!(doors.untried, BTreeSet::new());
}

fn version(version: &str) -> Folder {
    let indexes = json!([{"name": "by-n", "fields": ["/n"], "unique": true}]);
    let namespaces =
        json!([{"name": "data", "indexes": indexes}, {"name": "keys", "secret": true}]);
    named(Folder::new(namespaces, None), "notes", version)
        .allowing(&[&format!("https://v{version}.example")])
        .capable("alga.jobs", json!({"queues": [{"name": "q"}], "schedules": [{"name": "s", "cron": "0 0 29 2 *", "queue": "q"}]}))
}

async fn install_and_fill(doors: &mut Doors) {
    let (line, body) =
        (format!("tenant create acme --id {TENANT}"), json!({"name": "acme", "id": TENANT}));
    ok(doors.post(&line, "/tenants", body.clone()).await);
    invalid(doors.post(&line, "/tenants", body).await, "name");
    let folder = version("1");
    let file = packed(&doors.db, &folder).await;
    let line = format!("install {file} --tenant acme --id {FIRST}");
    ok(doors
        .upload(&line, &format!("/tenants/acme/installs?id={FIRST}"), std::fs::read(&file).unwrap())
        .await);
    let line = format!("install {file} --tenant nobody");
    refused(doors.upload(&line, "/tenants/nobody/installs", Vec::new()).await, "NOT_FOUND");

    let records =
        r#"{"key": "a", "value": "{\"n\": 1}"} {"namespace": "keys", "key": "k", "value": "2"}"#;
    std::fs::write(doors.twin.dir().join("records.json"), records).unwrap();
    let line = "import acme/notes records.json --namespace data --parse-values";
    let path = "/installs/acme%2Fnotes/import?namespace=data&parseValues=true";
    assert_eq!(doors.upload(line, path, records.into()).await["records"], 2);
}

async fn undo(doors: &mut Doors) {
    ok(doors
        .post("quota set bbb --history-days 1", "/installs/bbb/quota", json!({"historyDays": 1}))
        .await);
    let future = "2100-01-01";
    ok(doors
        .post(
            &format!("revert bbb --since {future}"),
            "/installs/bbb/revert",
            json!({"since": future}),
        )
        .await);
    let key = json!({"namespace": "data", "key": "k"});
    ok(doors.post("history erase bbb data k", "/installs/bbb/history/erase", key).await);
}

async fn run_and_cancel_a_job(doors: &mut Doors) {
    let body = json!({"name": "s"}).to_string().into();
    let [printed, answered] =
        doors.change("schedule run bbb s", "POST", "/installs/bbb/schedules/run", body).await;
    doors.read("job list bbb --state waiting", "/installs/bbb/jobs?state=waiting").await;
    doors.read("schedule list bbb", "/installs/bbb/schedules").await;
    for verb in ["retry", "cancel"] {
        let line = format!("job {verb} bbb {}", printed["jobId"].as_str().unwrap());
        ok(doors.post(&line, &format!("/installs/bbb/jobs/{verb}"), answered.clone()).await);
    }
    for verb in ["revoke", "grant"] {
        ok(doors
            .post(
                &format!("{verb} bbb --public"),
                &format!("/installs/bbb/public/{verb}"),
                json!({}),
            )
            .await);
    }
}

async fn set_policy(doors: &mut Doors) {
    for verb in ["revoke", "grant"] {
        let (line, body) = (
            format!("{verb} bbb --namespace data --access write"),
            json!({"namespace": "data", "access": ["write"]}),
        );
        let now = doors.post(&line, &format!("/installs/bbb/{verb}"), body).await;
        assert_eq!(now["access"].as_array().unwrap().len(), 1 + usize::from(verb == "grant"));
        let (line, body) = (
            format!("{verb} bbb --origin https://b.example"),
            json!({"origins": ["https://b.example"]}),
        );
        ok(doors.post(&line, &format!("/installs/bbb/origins/{verb}"), body).await);
    }
    let body = json!({"namespace": "data", "maxBytes": "64MB", "maxKeys": 9});
    let set = doors
        .post(
            "quota set bbb --namespace data --max-bytes 64MB --max-keys 9",
            "/installs/bbb/quota",
            body,
        )
        .await;
    assert_eq!(set, json!({"maxBytes": 64_000_000, "maxKeys": 9}));
    let body = json!({"maxBytes": 3_u64 << 29});
    ok(doors.post("quota set --tenant acme --max-bytes 1.5GiB", "/tenants/acme/quota", body).await);

    let body = json!({"access": ["read"], "expiresIn": "1h"}).to_string().into();
    let line = "token create acme/notes --access read --expires-in 1h";
    let [printed, answered] =
        doors.change(line, "POST", "/installs/acme%2Fnotes/tokens", body).await;
    let usage = doors.server.request("GET", &format!("/api/ext-storage/install/{FIRST}/usage"));
    assert_eq!(send(usage.bearer_auth(answered["token"].as_str().unwrap())).await.0, 200);
    let [printed, answered] =
        [printed, answered].map(|it| it["tokenId"].as_str().unwrap().to_owned());
    ok(doors
        .post(&format!("token revoke {printed}"), &format!("/tokens/{answered}/revoke"), json!({}))
        .await);
}

async fn mask_and_look(doors: &mut Doors) {
    ok(doors
        .post("mask create case --note why", "/masks", json!({"slug": "case", "note": "why"}))
        .await);
    let body =
        json!({"install": "acme/notes", "namespace": "data", "key": "a", "state": "restricted"});
    let line = "mask set case acme/notes --namespace data --key a --state restricted";
    ok(doors.post(line, "/masks/case/set", body).await);
    ok(doors.post("mask note case more", "/masks/case/note", json!({"note": "more"})).await);
    let readings = [
        ("tenant list", "/tenants", "acme"),
        ("installs", "/installs", r#""tenantName":"acme""#),
        ("installs --tenant acme", "/installs?tenant=acme", FIRST),
        ("installs --tenant acme", "/tenants/acme/installs", FIRST),
        ("show acme/notes", "/installs/acme%2Fnotes", "by-n"),
        ("show acme/other", "/installs/acme%2Fother", "NOT_FOUND"),
        ("usage bbbb", "/installs/bbbb/usage", "64000000"),
        ("usage --tenant acme", "/tenants/acme/usage", "1610612736"),
        ("usage --all", "/usage", r#""cpuMs":0"#),
        ("token list bbbb", "/installs/bbbb/tokens", r#""revokedAt":"2"#),
        ("mask list", "/masks", "case"),
        ("mask show case", "/masks/case", "more"),
        (
            "audit bbbb --since 1h --limit 3",
            "/installs/bbbb/audit?since=1h&limit=3",
            r#""truncated":true"#,
        ),
        (
            "audit bbbb --namespace data --key a",
            "/installs/bbbb/audit?namespace=data&key=a",
            "mask.set",
        ),
        ("audit --tenant acme", "/tenants/acme/audit", r#""actorKind":"admin""#),
        ("secret status", "/secrets/status", r#""values":1"#),
        ("export bbbb", "/installs/bbbb/export", "MASKED"),
        ("export bbbb --skip-masked", "/installs/bbbb/export?skipMasked=true", r#""key":"k""#),
        (
            "tenant export acme --include-masked",
            "/tenants/acme/export?includeMasked=true",
            r#""key":"a""#,
        ),
    ];
    for (line, path, part) in readings {
        mentions(doors.read(line, path).await, &[part]);
    }
    refused(
        doors
            .post("uninstall bbb --purge", "/installs/bbb/uninstall", json!({"purge": true}))
            .await,
        "MASKED",
    );
    ok(doors.post("mask withdraw case", "/masks/case/withdraw", json!({})).await);
    let body = json!({"tenant": "acme", "repair": true});
    assert_eq!(doors.post("verify --tenant acme --repair", "/verify", body).await["ok"], true);
    assert_eq!(doors.upload("sweep", "/sweep", Vec::new()).await["tenants"], 1);
    assert_eq!(
        doors.upload("secret rotate", "/secrets/rotate", Vec::new()).await["reencrypted"],
        0
    );
}

async fn upgrade_and_remove(doors: &mut Doors) {
    let steps = [
        ("2", "bbb --dry-run".to_owned(), "/installs/bbb/upgrade?dryRun=true".to_owned()),
        ("2", "bbb --keep-id".to_owned(), "/installs/bbb/upgrade?keepId=true".to_owned()),
        ("3", format!("bbb --id {SECOND}"), format!("/installs/bbb/upgrade?id={SECOND}")),
        ("4", "--all --keep-id".to_owned(), "/upgrade-all?keepId=true".to_owned()),
    ];
    for (number, words, path) in steps {
        let folder = version(number);
        let file = packed(&doors.db, &folder).await;
        let done = doors
            .upload(&format!("upgrade {words} {file}"), &path, std::fs::read(&file).unwrap())
            .await;
        mentions(ok(done), &[&format!(r#""newOrigins":["https://v{number}.example"]"#)]);
    }
    for (verb, state) in [
        ("disable", "disabled"),
        ("enable", "active"),
        ("uninstall", "uninstalled"),
        ("restore", "active"),
    ] {
        let done = doors
            .upload(
                &format!("{verb} acme/notes"),
                &format!("/installs/acme%2Fnotes/{verb}"),
                Vec::new(),
            )
            .await;
        assert_eq!((&done["installId"], &done["state"]), (&json!(SECOND), &json!(state)));
    }
    ok(doors
        .post(
            "rollback acme/notes --dry-run",
            "/installs/acme%2Fnotes/rollback",
            json!({"dryRun": true}),
        )
        .await);
    doors.twin.ok("tenant export acme -o acme.jsonl").await;
    let export = doors.read("tenant export acme", "/tenants/acme/export").await;
    let [_, kept] = doors.change("tenant delete acme", "DELETE", "/tenants/acme", Vec::new()).await;
    invalid(kept, "tenant");
    let [_, gone] = doors
        .change("tenant delete acme --purge", "DELETE", "/tenants/acme?purge=true", Vec::new())
        .await;
    ok(gone);
    // The third is the schedule's.
    assert_eq!(
        doors.upload("tenant import acme.jsonl", "/import-tenant", export.into()).await["records"],
        3
    );
    let purged = doors
        .post(
            "uninstall acme/notes --purge",
            "/installs/acme%2Fnotes/uninstall",
            json!({"purge": true}),
        )
        .await;
    assert_eq!(purged["state"], "purged");
}

async fn place_and_move(doors: &mut Doors) {
    ok(doors
        .post("tenant create far --on eu", "/tenants", json!({"name": "far", "on": "eu"}))
        .await);
    // The mark that a mover leaves if it dies at its first step.
    for db in [&doors.db, &doors.twin] {
        db.sql("UPDATE alga.scopes SET placement = 'leaving', peer = 'eu', turn = 1 WHERE scope_id = 0").await;
    }
    ok(doors.post("tenant move acme --abort", "/tenants/acme/abort-move", json!({})).await);
    let body = json!({"to": "eu", "maxPauseMs": 3000});
    assert_eq!(
        doors.post("tenant move acme --to eu --max-pause 3s", "/tenants/acme/move", body).await["from"],
        "main"
    );
    mentions(doors.read("tenant list", "/tenants").await, &[r#""copies":["main"]"#]);
    assert_eq!(
        doors.post("tenant recover acme", "/tenants/acme/recover", json!({})).await["on"],
        "eu"
    );
    let erased = doors
        .post("tenant erase-copy acme --on main", "/tenants/acme/erase-copy", json!({"on": "main"}))
        .await;
    assert_eq!(erased["erasedOn"], json!(["main"]));
}
