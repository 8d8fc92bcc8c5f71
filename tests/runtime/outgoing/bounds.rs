//! How many calls, how large, how many at once, and for how long.

use super::*;
use crate::support::service::Service;

const MIB: usize = 1 << 20;

async fn setting() -> (Service, Ext, Server) {
    let (db, service) = (Db::sqlite(), Service::plain().await);
    let (ext, server) = (install(&db, &[&service.origin]).await, serve(&db, &service.origin).await);
    (service, ext, server)
}

#[tokio::test]
async fn calls_are_bounded_in_number_and_size() {
    let (service, ext, server) = setting().await;
    let origin = &service.origin;
    let many = outcomes(&server, &ext, "/together", vec![get(origin, "/"); 103].into()).await;
    let count = |outcome: &str| many.as_array().unwrap().iter().filter(|it| *it == outcome).count();
    assert_eq!(
        (count("200 0"), count("ConnectionLimitReached"), service.connections()),
        (100, 3, 100)
    );

    let (most, whole) = (8 * MIB, format!("200 {}", 8 * MIB));
    let post = |bytes: usize| json!({"origin": origin, "path": "/echo", "method": "POST", "bodyBytes": bytes});
    for (call, expected) in [
        (post(most), &*whole),
        (post(most + MIB), "HttpRequestBodySize"),
        (get(origin, &format!("/chunked?{most}")), &whole),
        (get(origin, &format!("/chunked?{}", most + 1)), "HttpResponseBodySize"),
        (get(origin, &format!("/bytes?{}", most + 1)), "HttpResponseBodySize"),
        (get(origin, "/header?60000"), "200 0"),
        (get(origin, "/header?200000"), "HttpResponseHeaderSectionSize"),
        (get(origin, "/cut?100000"), "HttpResponseIncomplete"),
    ] {
        assert_eq!(outcome(&server, &ext, call.clone()).await, expected, "{call}");
    }
    let large = vec![get(origin, &format!("/bytes?{most}")); 5];
    assert_eq!(
        outcomes(&server, &ext, "/", large.into()).await,
        json!([whole, whole, whole, whole, "ConnectionLimitReached"])
    );
}

#[tokio::test]
async fn a_request_is_sent_whole_or_not_at_all() {
    let (service, ext, server) = setting().await;
    let post = |more| {
        merged(
            json!({"origin": service.origin, "path": "/echo", "method": "POST", "bodyBytes": 5}),
            more,
        )
    };
    assert_eq!(outcome(&server, &ext, post(json!({"bodyEnd": "drop"}))).await, "HttpProtocolError");
    assert_eq!(service.connections(), 0);
    let unfinished = json!({"bodyEnd": "forget", "headers": [["content-length", "5"]]});
    for more in [json!({}), unfinished] {
        assert_eq!(outcome(&server, &ext, post(more)).await, "200 5");
        assert_eq!(service.requests().last().unwrap().headers()["content-length"], "5");
    }
}

#[tokio::test]
async fn a_slow_service_ties_up_only_its_own_installs_share() {
    let (service, ext, server) = setting().await;
    let sibling = ext.sibling_of(&caller(&[&service.origin])).await;
    let hold =
        || outcomes(&server, &ext, "/together", vec![get(&service.origin, "/held"); 10].into());
    let held = || service.requests().iter().filter(|it| it.uri() == "/held").count();
    let stays_at = async |most: usize| {
        eventually("the share is full", async || held() >= most).await;
        assert_eq!(outcome(&server, &sibling, get(&service.origin, "/")).await, "200 0");
        assert_eq!(held(), most);
    };
    let (first, rest) = tokio::join!(hold(), async {
        stays_at(8).await;
        let watch = async {
            stays_at(64).await;
            service.release();
        };
        tokio::join!(together(9, |_| hold()), watch).0
    });
    assert_eq!(first, json!(vec!["200 0"; 10]));
    assert_eq!(rest, vec![first; 9]);
}

#[tokio::test]
async fn a_call_ends_with_its_invocation() {
    let (service, ext, server) = setting().await;
    let (never, held) = (get(&service.origin, "/never"), get(&service.origin, "/held"));
    let all_closed =
        async || eventually("connections close", async || service.open_connections() == 0).await;
    let release = async {
        eventually("both calls arrive", async || service.requests().len() == 2).await;
        service.release();
    };
    tokio::join!(outcomes(&server, &ext, "/abandon", json!([never, held])), release);
    all_closed().await;
    let cancelled = "alga_outgoing_calls_total{outcome=\"cancelled\"}";
    eventually("it is counted", async || server.metric(cancelled).await == 1.0).await;

    let impatient = merged(never.clone(), json!({"firstByteMs": 50}));
    assert_eq!(outcome(&server, &ext, impatient).await, "ConnectionReadTimeout");
    let hasty = Server::start(
        &ext.db,
        &format!("--timeout-ms 500 --allow-private-origin {}", service.origin),
    )
    .await;
    assert_eq!(send(hasty.invoke(ext.id, "/", &json!([never]).to_string())).await.0, 504);
    all_closed().await;
}

#[tokio::test]
async fn a_revocation_reaches_an_invocation_that_is_running() {
    let (service, ext, server) = setting().await;
    let calls = json!([get(&service.origin, "/held"), get(&service.origin, "/")]);
    let revoke = async {
        eventually("the first call arrives", async || service.requests().len() == 1).await;
        ext.cli(&format!("revoke ID --origin {}", service.origin)).await;
        one_second().await;
        service.release();
    };
    let (said, ()) = tokio::join!(outcomes(&server, &ext, "/", calls), revoke);
    assert_eq!(said, json!(["200 0", "HttpRequestDenied"]));
}
