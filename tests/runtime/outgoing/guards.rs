//! Where a call may go, and what is said when it may not.

use super::*;
use crate::support::service::Service;
use alga_host::Host;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

#[tokio::test]
async fn only_an_allowed_origin_is_called() {
    let (db, service, other) = (Db::sqlite(), Service::plain().await, Service::plain().await);
    let at = |host: &str| format!("http://{host}:{}", service.port);
    let (ext, silent) =
        (install(&db, &[&service.origin, &at("*.api.localhost")]).await, install(&db, &[]).await);
    let private = [&*service.origin, &other.origin, &at("*.localhost"), &at("localhost")].join(",");
    let server = serve(&db, &private).await;
    for origin in [
        other.origin.clone(),
        service.origin.replace("http", "https"),
        at("localhost"),
        at("api.localhost"),
        at("eviLapi.localhost"),
    ] {
        assert_eq!(
            outcome(&server, &ext, get(&origin, "/")).await,
            "HttpRequestDenied",
            "{origin}"
        );
    }
    assert_eq!(outcome(&server, &silent, get(&service.origin, "/")).await, "HttpRequestDenied");
    assert_eq!(
        outcome(&server, &ext, get(&at("me:pw@127.0.0.1"), "/")).await,
        "HttpRequestUriInvalid"
    );
    assert_eq!(service.connections() + other.connections(), 0);

    for (host, normal) in [
        ("127.0.0.1", "127.0.0.1"),
        ("0x7f.1", "127.0.0.1"),
        ("A.b.API.localhost.", "a.b.api.localhost"),
    ] {
        assert_eq!(outcome(&server, &ext, get(&at(host), "/bytes?5")).await, "200 5");
        assert_eq!(
            service.requests().last().unwrap().headers()["host"],
            format!("{normal}:{}", service.port)
        );
    }
    assert_eq!(server.metric("alga_outgoing_calls_total{outcome=\"ok\"}").await, 3.0);
    assert_eq!(server.metric("alga_outgoing_calls_total{outcome=\"denied\"}").await, 6.0);
    assert_eq!(server.metric("alga_denied_total{lacking=\"origin\"}").await, 6.0);
}

#[tokio::test]
async fn an_address_that_is_not_public_needs_the_operators_word() {
    let (db, service) = (Db::sqlite(), Service::plain().await);
    let origins = ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"]
        .map(|host| format!("http://{host}:{}", service.port));
    let ext = install(&db, &origins.each_ref().map(String::as_str)).await;
    let calls: Value = origins.iter().map(|origin| get(origin, "/")).collect();
    let denied = "DestinationIpProhibited";
    assert_eq!(
        ext.invoke("/", &calls.to_string()).await.unwrap(),
        json!([denied, denied, denied, denied]).to_string()
    );
    assert_eq!(service.connections(), 0);

    let mut config = db.config();
    (config.allow_private_origins, config.timeout) =
        (vec![origins[1].clone()], Duration::from_secs(120));
    let lenient = Ext { host: Host::open(config).await.unwrap(), ..ext };
    assert_eq!(
        lenient.invoke("/", &calls.to_string()).await.unwrap(),
        json!([denied, "200 0", denied, denied]).to_string()
    );
}

#[tokio::test]
async fn nothing_in_a_request_or_a_response_leads_elsewhere() {
    let (db, service, other) = (Db::sqlite(), Service::plain().await, Service::plain().await);
    let (origin, ext) = (&service.origin, install(&db, &[&service.origin, &other.origin]).await);
    let mut command = service.trusting_server(&db);
    for name in ["HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"]
    {
        command.env(name, &other.origin);
    }
    command
        .env_remove("NO_PROXY")
        .env_remove("no_proxy")
        .args(["--allow-private-origin", &other.origin]);
    let server = Server::from(&db, &mut command).await;
    for (call, expected) in [
        (get(origin, &format!("/redirect?{}/", other.origin)), "307 0"),
        (json!({"origin": origin, "headers": [["Host", "other.localhost"]]}), "Forbidden"),
        (json!({"origin": origin, "method": "CONNECT"}), "HttpRequestMethodInvalid"),
        (get(origin, &format!("{}/", other.origin)), "unsettable"),
        (get(origin, "/ HTTP/1.1\r\nHost: other.localhost\r\n\r\n"), "unsettable"),
    ] {
        assert_eq!(outcome(&server, &ext, call.clone()).await, expected, "{call}");
    }
    assert_eq!((service.connections(), other.connections()), (1, 0));
}

