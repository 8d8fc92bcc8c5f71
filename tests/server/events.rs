use crate::support::*;

on_every_backend!(a_stream_resumes_and_ends_with_its_token);

struct Stream(reqwest::Response, String);

impl Stream {
    /// The fields of the next event that has data.
    async fn next(&mut self) -> Option<Value> {
        loop {
            while let Some((event, rest)) = self.1.clone().split_once("\n\n") {
                self.1 = rest.to_owned();
                let mut fields: Value =
                    event.lines().filter_map(|line| line.split_once(": ")).collect();
                if let Some(data) = fields["data"].as_str() {
                    fields["data"] = serde_json::from_str(data).unwrap();
                    return Some(fields);
                }
            }
            let chunk = tokio::time::timeout(Duration::from_secs(60), self.0.chunk())
                .await
                .unwrap()
                .unwrap()?;
            self.1 += str::from_utf8(&chunk).unwrap();
        }
    }
}

async fn a_stream_resumes_and_ends_with_its_token(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let token = ext.cli("token create --install ID --access read").await;
    let open = async |last: &str| {
        let request =
            server.request("GET", &format!("/api/ext-storage/install/{}/data/changes", ext.id));
        let request = request
            .bearer_auth(token["token"].as_str().unwrap())
            .header("accept", "text/event-stream");
        Stream(request.header("last-event-id", last).send().await.unwrap(), String::new())
    };
    let forgery = "a\n\ndata: {}\r\n";
    ext.put_all(&[forgery, "b"]).await;
    let first = open("").await.next().await.unwrap();
    assert_eq!(first["data"]["key"], forgery);
    assert_eq!(open("nonsense").await.0.status(), 400);

    let mut stream = open(first["id"].as_str().unwrap()).await;
    assert_eq!(stream.0.headers()["content-type"], "text/event-stream");
    assert_eq!(stream.0.headers()["x-accel-buffering"], "no");
    assert_eq!(stream.next().await.unwrap()["data"]["key"], "b");
    ok(ext.delete("b").await);
    assert_eq!(stream.next().await.unwrap()["data"]["type"], "delete");
    ext.cli(&format!("token revoke {}", token["tokenId"].as_str().unwrap())).await;
    one_second().await;
    ok(ext.put("unseen", 1).await);
    let last = stream.next().await.unwrap();
    assert_eq!((&last["event"], code(&last["data"])), (&json!("error"), "UNAUTHORIZED"));
    assert_eq!(stream.next().await, None);
}
