//! A service for guests to call, on loopback, with or without TLS.

use super::{Db, Server, json, run};
use bytes::Bytes;
use flate2::bufread::GzEncoder;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, StreamBody, combinators::BoxBody};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use std::{
    io,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};
use tempfile::TempDir;
use tokio::{net::TcpListener, process::Command};
use tokio_rustls::TlsAcceptor;
use tokio_util::{either::Either, sync::CancellationToken, task::AbortOnDropHandle};

/// Keeps every request, and answers by its path, as `answer` lists.
pub struct Service {
    /// With TLS its host is `localhost`, for which the certificate is, and otherwise `127.0.0.1`.
    pub origin: String,
    pub port: u16,
    state: Arc<State>,
    dir: TempDir,
    _serving: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct State {
    requests: Mutex<Vec<Request<Bytes>>>,
    accepted: AtomicUsize,
    open: AtomicUsize,
    released: CancellationToken,
}

impl Service {
    pub async fn plain() -> Self {
        Self::start(TempDir::new().unwrap(), None).await
    }

    pub async fn with_tls() -> Self {
        let dir = TempDir::new().unwrap();
        for more in [
            "-subj /CN=test-ca -keyout ca.key -out ca.crt",
            "-subj /CN=service -keyout service.key -out service.crt -CA ca.crt -CAkey ca.key \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost",
        ] {
            let line =
                format!("req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 {more}");
            run(std::process::Command::new("openssl")
                .current_dir(&dir)
                .args(line.split_whitespace()));
        }
        #[expect(deprecated, reason = "the other provider takes minutes more to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![CertificateDer::from_pem_file(dir.path().join("service.crt")).unwrap()],
                PrivateKeyDer::from_pem_file(dir.path().join("service.key")).unwrap(),
            );
        Self::start(dir, Some(Arc::new(config.unwrap()).into())).await
    }

    async fn start(dir: TempDir, tls: Option<TlsAcceptor>) -> Self {
        let (listener, state) =
            (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<State>::default());
        let port = listener.local_addr().unwrap().port();
        let host = if tls.is_some() { "https://localhost" } else { "http://127.0.0.1" };
        let shared = state.clone();
        let serving = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (state, tls) = (shared.clone(), tls.clone());
                state.accepted.fetch_add(1, SeqCst);
                state.open.fetch_add(1, SeqCst);
                tokio::spawn(async move {
                    let stream = match tls {
                        Some(tls) => tls.accept(stream).await.map(Either::Left),
                        None => Ok(Either::Right(stream)),
                    };
                    if let Ok(stream) = stream {
                        let service = hyper::service::service_fn(|request| answer(&state, request));
                        let http = hyper::server::conn::http1::Builder::new();
                        // As many small servers do, it closes without TLS's closing message.
                        let _ = http
                            .serve_connection(TokioIo::new(stream), service)
                            .without_shutdown()
                            .await;
                    }
                    state.open.fetch_sub(1, SeqCst);
                });
            }
        });
        Self {
            origin: format!("{host}:{port}"),
            port,
            state,
            dir,
            _serving: AbortOnDropHandle::new(serving),
        }
    }

    pub fn authority_file(&self) -> PathBuf {
        self.dir.path().join("ca.crt")
    }

    /// A server that trusts this service, and may reach its address.
    pub fn trusting_server(&self, db: &Db) -> Command {
        let mut command = Server::command(db);
        command
            .args(["--timeout-ms", "60000", "--allow-private-origin", &self.origin])
            .env("SSL_CERT_FILE", self.authority_file());
        command
    }

    pub fn requests(&self) -> Vec<Request<Bytes>> {
        self.state.requests.lock().clone()
    }

    /// All that were ever made.
    pub fn connections(&self) -> usize {
        self.state.accepted.load(SeqCst)
    }

    pub fn open_connections(&self) -> usize {
        self.state.open.load(SeqCst)
    }

    /// Lets `/held` be answered, from now on.
    pub fn release(&self) {
        self.state.released.cancel();
    }
}

async fn answer(
    state: &State,
    request: Request<Incoming>,
) -> hyper::Result<Response<BoxBody<Bytes, io::Error>>> {
    let (head, body) = request.into_parts();
    let (uri, body) = (head.uri.clone(), body.collect().await?.to_bytes());
    let number = {
        let mut requests = state.requests.lock();
        requests.push(Request::from_parts(head, body.clone()));
        requests.len()
    };
    let query = uri.query().unwrap_or_default();
    let filler = || Bytes::from(vec![b'x'; query.parse().unwrap()]);
    let whole = |bytes: Bytes| Full::new(bytes).map_err(io::Error::other).boxed();
    let chunked = |frames: Vec<io::Result<Frame<Bytes>>>| {
        StreamBody::new(futures_util::stream::iter(frames)).boxed()
    };
    let (response, nothing) = (Response::builder(), whole(Bytes::new()));
    let response = match uri.path() {
        "/" => response.body(nothing),
        "/echo" => response.body(whole(body)),
        "/count" => response
            .header("content-type", "application/json")
            .body(whole(json!({"number": number}).to_string().into())),
        "/redirect" => response.status(307).header("location", query).body(nothing),
        "/status" => response.status(query).body(nothing),
        "/found" => response.status(302).header("location", query).body(nothing),
        "/loop" => response.status(307).header("location", "/loop").body(nothing),
        "/marked" => {
            response.header("content-type", "application/json").body(whole("\u{feff}[1]".into()))
        }
        "/gzip" | "/gzip-cut" => {
            let (plain, mut packed) = (filler(), Vec::new());
            io::copy(&mut GzEncoder::new(&plain[..], Default::default()), &mut packed).unwrap();
            packed.truncate(packed.len() - if uri.path() == "/gzip" { 0 } else { 9 });
            response.header("content-encoding", "gzip").body(whole(packed.into()))
        }
        "/bytes" => response.body(whole(filler())),
        "/chunked" => response.body(chunked(vec![Ok(Frame::data(filler()))])),
        "/cut" => {
            response.body(chunked(vec![Ok(Frame::data(filler())), Err(io::Error::other("cut"))]))
        }
        "/until-closed" => {
            response.version(http::Version::HTTP_10).body(chunked(vec![Ok(Frame::data(filler()))]))
        }
        "/header" => response.header("filler", &filler()[..]).body(nothing),
        "/held" => {
            state.released.cancelled().await;
            response.body(nothing)
        }
        "/never" => std::future::pending().await,
        _ => response.status(404).body(nothing),
    };
    Ok(response.unwrap())
}
