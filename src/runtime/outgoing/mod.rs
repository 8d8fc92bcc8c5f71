//! Outgoing HTTP for guests.
//!
//! A [`Caller`] takes a plain request and returns a whole response, under all of an install's rules
//! and bounds. A guest interface, such as [`wasi`], only translates to and from that.

mod budget;
mod caller;
mod connect;
mod failure;
mod lookup;
mod message;
mod platform;
mod report;
mod standard;
mod tls;
pub(super) mod wasi;

pub use caller::Caller;
pub(super) use failure::Failure;
pub(super) use message::move_login_to_header;
pub use platform::Platform;
pub use report::OUTGOING_TARGET;

use super::sharing::slots::{Bounds, Slots};
use crate::model::network::{Origin, OriginPattern};
use crate::model::{Result, StoreRef};
use budget::Budget;
use bytes::Bytes;
use connect::Proxy;
use http::{Request, Response};
use lookup::Lookups;
use std::{path::Path, sync::Arc, time::Duration};
use tls::Tls;
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;
use uuid::Uuid;

/// For one invocation.
const CALLS: usize = 100;
/// Bodies are held whole, in memory that the guest's own limit does not count.
const TOTAL_BODY_BYTES: usize = 32 << 20;

const CONNECTIONS: Bounds = Bounds { install: 64, tenant: 256, host: 1024 };

/// What the calls of all installs on one host share.
pub struct Client {
    /// The origins that may lead to an address that is not public.
    private_origins: Vec<OriginPattern>,
    proxy: Option<Proxy>,
    tls: Tls,
    lookups: Lookups,
    connections: Slots,
    platform: Platform,
}

impl Client {
    /// Checks the operator's settings. It opens nothing, and loads the system's certificates later.
    pub fn new(
        private_origins: &[String],
        ca_file: Option<&Path>,
        proxy: Option<&str>,
        platform: Platform,
    ) -> Result<Self> {
        let parse = |text: &String| OriginPattern::parse("allow-private-origin", text);
        Ok(Self {
            private_origins: private_origins.iter().map(parse).collect::<Result<_>>()?,
            proxy: proxy.map(Proxy::parse).transpose()?,
            tls: Tls::new(ca_file)?,
            lookups: Lookups::new(Arc::new(lookup::ask_the_system)),
            connections: Slots::new(CONNECTIONS),
            platform,
        })
    }

    async fn open(
        &self,
        store: StoreRef,
        origin: &Origin,
        private_origins: &[OriginPattern],
        proxy: Option<&Proxy>,
    ) -> Result<Either<TlsStream<TcpStream>, TcpStream>, Failure> {
        let judged = self.lookups.judge(store, origin, private_origins).await?;
        let stream = connect::connect(&judged, proxy).await?;
        if origin.is_https() {
            self.tls.secure(origin, stream).await.map(Either::Left)
        } else {
            Ok(Either::Right(stream))
        }
    }

    /// Sends traces to their collector, and says why that failed.
    pub async fn send_to_collector(
        &self,
        request: Request<Bytes>,
    ) -> Result<Response<Bytes>, String> {
        let nobody = StoreRef { tenant: Uuid::nil(), install: Uuid::nil(), scope: 0 };
        self.send_trusted(nobody, request, &Budget::new()).await.map_err(|it| it.to_string())
    }

    /// Calls an origin that the operator has configured, directly and at any address.
    async fn send_trusted(
        &self,
        store: StoreRef,
        request: Request<Bytes>,
        budget: &Budget,
    ) -> Result<Response<Bytes>, Failure> {
        let (mut head, body) = request.into_parts();
        move_login_to_header(&mut head);
        let origin = message::origin_of(&head.uri)?;
        let request = message::prepare(&origin, head, body)?;
        let _slot = self.connections.take(store).await;
        let stream = self.open(store, &origin, &[origin.clone().into()], None).await?;
        message::exchange(stream, request, Timeouts::default(), budget).await
    }
}

/// Limits that a guest may set on one call. The invocation's deadline holds with or without them.
#[derive(Clone, Copy, Default)]
pub struct Timeouts {
    /// For finding the address, connecting, and the TLS handshake.
    pub connect: Option<Duration>,
    pub first_byte: Option<Duration>,
    pub between_bytes: Option<Duration>,
}

/// Gives `None` if there is a limit and the work outlasts it.
async fn within<T>(limit: Option<Duration>, work: impl Future<Output = T>) -> Option<T> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, work).await.ok(),
        None => Some(work.await),
    }
}
