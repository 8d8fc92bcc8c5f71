//! From `new` to a running extension, in each language, outside the checkout.

pub mod dev;
pub mod examples;
mod frameworks;
pub mod unit_testing;

use crate::support::{projects::Project, server::*, service::Service, *};
use std::fs;

async fn from_nothing_to_the_shared_scenario(language: &str) -> (Ext, Server) {
    let (db, project) = (Db::sqlite(), Project::new(language, "2nd Notes!"));
    project.build();
    // JavaScript's engine always imports wasi:http; the others must not until the code uses it.
    assert_eq!(imports_wasi_http(&project), language == "typescript");
    // The tests of `dev` run the other templates, each of which takes long to compile.
    if language == "rust" {
        let ext = Ext::at(&db, Door::Library, project.path()).await;
        assert_eq!(ext.cli("show ID").await["name"], "com.example.my-2nd-notes");
        ext.cli(r#"invoke ID --timeout-ms 60000 --fail --method PUT --path /notes/first --body {"text":"hi"}"#).await;
        assert_eq!(ext.cli("storage get ID notes first").await["value"], json!({"text": "hi"}));
    }

    project.become_scenario(language);
    assert!(imports_wasi_http(&project));
    let service = Service::with_tls().await;
    let (ext, server) = (
        Ext::at(&db, Door::Library, project.path()).await,
        Server::from(&db, &mut service.trusting_server(&db)).await,
    );
    let expected: Value =
        serde_json::from_str(include_str!("../../sdk/scenario/expected.json")).unwrap();
    assert_eq!(send(server.invoke(ext.id, "/scenario", "")).await, (200, expected));
    let mut counts =
        together(8, async |_| send(server.invoke(ext.id, "/bump", "")).await.1.as_u64()).await;
    counts.sort_unstable();
    assert_eq!(counts, (1..=8).map(Some).collect::<Vec<_>>());
    ext.cli("mask create case").await;
    ext.cli("mask set case --install ID --namespace tickets --key t3 --state restricted").await;
    assert_eq!(send(server.invoke(ext.id, "/masked", "")).await, (200, json!([true, true, 9, 9])));
    calls_a_service_with_its_key(&ext, &server, &service).await;
    (ext, server)
}

fn imports_wasi_http(project: &Project) -> bool {
    use wasmparser::Payload::{ComponentImportSection, ComponentSection, End, ModuleSection};
    let wasm = fs::read(project.path().join("main.wasm")).unwrap();
    let (mut depth, mut names) = (0, String::new());
    for payload in wasmparser::Parser::new(0).parse_all(&wasm) {
        match payload.unwrap() {
            ModuleSection { .. } | ComponentSection { .. } => depth += 1,
            End(_) => depth -= 1,
            ComponentImportSection(imports) if depth == 0 => {
                names.extend(imports.into_iter().map(|it| format!("{:?}", it.unwrap().name)));
            }
            _ => {}
        }
    }
    mentions(&names, &["alga:storage/store"]);
    names.contains("wasi:http/")
}

async fn calls_a_service_with_its_key(ext: &Ext, server: &Server, service: &Service) {
    let ask =
        async |path: &str, body: Value| send(server.invoke(ext.id, path, &body.to_string())).await;
    let url = |path: &str| format!("{}{path}", service.origin);
    let key = json!({"namespace": "secrets", "key": "api-key", "value": "sk-hunter2"});
    ok(server.call(ext.id, "put", key).await);
    refused(ext.try_cli("storage get ID secrets api-key").await, "UNAUTHORIZED");
    // A body of several chunks, which the guest is still writing when its call is denied.
    let large = "é".repeat(150_000);
    let (status, denied) = ask("/relay", json!([url("/echo"), large])).await;
    assert!(status >= 400 && service.connections() == 0, "{denied}");
    assert!(
        code(&denied) == "UNAUTHORIZED" || denied.to_string().contains("NetworkError"),
        "{denied}"
    );

    ext.cli(&format!("grant ID --origin {}", service.origin)).await;
    one_second().await;
    let quote =
        |number: u32| (200, json!({"type": "application/json", "body": {"number": number}}));
    for _ in 0..2 {
        assert_eq!(ask("/quote", url("/count?a=%20b").into()).await, quote(1));
    }
    let sent = &service.requests()[0];
    assert_eq!((sent.method().as_str(), sent.uri().to_string()), ("POST", "/count?a=%20b".into()));
    assert_eq!(sent.headers()["authorization"], "Bearer sk-hunter2");
    assert_eq!(sent.headers()["content-type"], "application/json");
    assert_eq!(sent.body(), r#"{"symbol":"ALGA"}"#);
    ext.age(60_000).await;
    assert_eq!(ask("/quote", url("/count").into()).await, quote(2));

    assert!(ask("/relay", json!([url("/echo"), large])).await == (200, large.into()));
    assert_eq!(ask("/relay", json!([url("/redirect?/gzip?3"), ""])).await, (200, "xxx".into()));
    assert_eq!(ask("/relay", json!([url("/bytes?9000000"), ""])).await.0, 500);
    assert_eq!(service.requests().len(), 6);
    assert!(!server.log().contains("hunter2"));
}

#[tokio::test]
async fn rust() {
    from_nothing_to_the_shared_scenario("rust").await;
}

#[tokio::test]
async fn typescript() {
    let (ext, server) = from_nothing_to_the_shared_scenario("typescript").await;
    let named = json!([
        "expirationTtl",
        "retentionSeconds",
        "ttl_seconds",
        "ttlSeconds",
        "ifMatch",
        "prefix",
        "index",
        "gte",
        "equals",
        "dryRun"
    ]);
    assert_eq!(send(server.invoke(ext.id, "/foreign-options", "")).await, (200, named));
}

#[tokio::test]
async fn python() {
    from_nothing_to_the_shared_scenario("python").await;
}

/// Built with the language's own tool and no SDK.
async fn stock(language: &str) -> (Ext, Server) {
    let (db, out) = (Db::sqlite(), tempfile::tempdir().unwrap());
    projects::build(
        &repo("sdk/scenario/stock/build.sh"),
        &[language, out.path().to_str().unwrap()],
    );
    let ext = Ext::at(&db, Door::Library, out.path()).await;
    let server = Server::start(&db, "--timeout-ms 60000").await;
    let answers = together(10, async |_| {
        send(server.as_runner("GET", &format!("/api/ext/{}/", ext.id))).await
    })
    .await;
    assert_eq!(answers, vec![(200, json!({"language": language})); 10]);
    assert_eq!(ext.cli("storage get ID notes stock").await["revision"], 10);
    (ext, server)
}

#[tokio::test]
async fn a_stock_javascript_guest_runs_and_cannot_fetch() {
    let ((ext, server), listener) = (stock("js").await, uncalled::Uncalled::listen());
    let (status, said) =
        send(server.invoke(ext.id, "/fetch", &format!("http://{}/", listener.address()))).await;
    assert_eq!((status, &said["fetched"]), (200, &json!(false)), "{said}");
    listener.assert_nobody_came();
}

#[tokio::test]
async fn a_stock_python_guest_runs() {
    stock("py").await;
}

#[test]
fn a_missing_toolchain_gives_the_command_that_installs_it() {
    let bare = tempfile::tempdir().unwrap();
    for tool in ["sh", "dirname", "cmp", "sed"] {
        let found =
            run(std::process::Command::new("sh").args(["-c", &format!("command -v {tool}")]));
        std::os::unix::fs::symlink(found.trim(), bare.path().join(tool)).unwrap();
    }
    for (language, advice) in projects::LANGUAGES.into_iter().zip([
        "rustup target add wasm32-wasip2",
        "install nodejs",
        "install python3",
    ]) {
        let project = Project::new(language, "bare");
        let output = std::process::Command::new(project.path().join("build.sh"))
            .env("PATH", bare.path())
            .output()
            .unwrap();
        assert!(!output.status.success());
        mentions(String::from_utf8_lossy(&output.stderr), &[advice]);
    }
}

#[tokio::test]
async fn wit_is_written_out_and_nothing_is_overwritten_by_new() {
    let db = Db::sqlite();
    db.ok("wit out").await;
    assert_eq!(
        fs::read_to_string(db.dir().join("out/storage.wit")).unwrap(),
        include_str!("../../wit/storage.wit")
    );
    mentions(db.cli("new out --language python").await, &["not empty"]);
}
