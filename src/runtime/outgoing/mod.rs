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

mod report;
mod tls;
pub(super) mod wasi;

pub use caller::Caller;
pub(super) use failure::Failure;
pub use report::OUTGOING_TARGET;

use super::sharing::slots::{Bounds, Slots};
use crate::model::{Result, network::OriginPattern};
use connect::Proxy;
use lookup::Lookups;
use std::{path::Path, sync::Arc, time::Duration};
use tls::Tls;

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
}

impl Client {
    /// Checks the operator's settings. It opens nothing, and loads the system's certificates later.
    pub fn new(
        private_origins: &[String],
        ca_file: Option<&Path>,
        proxy: Option<&str>,
    ) -> Result<Self> {
        let parse = |text: &String| OriginPattern::parse("allow-private-origin", text);
        Ok(Self {
            private_origins: private_origins.iter().map(parse).collect::<Result<_>>()?,
            proxy: proxy.map(Proxy::parse).transpose()?,
            tls: Tls::new(ca_file)?,
            lookups: Lookups::new(Arc::new(lookup::ask_the_system)),
            connections: Slots::new(CONNECTIONS),
        })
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
