//! Schemas as tools write them, and what they mean.

mod editions;
mod formats;
mod patterns;
mod references;

use crate::support::*;

/// Installs the folder, and requires that its schema tells the two lists apart.
async fn judges(folder: &Folder, fits: Value, fails: Value) {
    verdicts(&Ext::of(&Db::sqlite(), Door::Library, folder).await, fits, fails).await;
}

async fn verdicts(ext: &Ext, fits: Value, fails: Value) {
    for value in fits.as_array().unwrap() {
        let answer = ext.put("k", value.clone()).await;
        assert_eq!(code(&answer), "OK", "{value}: {answer}");
    }
    for value in fails.as_array().unwrap() {
        let answer = ext.put("k", value.clone()).await;
        assert!(answer.to_string().contains("fails the schema"), "{value}: {answer}");
    }
}

through_every_door!(a_repeated_member_is_refused_under_a_schema);

async fn a_repeated_member_is_refused_under_a_schema(ext: Ext) {
    for text in [r#"{"n":"x","n":1}"#, r#"{"n":"x","\u006e":1}"#, r#"{"n":1,"a":[{"b":1,"b":1}]}"#]
    {
        mentions(ext.put_text("typed", "k", text).await, &["VALIDATION_FAILED", "is repeated"]);
    }
    ok(ext.put_text("typed", "k", r#"{"n":1,"a":{"n":2}}"#).await);
}

#[tokio::test]
async fn a_repeated_keyword_is_refused() {
    let folder = Folder::with_schema("{\"type\": \"string\",\n\"type\": \"number\"}");
    crate::operating::installing::refuses(
        folder,
        &["schema.json", "\"type\" is repeated", "line 2"],
    )
    .await;
}

#[tokio::test]
async fn a_form_that_only_an_older_draft_has_is_read_in_that_draft() {
    let tuple = json!({"items": [{"type": "integer"}], "additionalItems": false});
    judges(&Folder::with_schema(&tuple), json!([[1]]), json!([["x"], [1, 2]])).await;
    let anchored =
        json!({"items": {"$ref": "#n"}, "definitions": {"a": {"$id": "#n", "minimum": 1}}});
    judges(&Folder::with_schema(anchored), json!([[1]]), json!([[0]])).await;
    let beside = Folder::with_schema(json!({"prefixItems": [{"$ref": "b.json"}]}));
    judges(&beside.with("b.json", tuple.to_string()), json!([[[1]]]), json!([[[1, 2]]])).await;
    // Draft 7 would pass over the newer keyword.
    let mixed = json!({"properties": {"a": tuple}, "unevaluatedProperties": false});
    judges(&Folder::with_schema(mixed), json!([{"a": [1]}]), json!([{"a": [1, 2]}, {"b": 1}]))
        .await;
    let neither = json!({"items": [true], "prefixItems": [true]});
    crate::operating::installing::refuses(Folder::with_schema(neither), &["/items"]).await;
}

#[tokio::test]
async fn a_tuple_may_be_empty() {
    for schema in
        [json!({"items": [], "additionalItems": false}), json!({"prefixItems": [], "items": false})]
    {
        judges(&Folder::with_schema(schema), json!([[]]), json!([[1]])).await;
    }
}
