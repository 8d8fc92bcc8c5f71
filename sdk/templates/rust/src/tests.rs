//! Run these with `alga-host test`. Each starts on empty storage.

use alga_storage::{Result, testing::TestRequest};
use serde_json::{Value, json};

use super::{NOTES, handle};

#[test]
fn visits_are_counted() -> Result<()> {
    NOTES.increment("visits", 41)?;
    let response = TestRequest::get("/").send(handle);
    assert_eq!(response.json::<Value>()?, json!({ "visits": 42 }));
    Ok(())
}

#[test]
fn a_note_is_kept() -> Result<()> {
    assert_eq!(TestRequest::get("/notes/first").send(handle).status, 404);
    let note = json!({ "text": "hello" });
    assert_eq!(TestRequest::new("PUT", "/notes/first").json(&note).send(handle).status, 200);
    assert_eq!(TestRequest::get("/notes/first").send(handle).json::<Value>()?, note);
    Ok(())
}
