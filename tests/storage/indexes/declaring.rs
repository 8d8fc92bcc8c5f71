//! What a manifest may say about indexes.

use super::{by, with};
use crate::support::*;

#[tokio::test]
async fn a_malformed_index_is_refused_by_name() {
    let db = Db::sqlite();
    let nine: Vec<_> = (0..9).map(|at| by(&format!("f{at}"))).collect();
    let one = |fields: Value| vec![merged(by("a"), fields)];
    let cases = [
        (one(json!({"fields": ["customer"]})), "indexes[0].fields[0]", "must begin with"),
        (one(json!({"fields": ["/a", "/b~"]})), "indexes[0].fields[1]", "~0"),
        (one(json!({"fields": "/a"})), "indexes[0].fields", "sequence"),
        (one(json!({"fields": []})), "indexes[0].fields", "is empty"),
        (
            one(json!({"fields": ["/a", "/b", "/c", "/d", "/e"]})),
            "indexes[0].fields",
            "the most is 4",
        ),
        (one(json!({"name": "By Due"})), "indexes[0].name", "a-z"),
        (one(json!({"uniqe": true})), "indexes[0].uniqe", "did you mean \"unique\""),
        (one(json!({"unique": "yes"})), "indexes[0].unique", "boolean"),
        (one(json!({"order": "desc"})), "indexes[0].order", "unknown field"),
        (vec![by("a"), by("a")], "indexes[1].name", "twice"),
        (nine, "indexes", "the most is 8"),
    ];
    for (indexes, field, cause) in cases {
        let folder = with(&indexes);
        mentions(db.refusal(&format!("check {folder}")).await, &[field, cause]);
    }
    let misspelt = Folder::new(json!([{"name": "data", "indices": [by("a")]}]), None);
    mentions(db.refusal(&format!("check {misspelt}")).await, &["did you mean \"indexes\""]);
}

#[tokio::test]
async fn a_field_that_the_schema_rules_out_gets_a_warning() {
    let schema = json!({
        "type": "object", "additionalProperties": false,
        "properties": {
            "due": {"type": ["string", "null"]},
            "tags": {"type": "array", "items": {"type": "string"}},
            "owner": {"anyOf": [{"$ref": "person.json"}, {"type": "null"}]},
            "open": {"type": "object"},
            "named": {"patternProperties": {"^x": {}}, "additionalProperties": false},
            "next": {"$ref": "#"},
        },
    });
    let person = json!({"type": "object", "properties": {"id": {}}, "additionalProperties": false});
    let possible =
        ["/due", "/tags/0", "/owner", "/owner/id", "/open/any", "/named/x", "/next/next/due"];
    let ruled_out =
        ["/deu", "/due/day", "/tags", "/tags/first", "/owner/name", "/open", "/next/deu", ""];
    let indexes = |fields: &[&str]| -> Value {
        fields
            .iter()
            .zip(0..)
            .map(|(field, at)| json!({"name": format!("i{at}"), "fields": [field]}))
            .collect()
    };
    let namespace = |name, fields| json!({"name": name, "schemaReference": "s.json", "indexes": indexes(fields)});
    let folder =
        Folder::new(json!([namespace("good", &possible), namespace("bad", &ruled_out)]), None)
            .with("s.json", schema.to_string())
            .with("person.json", person.to_string());
    let warnings = Db::sqlite().ok(&format!("check {folder}")).await["warnings"].clone();
    assert_eq!(warnings.as_array().unwrap().len(), ruled_out.len(), "{warnings}");
    for (at, field) in ruled_out.iter().enumerate() {
        mentions(warnings[at].as_str().unwrap(), &["\"bad\"", &format!("{field:?}")]);
    }
}
