//! Redirects and compression, for the clients that ask for them.

use super::*;
use crate::support::service::Service;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn post(origin: &str, path: &str, mode: &str) -> Value {
    let headers = [
        ("x-alga-redirect", mode),
        ("authorization", "a"),
        ("x-api-key", "k"),
        ("content-type", "t"),
    ];
    merged(get(origin, path), json!({"method": "POST", "bodyBytes": 2, "headers": headers}))
}

#[tokio::test]
async fn each_hop_is_checked_and_credentials_stay_with_their_origin() {
    let [own, other, unlisted] =
        [Service::plain().await, Service::plain().await, Service::plain().await];
    let ext = install(&Db::sqlite(), &[&own.origin, &other.origin]).await;
    let server =
        serve(&ext.db, &format!("{},{},{}", own.origin, other.origin, unlisted.origin)).await;
    let ask = async |path: &str, mode| outcome(&server, &ext, post(&own.origin, path, mode)).await;
    let last = |service: &Service| {
        let request = service.requests().pop().unwrap();
        let mut names = Vec::from_iter(request.headers().keys().map(|it| it.as_str()));
        names.retain(|it| !["host", "user-agent", "accept", "accept-encoding"].contains(it));
        names.sort_unstable();
        format!("{} {}", request.method(), names.join(" "))
    };

    assert_eq!(ask("/redirect?/echo", "follow").await, "200 2");
    assert_eq!(last(&own), "POST authorization content-length content-type x-api-key");
    assert_eq!(own.requests()[0].headers()["accept"], "*/*");
    assert_eq!(ask("/found?/echo", "follow").await, "200 0");
    assert_eq!(last(&own), "GET authorization x-api-key");
    assert_eq!(ask(&format!("/redirect?{}/echo", other.origin), "follow").await, "200 2");
    assert_eq!(last(&other), "POST content-length content-type");

    assert_eq!(
        ask(&format!("/redirect?{}/", unlisted.origin), "follow").await,
        "HttpRequestDenied"
    );
    assert_eq!(unlisted.connections(), 0);
    assert_eq!(ask("/redirect?file:///etc/passwd", "follow").await, "HttpProtocolError");
    assert_eq!(ask("/redirect?/echo", "manual").await, "307 0");
    assert_eq!(ask("/redirect?/echo", "error").await, "HttpProtocolError");
    let before = own.connections();
    assert_eq!(ask("/loop", "follow").await, "HttpProtocolError");
    assert_eq!(own.connections() - before, 21);
    mentions(server.log(), &["there have been too many"]);
}

#[tokio::test]
async fn a_body_is_unpacked_within_a_bound_and_a_plain_call_stays_plain() {
    let service = Service::plain().await;
    let ext = install(&Db::sqlite(), &[&service.origin]).await;
    let server = serve(&ext.db, &service.origin).await;
    let calls = ["/gzip?8388608", "/gzip?8388609", "/gzip-cut?100"]
        .map(|it| post(&service.origin, it, "manual"));
    let expected = json!(["200 8388608", "HttpResponseBodySize", "HttpProtocolError"]);
    assert_eq!(outcomes(&server, &ext, "/", json!(calls)).await, expected);
    assert_eq!(service.requests()[0].headers()["accept-encoding"], "gzip, deflate");

    assert_ne!(outcome(&server, &ext, get(&service.origin, "/gzip?1000")).await, "200 1000");
    assert!(!service.requests()[3].headers().contains_key("accept-encoding"));
}

#[tokio::test]
async fn a_folded_header_is_read() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    let ext = install(&Db::sqlite(), &[&origin]).await;
    let server = serve(&ext.db, &origin).await;
    let answer = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        assert!(stream.read(&mut [0; 1000]).await.unwrap() > 0);
        stream
            .write_all(b"HTTP/1.1 200 OK\r\na: one\r\n two\r\ncontent-length: 1\r\n\r\nx")
            .await
            .unwrap();
    };
    assert_eq!(tokio::join!(answer, outcome(&server, &ext, get(&origin, "/"))).1, "200 1");
}
