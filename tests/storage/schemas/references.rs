//! What a `$ref` finds.

use super::judges;
use crate::{operating::installing::refuses, support::*};

#[tokio::test]
async fn a_reference_may_hold_what_a_uri_may_not() {
    for draft in
        ["http://json-schema.org/draft-07/schema#", "https://json-schema.org/draft/2020-12/schema"]
    {
        let references = [
            "#/$defs/My Type",
            "#/$defs/My%20Type",
            "#/$defs/List<é>[]",
            "#/$defs/100%",
            "my é.json",
        ];
        let integer = json!({"type": "integer"});
        let schema = json!({
            "$schema": draft, "allOf": references.map(|it| json!({"$ref": it})),
            "$defs": {"My Type": {"minimum": 1}, "List<é>[]": {"maximum": 3}, "100%": {"not": {"const": 2}}},
        });
        let folder = Folder::with_schema(schema).with("my é.json", integer.to_string());
        judges(&folder, json!([1, 3]), json!([0, 2, 4, 1.5])).await;
    }
    let data = json!({"$ref": "#/a b"});
    judges(
        &Folder::with_schema(json!({"enum": [data]})),
        json!([data]),
        json!([{"$ref": "#/a%20b"}]),
    )
    .await;
}

#[tokio::test]
async fn an_absolute_id_finds_the_files_beside_it() {
    let listener = uncalled::Uncalled::listen();
    let site = format!("http://{}", listener.address());
    let (root, b) = (format!("{site}/v1/a.json"), format!("{site}/v1/b.json"));
    let cases = [
        (&*root, "b.json", None),
        (&root, "b.json", Some(&*b)),
        (&root, &b, None),
        (&root, "b.json", Some("https://example.com/moved/b.json")),
        (&root, "/other/b", Some(&format!("{site}/other/b"))),
        ("urn:example:a", "b.json", None),
    ];
    for (id, reference, sibling_id) in cases {
        let mut sibling = json!({"items": {"$ref": "deep/c.json#/$defs/n"}});
        if let Some(id) = sibling_id {
            sibling["$id"] = id.into();
        }
        let folder = Folder::with_schema(json!({"$id": id, "$ref": reference}))
            .with("b.json", sibling.to_string())
            .with("deep/c.json", r#"{"$defs": {"n": {"$ref": "../d.json"}}}"#)
            .with("d.json", r#"{"type": "integer"}"#);
        judges(&folder, json!([[1]]), json!([["x"]])).await;
    }
    // A file of the same name is not the one that another site has.
    for reference in ["absent.json", "../d.json", &format!("{site}/v2/d.json")] {
        let folder =
            Folder::with_schema(json!({"$id": root, "$ref": reference})).with("d.json", "{}");
        refuses(folder, &["nothing is fetched"]).await;
    }
    let twins = Folder::with_schema(json!({"$id": root, "$ref": "b.json"}));
    refuses(twins.with("b.json", json!({"$id": root}).to_string()), &["b.json", "$id"]).await;
    listener.assert_nobody_came();
}

#[tokio::test]
async fn the_standard_metaschemas_are_built_in() {
    let metaschemas = [
        "http://json-schema.org/draft-04/schema#",
        "http://json-schema.org/draft-06/schema",
        "https://json-schema.org/draft-07/schema#",
        "https://json-schema.org/draft/2019-09/schema",
        "https://json-schema.org/draft/2020-12/schema",
    ];
    let nested = |kind| json!([{"properties": {"a": {"items": {"type": kind}}}}]);
    for metaschema in metaschemas {
        judges(&Folder::with_schema(json!({"$ref": metaschema})), nested("string"), nested("text"))
            .await;
    }
    let overriding = json!({"$dynamicAnchor": "meta", "$ref": metaschemas[4]});
    refuses(Folder::with_schema(overriding), &["dynamic anchor"]).await;
}
