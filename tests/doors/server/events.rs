use crate::support::{relay::Relay, *};

on_every_backend!(
    a_stream_resumes_and_ends_with_its_token,
    idle_streams_share_one_poll,
    an_idle_stream_hears_of_whatever_concerns_it
);

struct Stream(reqwest::Response, String);

impl Stream {
    /// Follows a namespace from the present.
    async fn open(server: &Server, ext: &Ext, namespace: &str, token: &str) -> Self {
        let path = format!("/api/ext-storage/install/{}/{namespace}/changes?latest=true", ext.id);
        let request = server.request("GET", &path).header("accept", "text/event-stream");
        let response = request.bearer_auth(token).send().await.unwrap();
        Self(response.error_for_status().unwrap(), String::new())
    }

    async fn expect(&mut self, kind: &str, key: &str) {
        let event = self.event().await;
        assert_eq!([&event["data"]["type"], &event["data"]["key"]], [kind, key], "{event}");
    }

    async fn expect_end(&mut self, words: &str) {
        let event = self.event().await;
        mentions(&event["data"]["error"], &[words]);
        assert_eq!((&event["event"], self.next().await), (&json!("error"), None));
    }

    /// Keep-alive comments would let `next` wait for ever.
    async fn event(&mut self) -> Value {
        tokio::time::timeout(Duration::from_secs(60), self.next()).await.unwrap().unwrap()
    }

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

/// 1,024 streams of 16 tenants with nothing to read.
async fn idle_streams(db: &Db, server: &Server) -> Vec<(Ext, Vec<Stream>)> {
    let (first, mut all) = (Ext::new(db, Door::Library).await, Vec::new());
    for _ in 0..16 {
        let ext = first.neighbour(&Folder::standard(None)).await;
        let token = ext.token("read").await;
        let streams = together(64, |_| Stream::open(server, &ext, "data", &token)).await;
        all.push((ext, streams));
    }
    one_second().await;
    // The server saves its count of these reads within seconds, which must not pass for polling.
    let tenants = Vec::from_iter(all.iter().map(|(ext, _)| format!("'{}'", ext.tenant))).join(",");
    let saved = format!(
        "SELECT CAST(coalesce(sum(storage_calls), 0) AS bigint) FROM alga.activity WHERE tenant_id IN ({tenants})"
    );
    if db.backend != Backend::Sqlite {
        eventually("their use is saved", async || db.sql(&saved).await[0] >= 1024).await;
    }
    all
}

async fn feed_reads(server: &Server) -> f64 {
    server.metric(r#"alga_storage_calls_total{operation="changes""#).await
}

/// The most polls that fit in the time since.
fn polls_since(started: Instant) -> usize {
    started.elapsed().as_millis() as usize / 200 + 2
}

async fn idle_streams_share_one_poll(db: Db) {
    let relay = (db.backend != Backend::Sqlite).then(|| Relay::start(&db, Duration::ZERO));
    let server =
        Server::start(relay.as_ref().map_or(&db, |it| &it.db), "--log error --max-jobs 0").await;
    let mut all = idle_streams(&db, &server).await;
    let trips = || relay.as_ref().map_or(0, Relay::trips);
    let (started, before) = (Instant::now(), trips());
    one_second().await;
    assert!(trips() - before <= polls_since(started), "{} round trips", trips() - before);

    // A write wakes the streams of its own namespace, and no others.
    let (ext, streams) = &mut all[7];
    ok(ext.put_with("elsewhere", json!({"namespace": "other"})).await);
    one_second().await;
    ok(ext.put("k", 1).await);
    for stream in streams {
        stream.expect("put", "k").await;
    }
    one_second().await;
    assert_eq!(feed_reads(&server).await, 1024.0 + 64.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_poll_is_one_statement() {
    let (cluster, db) = Db::own_postgres();
    let server = Server::start(&db, "--log error --max-jobs 0").await;
    let _streams = idle_streams(&db, &server).await;
    let started = Instant::now();
    db.sql("ALTER SYSTEM SET log_statement = 'all'").await;
    db.sql("SELECT 1 FROM pg_reload_conf()").await;
    let statements = || {
        let log = std::fs::read_to_string(cluster.dir.join("node0.log")).unwrap();
        log.matches("LOG:  execute").count()
    };
    eventually("the host polls", async || statements() >= 5).await;
    assert!(statements() <= polls_since(started), "{} statements", statements());
}

async fn an_idle_stream_hears_of_whatever_concerns_it(db: Db) {
    let eu = Db::sqlite();
    let db = db.beside("eu", &eu);
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let token = ext.token("read").await;
    let mut data = Stream::open(&server, &ext, "data", &token).await;
    let mut other = Stream::open(&server, &ext, "other", &token).await;
    let brief = ext.cli("token create --install ID --access read --expires-in 5s").await;
    let mut brief = Stream::open(&server, &ext, "typed", brief["token"].as_str().unwrap()).await;
    ok(ext.put_with("soon", json!({"ttlSeconds": 60})).await);
    data.expect("put", "soon").await;
    ext.age(58_000).await;
    data.expect("expire", "soon").await;
    brief.expect_end("UNAUTHORIZED").await;

    ext.mask("held").await;
    ok(ext.put("held", 1).await);
    data.expect("put", "held").await;
    ext.cli("tenant move TENANT --to eu --max-pause 10s").await;
    ok(ext.put("moved", 1).await);
    data.expect("put", "moved").await;
    ext.cli("revoke ID --namespace other --access read").await;
    other.expect_end("revoked").await;
    let folder = Folder::standard(None);
    ext.cli(&format!("upgrade ID {folder}")).await;
    data.expect_end("upgraded").await;

    let sibling = ext.sibling().await;
    let mut purged = Stream::open(&server, &sibling, "data", &sibling.token("read").await).await;
    sibling.cli("uninstall ID --purge").await;
    purged.expect_end("code").await;
}
