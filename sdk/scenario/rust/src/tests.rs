//! Under `alga-host test`, the scenario must answer as it does in a guest.

use std::thread;

use alga_storage::fetch::Fetch;
use alga_storage::http::Response;
use alga_storage::testing::{TestRequest, advance_clock, allow_origin, run_jobs};
use alga_storage::{
    ErrorCode, JobOptions, JobState, Namespace, Result, Transaction, Write, cancel_job, get_job,
};
use serde_json::{Value, json};

use super::{ADDITIONS, MIGRATIONS, NOTES, SECRETS, handle};

#[test]
fn the_scenario_answers_as_in_a_guest() -> Result<()> {
    let expected: Value = serde_json::from_slice(&std::fs::read("expected.json").unwrap()).unwrap();
    assert_eq!(TestRequest::new("POST", "/scenario").send(handle).json::<Value>()?, expected);
    Ok(())
}

/// The test's own thread makes no call until the others have ended.
fn count_on_threads() -> Result<()> {
    let threads = [(); 4].map(|()| thread::spawn(|| NOTES.increment("count", 1)));
    threads.into_iter().try_for_each(|thread| thread.join().unwrap().map(drop))?;
    assert_eq!(NOTES.get("count")?.map(|entry| entry.value), Some(4));
    Ok(())
}

#[test]
fn threads_share_their_tests_storage() -> Result<()> {
    count_on_threads()
}

#[test]
fn threads_share_no_other_tests_storage() -> Result<()> {
    count_on_threads()
}

#[test]
fn a_number_that_json_lacks_is_refused_at_any_depth() {
    let put =
        |number| Namespace::new("notes").put("k", &vec![(None::<u8>, Some(number))]).map(drop);
    assert_eq!(put(f32::NAN).unwrap_err().code, ErrorCode::ValidationFailed);
    assert!(put(1.0).is_ok());
}

#[test]
fn a_handler_gets_the_headers_that_a_guest_would() -> Result<()> {
    let request = TestRequest::get("/").header("X-Kept", "1").header("Authorization", "hidden");
    let response = request.send(|request| Response::json(200, &request.headers));
    assert_eq!(response.json::<Value>()?, json!([["x-kept", "1"]]));
    let headers = vec![("set-cookie".into(), "a=b".into())];
    let response =
        TestRequest::get("/").send(|_| Ok(Response { status: 200, headers, body: vec![] }));
    assert_eq!(response.headers, []);
    Ok(())
}

#[test]
fn text_is_read_in_its_charset() {
    let headers = vec![("content-type".into(), "text/csv; charset=ISO-8859-1".into())];
    let response = Response { status: 200, headers, body: b"Zo\xeb".into() };
    assert_eq!(TestRequest::get("/").send(|_| Ok(response)).text(), "Zoë");
}

#[test]
fn a_service_is_called_under_the_hosts_rules() -> Result<()> {
    let origin = std::env::var("SERVICE").unwrap();
    let denied = Fetch::get(&origin).send().unwrap_err();
    assert_eq!(
        (denied.code, denied.details),
        (ErrorCode::Unauthorized, json!({"reason": "denied"}))
    );

    allow_origin(&origin);
    SECRETS.put("api-key", &"sk-hunter2".into())?;
    let quote = TestRequest::new("POST", "/quote").json(&format!("{origin}/echo")).send(handle);
    assert_eq!(quote.json::<Value>()?["body"], json!({ "symbol": "ALGA" }));
    let refused = Fetch::get(&origin).header("Host", "other").send().unwrap_err();
    assert_eq!(refused.details["field"], "headers");
    Ok(())
}

#[test]
#[ignore = "it shows how a failure is reported"]
fn made_to_fail() {
    assert_eq!(NOTES.increment("count", 1).unwrap().value, 2, "on purpose");
}

#[test]
fn jobs_run_when_the_clock_has_moved() -> Result<()> {
    let numbers = Namespace::<i64>::new("numbers");
    let later = JobOptions { delay_seconds: Some(600), ..JobOptions::default() };
    let (_, ids) = Transaction::new()
        .write(numbers, Write::new("brief", &1).ttl_seconds(60))
        .enqueue(ADDITIONS, &1, later)
        .enqueue(ADDITIONS, &-1, JobOptions::default())
        .commit_with_job_ids()?;
    cancel_job(&ADDITIONS.enqueue(&10, JobOptions::default())?)?;
    assert_eq!(run_jobs(handle), 1);
    advance_clock(366 * 86_400);
    assert_eq!(run_jobs(handle), 3);
    assert_eq!((numbers.get("sum")?.unwrap().value, numbers.get("brief")?), (101, None));
    assert_eq!(get_job(&ids[0])?, None);
    let failed = get_job(&ids[1])?.unwrap();
    assert_eq!((failed.state, failed.attempts), (JobState::Failed, 2));
    Ok(())
}

#[test]
fn a_rewrite_goes_in_pieces_and_history_has_what_it_replaced() -> Result<()> {
    let numbers = Namespace::<Value>::new("numbers");
    for n in 100..170 {
        let value = json!(n);
        numbers
            .write(Write::new(n.to_string(), &value).metadata(json!({"n": n})).ttl_seconds(3600))?;
    }
    let before = numbers.put("text", &json!("as it is"))?.updated_at;
    thread::sleep(std::time::Duration::from_millis(5));
    MIGRATIONS.enqueue(&Default::default(), JobOptions::default())?;
    assert_eq!(run_jobs(handle), 3);
    let last = numbers.get("169")?.unwrap();
    assert_eq!((last.value, last.revision, last.metadata), (json!(338), 2, json!({"n": 169})));
    assert!(last.ttl_expires_at.is_some() && numbers.get("text")?.unwrap().revision == 1);
    let revisions = numbers.history("100", None, None)?.items.into_iter();
    let revisions = Vec::from_iter(revisions.map(|it| (it.entry.value, it.ended_at.is_none())));
    assert_eq!(revisions, [(json!(200), true), (json!(100), false)]);
    assert_eq!(numbers.get_at("164", &before)?.unwrap().value, 164);
    assert_eq!(numbers.get_at("none", &before)?, None);
    Ok(())
}

#[test]
fn a_file_is_a_stream_and_appears_with_the_records_of_its_commit() -> Result<()> {
    use alga_storage::{FileOptions, Files};
    use std::io::{Seek, SeekFrom, Write, read_to_string};
    let (reports, text) = (Files::new("reports"), format!("a,{}z", "A".repeat(70_000)));
    let options = FileOptions { content_type: Some("text/csv".into()), ..FileOptions::default() };
    let mut upload = reports.create("a.csv", options)?;
    write!(upload, "{text}")?;
    assert!(reports.open("a.csv", None)?.is_none());
    assert_eq!(Transaction::new().increment(NOTES, "report", 1).file(upload).commit()?.len(), 2);
    let mut file = reports.open("a.csv", None)?.unwrap();
    assert!(read_to_string(&mut file)? == text);
    file.seek(SeekFrom::End(-2))?;
    assert_eq!(read_to_string(file)?, "Az");
    let group = reports.totals("sizes", &Default::default())?.items.remove(0);
    assert_eq!(json!(group), json!({"group": ["text/csv"], "count": 1, "sums": ["70003"]}));
    Ok(())
}
