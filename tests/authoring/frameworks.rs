//! The templates for web frameworks, and what libraries need of a guest. Each project's tests run
//! natively and then on its component, and must pass both ways.

use super::unit_testing::{copy_into, expect, subcommand};
use crate::support::{projects::Project, server::send, service::Service, *};
use std::{fs, path::Path};

async fn passes_both_ways(dir: &Path, service: &Service, count: &str) {
    for line in ["test", "test --built"] {
        let mut test = subcommand(dir, line);
        test.env("SERVICE", &service.origin).env("TZ", "Asia/Tokyo");
        test.env("ALGA_TIMEOUT_MS", "60000");
        expect(&mut test, 0, &[count]).await;
    }
}

/// A package with a build for workers, and one for Node.js that needs its files.
fn add_package(dir: &Path) {
    let folder = dir.join("node_modules/several-builds");
    let exports =
        r#"{".": {"worker": "./worker.js", "default": "./node.js"}, "./node": "./node.js"}"#;
    fs::create_dir(&folder).unwrap();
    for (name, text) in [
        ("package.json", format!(r#"{{"type": "module", "exports": {exports}}}"#)),
        ("worker.js", "export const build = 'worker';".into()),
        ("node.js", "import fs from 'node:fs'; export const build = typeof fs.stat;".into()),
        ("node.d.ts", "export const build: string;".into()),
    ] {
        fs::write(folder.join(name), text).unwrap();
    }
}

#[tokio::test]
async fn hono() {
    let (project, service) = (Project::made_with("--template=hono", "web"), Service::plain().await);
    let dir = project.path();
    passes_both_ways(dir, &service, "2 passed").await;
    copy_into(dir, &["sdk/scenario/hono/."]);
    add_package(dir);
    passes_both_ways(dir, &service, "5 passed").await;

    let ext = Ext::at(&Db::sqlite(), Door::Library, dir).await;
    let server = Server::start(&ext.db, "--timeout-ms 60000").await;
    let prefix = format!("/api/ext/{}", ext.id);
    let get = |path: &str| server.as_runner("GET", &format!("{prefix}{path}"));
    let forged = get("/prefix").header("x-forwarded-prefix", "/other");
    assert_eq!(send(forged).await, (200, prefix.clone().into()));
    let within = format!("{prefix}/totals");
    for (to, location) in [
        ("/totals", &*within),
        (&within, &within),
        (&format!("http://{}/totals", server.address), &within),
        ("totals", "totals"),
        ("//example.com/", "//example.com/"),
        ("https://example.com/", "https://example.com/"),
    ] {
        let answer = get(&format!("/away?to={to}")).send().await.unwrap();
        assert_eq!(answer.headers()["location"], location);
    }
    assert_eq!(send(get("/throw")).await.0, 500);
    assert_eq!(server.metric(r#"alga_invocations_total{outcome="error"}"#).await, 1.0);
    mentions(&server.output(ext.id).await[0]["stderr"], &["RangeError: on purpose", "main.js:"]);

    for (code, names) in [
        (
            "export { build as handler } from 'several-builds/node';",
            "package several-builds needs node:fs",
        ),
        ("export const handler = () => new Intl.Segmenter();", "src/main.ts uses Intl.Segmenter"),
    ] {
        fs::write(dir.join("src/main.ts"), code).unwrap();
        for line in ["test", "test --built"] {
            expect(&mut subcommand(dir, line), 1, &[names]).await;
        }
    }
    expect(&mut subcommand(dir, "sdk --dry-run"), 0, &["up to date already"]).await;
}

#[tokio::test]
async fn flask() {
    let (project, service) =
        (Project::made_with("--template=flask", "web"), Service::plain().await);
    passes_both_ways(project.path(), &service, "2 passed").await;
    copy_into(project.path(), &["sdk/scenario/flask/."]);
    passes_both_ways(project.path(), &service, "7 passed").await;
}

#[tokio::test]
async fn rust_tests_run_on_the_component_too() {
    let project = Project::new("rust", "both-ways");
    let code = project.path().join("src/lib.rs");
    let in_guest = "\n#[cfg(target_arch = \"wasm32\")]\nconst NOTES: Namespace<Box<RawValue>> = Namespace::new(\"other\");\n#[cfg(not(target_arch = \"wasm32\"))]\nconst NOTES";
    expect(&mut subcommand(project.path(), "test --built"), 0, &["2 passed"]).await;
    fs::write(&code, fs::read_to_string(&code).unwrap().replace("\nconst NOTES", in_guest))
        .unwrap();
    expect(&mut subcommand(project.path(), "test --built"), 101, &["2 failed"]).await;
}