#[tokio::test]
async fn a_certificate_must_be_trusted_and_for_the_host() {
    let (db, service, stranger) =
        (Db::sqlite(), Service::with_tls().await, Service::with_tls().await);
    let by_address = service.origin.replace("localhost", "127.0.0.1");
    let origins = [&*service.origin, &by_address, &stranger.origin];
    let ext = install(&db, &origins).await;
    let trust =
        format!("{} --outgoing-ca {}", origins.join(","), service.authority_file().display());
    let server = serve(&db, &trust).await;
    assert_eq!(
        outcomes(&server, &ext, "/", origins.map(|origin| get(origin, "/bytes?3")).into()).await,
        json!(["200 3", "TlsCertificateError", "TlsCertificateError"])
    );
    assert_eq!((service.requests().len(), stranger.requests().len()), (1, 0));
    let endings = ["/until-closed?100000", "/cut?100000"].map(|path| get(&service.origin, path));
    assert_eq!(
        outcomes(&server, &ext, "/", endings.into()).await,
        json!(["200 100000", "HttpResponseIncomplete"])
    );
    mentions(server.log(), &["certificate is not accepted", "not valid for name"]);
}

#[tokio::test]
async fn every_authority_in_a_file_is_trusted_however_it_was_saved() {
    let (db, services) = (Db::sqlite(), [Service::with_tls().await, Service::with_tls().await]);
    let origins = services.each_ref().map(|it| &*it.origin);
    let ext = install(&db, &origins).await;
    let [one, two] =
        services.each_ref().map(|it| std::fs::read_to_string(it.authority_file()).unwrap());
    let invoke = async |file: &[u8], variable: &str| {
        std::fs::write(db.dir().join("ca.pem"), file).unwrap();
        let calls = json!(origins.map(|origin| get(origin, "/bytes?3"))).to_string();
        let mut command = db.command();
        command.args(["invoke", &ext.id.to_string(), "--timeout-ms", "120000", "--body", &calls]);
        command.args(["--method", "POST", "--allow-private-origin", &origins.join(",")]);
        let output = command.env(variable, "ca.pem").output().await.unwrap();
        [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap())
    };
    let (marked, both) = (format!("\u{feff}{one}{two}"), r#"["200 3","200 3"]"#);
    for file in [
        marked.clone().into_bytes(),
        format!("{one}\u{feff}{two}").into(),
        format!("{}{two}", one.trim_end()).into(),
        format!("  {}\n{two}", one.replace('\n', "\r\n  ")).into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        let [answer, log] = invoke(&file, "ALGA_OUTGOING_CA").await;
        assert_eq!(answer, both, "{log}");
    }
    assert_eq!(invoke(marked.as_bytes(), "SSL_CERT_FILE").await[0], both);
    for skipped in [two.replace(" CERT", " TRUSTED CERT"), two.replace("-----BEGIN", "--BEGIN")] {
        let [_, log] = invoke(format!("{one}{skipped}").as_bytes(), "ALGA_OUTGOING_CA").await;
        mentions(log, &["ca.pem", "block 2"]);
    }
}

/// The next client, and the head of its request.
async fn accept(listener: &TcpListener) -> (BufReader<TcpStream>, String) {
    let (mut client, mut head) =
        (BufReader::new(listener.accept().await.unwrap().0), String::new());
    while client.read_line(&mut head).await.is_ok_and(|length| length > 2) {}
    (client, head)
}

#[tokio::test]
async fn a_proxy_that_the_operator_names_is_given_the_judged_address() {
    let (db, service) = (Db::sqlite(), Service::with_tls().await);
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), service.port);
    let url = format!("http://me:p%40ss@{}", listener.local_addr().unwrap());
    let (tell, heard) = tokio::sync::oneshot::channel();
    // It makes one tunnel, and refuses all others.
    tokio::spawn(async move {
        let (mut client, head) = accept(&listener).await;
        tell.send(head).unwrap();
        client.write_all(b"HTTP/1.1 200 Connected\r\n\r\n").await.unwrap();
        let mut upstream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        let _ = tokio::io::copy_bidirectional(&mut client, &mut upstream).await;
        loop {
            let _ = accept(&listener).await.0.write_all(b"HTTP/1.1 403 Forbidden\r\n\r\n").await;
        }
    });
    let ext = install(&db, &[&service.origin]).await;
    let server =
        Server::from(&db, service.trusting_server(&db).args(["--outgoing-proxy", &url])).await;
    assert_eq!(outcome(&server, &ext, get(&service.origin, "/bytes?3")).await, "200 3");
    mentions(heard.await.unwrap(), &[&format!("CONNECT 127.0.0.1:{port} "), "Basic bWU6cEBzcw=="]);
    // When the proxy refuses, the host does not go round it.
    assert_eq!(outcome(&server, &ext, get(&service.origin, "/")).await, "DestinationUnavailable");
    assert_eq!(service.connections(), 1);
}

