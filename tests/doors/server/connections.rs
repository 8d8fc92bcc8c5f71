//! How long connections are kept, and who keeps one when there are too many.

use crate::support::{server::*, *};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{sleep, timeout},
};

const PROBE: &str = "HEAD /healthz HTTP/1.1\r\n\r\n";

async fn connect(server: &Server) -> TcpStream {
    TcpStream::connect(&server.address).await.unwrap()
}

/// Sends a HEAD request. The answer's head, or less if the connection is closed.
async fn ask(stream: &mut TcpStream, request: &str) -> String {
    let (mut head, _) = (String::new(), stream.write_all(request.as_bytes()).await);
    while !head.ends_with("\r\n\r\n")
        && let Ok(byte) = stream.read_u8().await
    {
        head.push(byte.into());
    }
    head
}

async fn closes_within(seconds: u64, stream: &mut TcpStream) -> bool {
    timeout(Duration::from_secs(seconds), stream.read_to_end(&mut Vec::new())).await.is_ok()
}

#[tokio::test]
async fn an_idle_connection_outlasts_a_slow_head() {
    let server = Server::start(&Db::sqlite(), "").await;
    let (mut used, mut unused, mut slow) =
        (connect(&server).await, connect(&server).await, connect(&server).await);
    for stream in [&mut used, &mut slow] {
        mentions(ask(stream, PROBE).await, &["200 OK"]);
    }
    slow.write_all(b"GET /healthz HTTP/1.1\r\n").await.unwrap();
    assert!(closes_within(60, &mut slow).await);
    sleep(Duration::from_secs(3)).await;
    for stream in [&mut used, &mut unused] {
        mentions(ask(stream, PROBE).await, &["200 OK"]);
    }
}

#[tokio::test]
async fn a_flag_sets_how_long_a_connection_may_be_idle() {
    let db = Db::sqlite();
    let server = Server::start(&db, "--idle-timeout 1s").await;
    let mut stream = connect(&server).await;
    mentions(ask(&mut stream, PROBE).await, &["200 OK"]);
    assert!(closes_within(12, &mut stream).await);
    mentions(db.cli("serve --idle-timeout 0s").await, &["from 1s to 24h"]);
}

#[tokio::test]
async fn idle_connections_cannot_keep_out_a_caller_with_a_credential() {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    assert!(files.maximum.is_none_or(|most| most > 6000), "this test needs `ulimit -Hn` over 6000");
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let (server, token) = (Server::start(&ext.db, "").await, ext.token("read").await);
    let usage = |token: &str| {
        format!(
            "HEAD /api/ext-storage/install/{}/usage HTTP/1.1\r\nauthorization: Bearer {token}\r\n\r\n",
            ext.id
        )
    };
    let mut early = connect(&server).await;
    mentions(ask(&mut early, &usage(&token)).await, &["200 OK"]);

    let (wrong, mut strangers) = (usage("wrong"), Vec::new());
    for n in 0..4200 {
        let mut stream = connect(&server).await;
        match n % 4 {
            0 => drop(ask(&mut stream, &wrong).await),
            1 => drop(ask(&mut stream, PROBE).await),
            2 => drop(stream.write_all(b"GET /").await),
            _ => {}
        }
        strangers.push(stream);
    }
    mentions(ask(&mut connect(&server).await, &usage(&token)).await, &["200 OK"]);
    mentions(ask(&mut early, &usage(&token)).await, &["200 OK"]);
    assert!(closes_within(5, &mut strangers[0]).await, "the bound on connections is not kept");
}

#[tokio::test]
async fn callers_with_credentials_are_bounded_below_the_limit_on_files() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let (serve, mut limited) = (Server::command(&ext.db), isolated("sh"));
    let serve = serve.as_std();
    limited
        .args(["-c", r#"ulimit -n 400 && exec "$@""#, "sh"])
        .arg(serve.get_program())
        .args(serve.get_args());
    limited.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let (server, token) = (Server::from(&ext.db, &mut limited).await, ext.token("read").await);
    let usage = format!(
        "HEAD /api/ext-storage/install/{}/usage HTTP/1.1\r\nauthorization: Bearer {token}\r\n\r\n",
        ext.id
    );
    let mut callers = Vec::new();
    for _ in 0..300 {
        let mut stream = connect(&server).await;
        mentions(ask(&mut stream, &usage).await, &["200 OK"]);
        callers.push(stream);
    }
    mentions(ask(&mut connect(&server).await, "").await, &["503"]);
}
