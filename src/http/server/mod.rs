//! Listening sockets, bounded connections, and stopping without dropping a request.

pub mod connection_limit;
pub mod head_timer;

use super::{App, Secrets};
use crate::Host;
use crate::model::{Error, Result};
use axum::Router;
use connection_limit::{ConnectionId, ConnectionLimit};
use head_timer::HeadTimer;
use hyper::service::{Service, service_fn};
use hyper::{body::Incoming, server::conn::http1};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use rustix::process::{Resource, getrlimit};
use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

const MAX_CONNECTIONS: usize = 4096;
const MAX_ADMIN_CONNECTIONS: usize = 256;
const HEAD_BYTES: usize = 64 << 10;
/// Longer than the 60 seconds for which balancers keep a connection, so that they close it first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);
/// For a client that takes none of its response.
#[cfg(target_os = "linux")]
const SEND_TIMEOUT: Duration = Duration::from_secs(20);
const LINGER: Duration = Duration::from_secs(2);
const BACKLOG: i32 = 4096;

/// The public address and perhaps the admin address, bound but not served until `run`.
pub struct Server {
    app: Arc<App>,
    public: TcpListener,
    admin: Option<TcpListener>,
    /// How long a connection may wait for its next request to begin.
    pub idle_timeout: Duration,
}

/// What the connections of one address share.
#[derive(Clone)]
struct Site {
    router: Router,
    idle_timeout: Duration,
    stopping: CancellationToken,
}

async fn listen(field: &str, address: &str) -> Result<TcpListener> {
    let refuse = |error| {
        Error::invalid(field, format!("cannot listen on {address}: {error}"))
            .hint(&format!("choose another --{field}"))
    };
    let listener = TcpListener::bind(address).await.map_err(refuse)?;
    socket2::SockRef::from(&listener).listen(BACKLOG).map_err(refuse)?;
    Ok(listener)
}

impl Server {
    pub async fn bind(
        host: Host,
        secrets: Secrets,
        public: &str,
        admin: Option<&str>,
    ) -> Result<Self> {
        host.runtime().await?;
        let public = listen("listen", public).await?;
        let admin = match admin {
            Some(address) => Some(listen("admin-listen", address).await?),
            None => None,
        };
        Ok(Self { app: App::new(host, secrets), public, admin, idle_timeout: IDLE_TIMEOUT })
    }

    pub fn addresses(&self) -> std::io::Result<(SocketAddr, Option<SocketAddr>)> {
        Ok((
            self.public.local_addr()?,
            self.admin.as_ref().map(TcpListener::local_addr).transpose()?,
        ))
    }

    /// Serves until `stop` completes, then gives requests in flight up to `drain` to finish.
    pub async fn run(self, stop: impl Future<Output = ()>, drain: Duration) {
        let (Self { app, public, admin, idle_timeout }, tasks) = (self, TaskTracker::new());
        let start = |listener, router, most| {
            let site = Site { router, idle_timeout, stopping: app.stopping.clone() };
            tasks.spawn(accept(listener, site, ConnectionLimit::new(most), tasks.clone()));
        };
        // Under a low limit on open files, connections must leave some for the database.
        let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |it| it as usize);
        start(public, app.public_router(), MAX_CONNECTIONS.min(files / 4 * 3));
        if let Some(admin) = admin {
            start(admin, app.admin_router(), MAX_ADMIN_CONNECTIONS.min(files / 16));
        }
        stop.await;
        tracing::info!("stopping once the requests in flight are done");
        app.stopping.cancel();
        tasks.close();
        if timeout(drain, tasks.wait()).await.is_err() {
            tracing::warn!(connections = tasks.len(), "stopping with connections still open");
        }
    }
}

async fn accept(listener: TcpListener, site: Site, mut limit: ConnectionLimit, tasks: TaskTracker) {
    while let Some(accepted) = site.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => match limit.acquire().await {
                Some(permit) => {
                    let site = Site { stopping: site.stopping.child_token(), ..site.clone() };
                    let serving = serve(stream, site, permit.connection.clone());
                    tasks.spawn(async move {
                        permit.evicted.run_until_cancelled(serving).await;
                        drop(permit);
                    });
                }
                None => turn_away(&stream),
            },
            Err(error) => {
                // Most likely out of file descriptors, which trying again at once will not mend.
                tracing::warn!(%error, "cannot accept a connection");
                limit.evict_oldest();
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Answers without waiting for anything, since there is no room to hold the connection.
fn turn_away(stream: &TcpStream) {
    let error =
        Error::rate_limited("the host has too many connections", Duration::from_millis(999));
    let head = "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\ncontent-type: application/json\r\nconnection: close";
    let _ = socket2::SockRef::from(stream)
        .send(format!("{head}\r\n\r\n{}", error.to_json()).as_bytes());
}

async fn serve(mut stream: TcpStream, site: Site, id: ConnectionId) {
    let Site { router, idle_timeout, stopping } = site;
    let _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(SEND_TIMEOUT));
    {
        let (router, timer) = (TowerToHyperService::new(router), HeadTimer::default());
        let service = service_fn(move |mut request: http::Request<Incoming>| {
            request.extensions_mut().insert(id.clone());
            router.call(request)
        });
        let connection = http1::Builder::new()
            .timer(timer.clone())
            .header_read_timeout(idle_timeout)
            .max_header_size(HEAD_BYTES)
            .max_buf_size(HEAD_BYTES)
            .serve_connection(TokioIo::new(timer.watch(&mut stream)), service);
        let mut connection = pin!(connection);
        if stopping.run_until_cancelled(&mut connection).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
            return;
        }
    }
    // Closing on a client that is still sending would reset the connection, and with it our refusal.
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