#[tokio::test]
async fn a_denial_names_the_origin_and_the_remedy_and_nothing_secret() {
    let (db, service) = (Db::sqlite(), Service::plain().await);
    let (origin, ext) = (&service.origin, install(&db, &["https://api.localhost"]).await);
    let call = json!({"origin": origin, "path": "/hunter2?key=hunter2", "headers": [["x-key", "hunter2"]]});
    let invoke = async |flags: &str| {
        let output = db
            .output(&ext.fill(&format!("invoke ID --timeout-ms 120000 --body [{call}]{flags}")))
            .await;
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    let server = Server::start(&db, "--timeout-ms 120000 --log alga_host=trace").await;
    let with_password = get(&origin.replace("//", "//me:hunter2@"), "/");
    outcomes(&server, &ext, "/", json!([call, with_password])).await;
    let log = server.log();
    mentions(
        &log,
        &[&format!("outgoing call to {origin} denied"), &ext.id.to_string(), "password"],
    );
    assert!(!log.contains("hunter2"), "{log}");

    mentions(
        invoke("").await,
        &[&format!(r#""alga.http": {{ "allow": ["https://api.localhost", "{origin}"] }}"#)],
    );
    ext.cli(&format!("revoke ID --origin {origin}")).await;
    mentions(invoke("").await, &[&format!("alga-host grant {} --origin {origin}", ext.id)]);
    ext.cli(&format!("grant ID --origin {origin}")).await;
    mentions(invoke("").await, &["loopback", &format!("--allow-private-origin {origin}")]);
    assert_eq!(invoke(&format!(" --allow-private-origin {origin}")).await, r#"["404 0"]"#);
}

#[tokio::test]
async fn a_wrong_setting_stops_the_host_by_name() {
    let db = Db::sqlite();
    std::fs::write(db.dir().join("empty.pem"), "").unwrap();
    for (flag, said) in [
        ("--allow-private-origin localhost:81", "must start with https://"),
        ("--outgoing-ca missing.pem", "missing.pem"),
        ("--outgoing-ca empty.pem", "no certificates"),
        ("--outgoing-proxy socks5://me:hunter2@localhost:1", "http://HOST:PORT"),
    ] {
        let refusal = db.refusal(&format!("invoke {} {flag}", uuid::Uuid::nil())).await;
        assert!(refusal.contains(said) && !refusal.contains("hunter2"), "{refusal}");
    }
}
