//! `format`, with and without `assertFormats`.

use super::judges;
use crate::support::*;

const DRAFT_7: &str = "http://json-schema.org/draft-07/schema#";
const DRAFT_2020: &str = "https://json-schema.org/draft/2020-12/schema";

/// Each standard format, a string that has it, and one that does not.
const FORMATS: [(&str, &str, &str); 19] = [
    ("date", "2024-02-29", "2023-02-29"),
    ("date-time", "2024-01-01T00:00:00Z", "yesterday"),
    ("duration", "P1D", "1 day"),
    ("email", "a@example.com", "a"),
    ("hostname", "example.com", "a b"),
    ("idn-email", "é@bücher.example", "é"),
    ("idn-hostname", "bücher.example", "-ü"),
    ("ipv4", "192.0.2.1", "1.2.3"),
    ("ipv6", "::1", ":::1"),
    ("iri", "https://example.com/é", "é"),
    ("iri-reference", "é", "\\"),
    ("json-pointer", "/a", "a"),
    ("regex", "^(?!a)", "("),
    ("relative-json-pointer", "0/a", "/a"),
    ("time", "00:00:00Z", "25:00:00Z"),
    ("uri", "https://example.com/", "a"),
    ("uri-reference", "a", "\\"),
    ("uri-template", "/{a}", "/{a"),
    ("uuid", "00000000-0000-4000-8000-000000000000", "0"),
];

fn folder(draft: &str, asserted: Option<bool>, formats: &[&str]) -> Folder {
    let properties: Value = formats.iter().map(|it| (*it, json!({"format": it}))).collect();
    let mut namespace = json!({"name": "data", "schemaReference": "a.json"});
    if let Some(asserted) = asserted {
        namespace["assertFormats"] = asserted.into();
    }
    let schema = json!({"$schema": draft, "properties": properties});
    Folder::new(json!([namespace]), None).with("a.json", schema.to_string())
}

async fn warnings(folder: &Folder) -> Value {
    Db::sqlite().ok(&format!("check {folder}")).await["warnings"].take()
}

#[tokio::test]
async fn assert_formats_checks_every_standard_format_in_every_draft() {
    let drafts = [
        "http://json-schema.org/draft-04/schema#",
        "http://json-schema.org/draft-06/schema#",
        DRAFT_7,
        "https://json-schema.org/draft/2019-09/schema",
        DRAFT_2020,
    ];
    for draft in drafts {
        let folder = folder(draft, Some(true), &FORMATS.map(|it| it.0));
        let fits = FORMATS.iter().map(|(name, fits, _)| json!({*name: fits})).collect();
        let fails = FORMATS.iter().map(|(name, _, fails)| json!({*name: fails})).collect();
        judges(&folder, fits, fails).await;
        assert_eq!(warnings(&folder).await, json!([]));
    }
}

#[tokio::test]
async fn a_format_that_is_not_checked_gets_a_warning() {
    let (formats, date, uuid) = (["date", "uuid"], json!({"date": "x"}), json!({"uuid": "x"}));
    let newest = folder(DRAFT_2020, None, &formats);
    judges(&newest, json!([date, uuid]), json!([])).await;
    mentions(warnings(&newest).await, &["date", "uuid", "assertFormats"]);

    let older = folder(DRAFT_7, None, &formats);
    judges(&older, json!([uuid]), json!([date])).await;
    let warned = warnings(&older).await.to_string();
    assert!(warned.contains("uuid") && !warned.contains("date"), "{warned}");

    let declined = folder(DRAFT_7, Some(false), &formats);
    judges(&declined, json!([date, uuid]), json!([])).await;
    assert_eq!(warnings(&declined).await, json!([]));

    let misspelt = folder(DRAFT_2020, Some(true), &["datetime"]);
    mentions(warnings(&misspelt).await, &["datetime", "did you mean", "date-time"]);
}

#[tokio::test]
async fn an_upgrade_that_turns_formats_on_checks_the_records() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &folder(DRAFT_2020, None, &["date"])).await;
    ok(ext.put("k", json!({"date": "x"})).await);
    let strict = folder(DRAFT_2020, Some(true), &["date"]);
    mentions(ext.try_cli(&format!("upgrade ID {strict}")).await, &["rejects 1 records"]);
}
