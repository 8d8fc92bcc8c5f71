//! Listening sockets, bounded connections, and stopping without dropping a request.

use super::{App, Secrets};
use crate::{
    Host,
    model::{Error, Result},
};
use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

const MAX_CONNECTIONS: usize = 4096;
const MAX_ADMIN_CONNECTIONS: usize = 256;
const HEAD_BYTES: usize = 64 << 10;
/// For a request's head, and so also for an idle connection.
const HEAD_PATIENCE: Duration = Duration::from_secs(15);
/// For a client that takes none of its response.
#[cfg(target_os = "linux")]
const SEND_PATIENCE: Duration = Duration::from_secs(20);
const LINGER: Duration = Duration::from_secs(2);
const BACKLOG: i32 = 4096;

pub struct Server {
    app: Arc<App>,
    public: TcpListener,
    admin: Option<TcpListener>,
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
        Ok(Self { app: App::new(host, secrets), public, admin })
    }

    pub fn addresses(&self) -> std::io::Result<(SocketAddr, Option<SocketAddr>)> {
        Ok((
            self.public.local_addr()?,
            self.admin.as_ref().map(TcpListener::local_addr).transpose()?,
        ))
    }

    /// Serves until `stop` completes, then gives requests in flight up to `drain` to finish.
    pub async fn run(self, stop: impl Future<Output = ()>, drain: Duration) {
        let (Self { app, public, admin }, tasks) = (self, TaskTracker::new());
        let start = |listener, router, most| {
            tasks.spawn(accept(listener, router, most, tasks.clone(), app.stopping.clone()));
        };
        start(public, app.public_router(), MAX_CONNECTIONS);
        if let Some(admin) = admin {
            start(admin, app.admin_router(), MAX_ADMIN_CONNECTIONS);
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

async fn accept(
    listener: TcpListener,
    router: Router,
    most: usize,
    tasks: TaskTracker,
    stopping: CancellationToken,
) {
    let room = Arc::new(Semaphore::new(most));
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => match room.clone().try_acquire_owned() {
                Ok(place) => {
                    let serving = serve(stream, router.clone(), stopping.child_token());
                    tasks.spawn(async move { (serving.await, place) });
                }
                Err(_) => turn_away(&stream),
            },
            Err(error) => {
                // Most likely out of file descriptors, which trying again at once will not mend.
                tracing::warn!(%error, "cannot accept a connection");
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

async fn serve(mut stream: TcpStream, router: Router, stopping: CancellationToken) {
    let _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(SEND_PATIENCE));
    {
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_PATIENCE)
            .max_buf_size(HEAD_BYTES)
            .serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(router));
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
