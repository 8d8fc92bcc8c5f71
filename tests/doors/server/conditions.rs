//! HTTP's own conditions, as RFC 9110 gives them.

use super::rest::*;
use crate::support::{server::*, *};

on_every_backend!(conditions_decide_each_method, only_one_of_many_conditional_writers_wins);

const BODY: &str = r#"{"value":1,"patch":1,"by":0}"#;

async fn conditions_decide_each_method(db: Db) {
    let ext = Ext::new(&db, Door::Rest).await;
    let calls = ["GET", "HEAD", "PUT", "PATCH", "POST", "DELETE"];
    let (done, failed) = ([200, 200, 200, 200, 200, 204], [412; 6]);
    let (cached, malformed) = ([304, 304, 412, 412, 412, 412], [400; 6]);
    let absent = [404, 404, 200, 404, 200, 204];
    // A record that is present is at revision 2.
    let cases: [(bool, Headers<'_>, [u16; 6]); 20] = [
        (true, &[("if-match", r#""2""#)], done),
        (true, &[("if-match", r#""1""#)], failed),
        (true, &[("if-match", r#""a,b" ,, W/"9","2""#)], done),
        (true, &[("if-match", r#""1""#), ("if-match", r#""2""#)], done),
        (true, &[("if-match", r#"W/"2", "02", "+2""#)], failed),
        (true, &[("if-match", "*")], done),
        (true, &[("if-none-match", "*")], cached),
        (true, &[("if-none-match", r#""1", W/"2""#)], cached),
        (true, &[("if-none-match", r#""1""#)], done),
        (true, &[("if-match", r#""1""#), ("if-none-match", r#""2""#)], failed),
        (true, &[("if-match", "*"), ("if-none-match", r#""2""#)], cached),
        (true, &[("if-match", "*"), ("if-revision-match", "1")], [409; 6]),
        (
            true,
            &[("if-match", "*"), ("if-unmodified-since", "Sat, 01 Jan 2000 00:00:00 GMT")],
            done,
        ),
        (true, &[("if-match", "2")], malformed),
        (true, &[("if-match", "")], malformed),
        (true, &[("if-none-match", r#"*, "2""#)], malformed),
        (true, &[("if-revision-match", "2"), ("if-revision-match", "1")], malformed),
        (false, &[("if-match", "*")], [404, 404, 412, 404, 412, 412]),
        (false, &[("if-match", r#""0""#)], [404, 404, 412, 404, 412, 412]),
        (false, &[("if-none-match", "*")], absent),
    ];
    let library = Ext { door: Door::Library, ..ext.clone() };
    for (case, (present, headers, statuses)) in cases.into_iter().enumerate() {
        for (method, status) in calls.into_iter().zip(statuses) {
            let (key, context) = (format!("{case}{method}"), format!("{method} {headers:?}"));
            for _ in 0..2 * usize::from(present) {
                ok(library.put(&key, 1).await);
            }
            let (before, suffix) =
                (library.get(&key).await, if method == "POST" { "/increment" } else { "" });
            let line = format!("{method} data/records/{key}{suffix}");
            let response = rest(&ext, &line, headers, BODY).send().await.unwrap();
            assert_eq!(response.status(), status, "{context}");
            let (tag, after) = (response.headers().get("etag").cloned(), library.get(&key).await);
            let text = response.text().await.unwrap();
            if matches!(status, 200 | 304) {
                assert_eq!(tag.unwrap(), format!("\"{}\"", after["revision"]), "{context}");
                assert_eq!(text.is_empty(), status == 304 || method == "HEAD", "{context}");
            }
            if status >= 300 {
                assert_eq!(after, before, "{context}");
            }
            if status == 412 && method != "HEAD" {
                let details = refused(serde_json::from_str(&text).unwrap(), "REVISION_MISMATCH");
                assert_eq!(details["currentRevision"], before["revision"]);
            }
        }
    }
    let put = json!({"operation": "put", "namespace": "data", "key": "runner", "value": 1});
    for status in [200, 412] {
        assert_eq!(send(internal(&ext, &put).header("if-none-match", "*")).await.0, status);
    }
}

async fn only_one_of_many_conditional_writers_wins(db: Db) {
    let ext = Ext::new(&db, Door::Rest).await;
    for header in [("if-none-match", "*"), ("if-match", r#""1", "9""#), ("if-none-match", r#""3""#)]
    {
        let put = async |_| send(rest(&ext, "PUT data/records/k", &[header], BODY)).await.0;
        let mut statuses = together(16, put).await;
        statuses.sort_unstable();
        assert_eq!(statuses, [&[200][..], &[412; 15]].concat(), "{header:?}");
    }
}

#[tokio::test]
async fn the_openapi_document_has_the_conditions() {
    let server = Server::start(&Db::sqlite(), "").await;
    let (_, document) = send(server.request("GET", "/openapi.json")).await;
    let records = "/api/ext-storage/install/{installId}/{namespace}/records";
    let record = &document["paths"][format!("{records}/{{key}}")];
    for method in ["get", "put", "patch", "delete"] {
        mentions(
            column(&record[method]["parameters"], "name"),
            &["If-Match", "If-None-Match", "If-Revision-Match"],
        );
        let responses = &record[method]["responses"];
        assert!(responses["412"].is_object() && responses["304"].is_object() == (method == "get"));
    }
    assert!(record["get"]["responses"]["200"]["headers"]["ETag"].is_object());
    assert!(!document["paths"][records].to_string().contains("If-Match"));
}
