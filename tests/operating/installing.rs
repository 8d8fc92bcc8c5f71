//! Manifests, schemas and components, sound and broken.

use crate::{runtime::sandbox::handwritten, support::*};

/// Requires that `check` and `install` refuse the folder in these words, and that nothing is left.
pub async fn refuses(folder: Folder, words: &[&str]) {
    let db = Db::sqlite();
    db.ok("tenant create t").await;
    for verb in [format!("check {folder}"), format!("install {folder} --tenant t")] {
        let answer = db.cli(&verb).await;
        mentions(
            answer["error"]["message"].as_str().unwrap_or_else(|| panic!("{words:?}: {answer}")),
            words,
        );
        refused(answer, "VALIDATION_FAILED");
    }
    assert_eq!(db.ok("installs").await["installs"], json!([]));
}

pub fn manifest(text: impl AsRef<[u8]>) -> Folder {
    Folder::new(json!([]), None).with("manifest.json", text)
}

fn namespaces(list: Value) -> Folder {
    Folder::new(list, None)
}

pub fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// The text as editors on Windows save it.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let (crlf, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    let wide = [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes)];
    [crlf.into_bytes(), marked.into_bytes()].into_iter().chain(wide).collect()
}

#[tokio::test]
async fn a_broken_manifest_is_refused_with_its_place_and_cause() {
    refuses(manifest("{\n  \"name\": \"a\",\n}"), &["manifest.json", "line 3", "trailing comma"])
        .await;
    refuses(manifest(r#"{"name": "a"}"#), &["manifest.json", "version"]).await;
    refuses(manifest(r#"{"name": 5, "version": "1"}"#), &["name", "expected a string"]).await;
    refuses(manifest(b"{\n\"name\": \"caf\xe9\"}"), &["line 2", "UTF-8"]).await;
    refuses(manifest(utf16("{}", u16::to_le_bytes)), &["UTF-16 with a byte-order mark"]).await;
    refuses(manifest(" ".repeat((1 << 20) + 1)), &["larger than 1 MiB"]).await;
    refuses(
        manifest(
            r#"{"name": "a", "version": "1", "capabilities": {"alga.storage": {"quota": 9}}}"#,
        ),
        &["quota"],
    )
    .await;
    refuses(namespaces(json!([{"name": "a", "acess": []}])), &["namespaces[0]", "acess"]).await;
    refuses(namespaces(json!([{"name": "a", "access": ["admin"]}])), &["access[0]", "admin"]).await;
    refuses(namespaces(json!([{"name": "Bad"}])), &["namespaces[0].name", "\"Bad\""]).await;
    refuses(namespaces(json!([{"name": "a"}, {"name": "a"}])), &["namespaces[1].name", "twice"])
        .await;
    let many =
        |count| namespaces((0..count).map(|n: u32| json!({"name": n.to_string()})).collect());
    refuses(many(33), &["33", "32"]).await;
    let most = many(32);
    Db::sqlite().ok(&format!("check {most}")).await;
}

#[tokio::test]
async fn files_read_the_same_however_they_were_saved() {
    let text = r#"{"name": "café", "version": "1", "publisher": "ignored",
        "capabilities": {"ui": {}, "alga.storage": {"namespaces": [{"name": "data", "schemaReference": ".\\my schemas\\a.json"}]}}}"#;
    let schemas = encodings("{\n\"$ref\": \"../common.json#/$defs/word\"}")
        .into_iter()
        .zip(encodings("{\"$defs\":\n{\"word\": {\"const\": \"é\"}}}"));
    for (text, (schema, common)) in encodings(text).into_iter().zip(schemas) {
        let ext = Ext::of(
            &Db::sqlite(),
            Door::Library,
            &manifest(text).with("my schemas/a.json", schema).with("common.json", common),
        )
        .await;
        assert_eq!(ext.cli("show ID").await["name"], "café");
        ok(ext.put("k", "é").await);
        invalid(ext.put("k", "e").await, "value");
    }
}

#[tokio::test]
async fn nothing_leads_out_of_the_folder() {
    let outside = Folder::with_schema("{}");
    let (file, name) =
        (outside.path().join("schema.json"), outside.path().file_name().unwrap().to_str().unwrap());
    let listener = uncalled::Uncalled::listen();
    let linked = |folder: Folder| {
        std::os::unix::fs::symlink(&file, folder.path().join("link")).unwrap();
        folder
    };
    let paths = [format!("../{name}/schema.json"), file.display().to_string(), "link".into()];
    for path in &paths {
        refuses(linked(namespaces(json!([{"name": "a", "schemaReference": path}]))), &["outside"])
            .await;
        refuses(
            linked(manifest(json!({"name": "a", "version": "1", "entry": path}).to_string())),
            &["entry", "outside"],
        )
        .await;
    }
    let urls = [
        format!("http://{}/schema.json", listener.address()),
        format!("file://{}", file.display()),
        format!("..%2F{name}%2Fschema.json"),
    ];
    for target in paths.iter().chain(&urls) {
        refuses(
            linked(Folder::with_schema(json!({"$ref": target}))),
            &["schema.json", "extension's folder"],
        )
        .await;
    }
    listener.assert_nobody_came();
}

#[tokio::test]
async fn a_broken_schema_is_refused() {
    refuses(Folder::with_schema("{\n\"type\": }"), &["schema.json", "line 2"]).await;
    refuses(
        Folder::with_schema(json!({"properties": {"a": {"type": "text"}}})),
        &["schema.json", "/properties/a/type"],
    )
    .await;
    refuses(Folder::with_schema(json!({"$ref": "#/nowhere"})), &["schema.json", "nowhere"]).await;
    for stray in [
        json!({"$ref": "#/title", "title": "t"}),
        json!({"dependencies": {"a": {"$dynamicRef": "#/title"}}, "title": "t"}),
        json!({"not": {"$id": "urn:a:b", "$ref": "#/title", "title": "t"}}),
    ] {
        refuses(Folder::with_schema(stray), &["\"#/title\"", "not a schema"]).await;
    }
    refuses(Folder::with_schema(json!({"$ref": "missing.json"})), &["missing.json"]).await;
    refuses(Folder::with_schema(json!({"$schema": "urn:mine"})), &["$schema"]).await;
    refuses(Folder::with_schema(json!({"title": "x".repeat(1 << 20)})), &["larger than 1 MiB"])
        .await;
    refuses(
        namespaces(json!([{"name": "a", "schemaReference": "absent.json"}])),
        &["absent.json", "No such file"],
    )
    .await;
}

#[tokio::test]
async fn a_schema_is_read_in_the_draft_that_it_names() {
    let draft4 = json!({"$schema": "http://json-schema.org/draft-04/schema#", "id": "urn:x:y", "maximum": 5, "exclusiveMaximum": true});
    let draft7 = json!({"$schema": "http://json-schema.org/draft-07/schema#", "$id": "https://example.com/a.json",
        "items": [{"$ref": "#/definitions/n"}], "definitions": {"n": {"type": "integer"}}});
    let cases = [
        (draft4, json!(4), json!(5)),
        (draft7, json!([1, "x"]), json!(["x"])),
        (json!({"prefixItems": [false]}), json!([]), json!([1])),
    ];
    for (schema, fits, fails) in cases {
        let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::with_schema(schema)).await;
        ok(ext.put("k", fits).await);
        invalid(ext.put("k", fails).await, "value");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hostile_schema_cannot_hang_or_crash_the_host() {
    let chain = |length: usize, link: &dyn Fn(Value) -> Value| {
        let step = |n: usize| {
            (
                n.to_string(),
                if n == length {
                    json!(false)
                } else {
                    link(json!({"$ref": format!("#/$defs/{}", n + 1)}))
                },
            )
        };
        json!({"$ref": "#/$defs/0", "$defs": (0..=length).map(step).collect::<Value>()})
    };
    let refused_at_install = [
        (json!({"$ref": "#"}), "itself"),
        (
            json!({"anyOf": [{"$ref": "#/$defs/a"}], "$defs": {"a": {"not": {"$ref": "#"}}}}),
            "itself",
        ),
        (chain(25, &|next| json!({"allOf": [next, next]})), "too costly"),
        (chain(3000, &|next| json!({"items": next})), "chains"),
        (json!({"pattern": "((a{1,1000}){1,1000}){1,1000}"}), "too costly"),
        (json!({"pattern": "(a*)*\\1b"}), "back-references"),
    ];
    for (schema, word) in refused_at_install {
        refuses(Folder::with_schema(schema), &["schema.json", word]).await;
    }
    let nested = |depth: usize| "[".repeat(depth) + "1" + &"]".repeat(depth);
    let long = format!("\"{}!\"", "a".repeat(60_000));
    let refused_on_use = [
        (
            json!({"type": "array", "anyOf": [{"items": {"$ref": "#"}}, {"items": {"$ref": "#"}}]}),
            nested(63),
            "too costly",
        ),
        (
            chain(40, &|next| json!({"allOf": [{"items": next}, {"items": next}]})),
            nested(63),
            "too costly",
        ),
        (json!({"pattern": "(a{1,100}){1,100}b"}), long.clone(), "too costly"),
        (json!({"pattern": "^(a+)+$"}), long, "does not match"),
        (json!({"type": "array", "items": {"allOf": [{"$ref": "#"}]}}), nested(64), "not of type"),
        (chain(450, &|next| json!({"items": next, "type": "array"})), nested(64), "not of type"),
    ];
    for (schema, value, words) in refused_on_use {
        let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::with_schema(schema)).await;
        mentions(ext.put_text("data", "k", &value).await, &["VALIDATION_FAILED", words]);
    }
}

/// serde_json reads a first member of this name as the JSON inside its string.
#[tokio::test]
async fn a_value_cannot_pass_itself_off_as_another() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    for dollar in ["$", "\\u0024"] {
        let disguised = format!(r#"{{"{dollar}serde_json::private::RawValue":"[1]"}}"#);
        refused(ext.put_text("lists", "k", &disguised).await, "VALIDATION_FAILED");
    }
}

#[tokio::test]
async fn a_broken_component_is_refused() {
    let with = |wasm: &[u8]| Folder::new(json!([]), Some(wasm));
    let text = |text: &str| with(&wat::parse_str(text).unwrap());
    refuses(with(b"hello"), &["main.wasm", "not WebAssembly"]).await;
    refuses(with(&handwritten("")[..200]), &["main.wasm", "offset"]).await;
    refuses(text("(module)"), &["main.wasm", "core module", "wasm32-wasip2"]).await;
    refuses(text("(component)"), &["alga:storage/handler", "wasi:http/incoming-handler"]).await;
    refuses(
        text(r#"(component (import "acme:mail/send" (instance (export "send" (func)))))"#),
        &["acme:mail/send"],
    )
    .await;
    let oversized = with(b"");
    std::fs::File::create(oversized.path().join("main.wasm"))
        .unwrap()
        .set_len((128 << 20) + 1)
        .unwrap();
    refuses(oversized, &["main.wasm", "128 MiB"]).await;
}

on_every_backend!(a_component_of_128_mib_is_kept_in_the_database);

async fn a_component_of_128_mib_is_kept_in_the_database(db: Db) {
    // A custom section with an empty name, whose size is written in four bytes.
    let mut wasm = handwritten("");
    let size = (128 << 20) - wasm.len() - 5;
    wasm.extend([
        0,
        size as u8 | 128,
        (size >> 7) as u8 | 128,
        (size >> 14) as u8 | 128,
        (size >> 21) as u8,
    ]);
    wasm.resize(128 << 20, 0);
    let ext = Ext::of(&db, Door::Guest, &Folder::new(json!([]), Some(&wasm))).await;
    assert_eq!(ext.cli("invoke ID").await["status"], 200);
    ext.cli("uninstall ID --purge").await;
    assert_eq!(
        db.sql("SELECT count(*) FROM alga.components WHERE length(wasm) > 100000000").await,
        [0]
    );
}
