//! A TCP connection to one of an origin's judged addresses, directly or through a proxy.

use super::{failure::Failure, lookup::Judged, message::basic_auth};
use crate::model::{Error, Result};
use http::Uri;
use hyper_util::client::legacy::connect::{HttpConnector, proxy::Tunnel};
use std::{error::Error as _, future::ready, io, time::Duration};
use tokio::net::TcpStream;
use tower::{ServiceExt, service_fn};
use url::{Position, Url};

/// How long an address may be silent before the next of its family is tried.
const ADDRESS_TIMEOUT: Duration = Duration::from_secs(2);
const TRIED_THROUGH_PROXY: usize = 4;

/// The proxy that an operator has named, which calls pass through by `CONNECT`, whatever their
/// scheme. None is ever taken from `HTTPS_PROXY` or the like.
pub struct Proxy(Tunnel<HttpConnector>);

impl Proxy {
    pub fn parse(text: &str) -> Result<Self> {
        let read = || {
            let url = Url::parse(text).ok()?;
            // After a ? or a # in a password, its start would be taken for the port.
            (url.scheme() == "http" && &url[Position::BeforePath..] == "/").then_some(())?;
            let address = format!("http://{}", &url[Position::BeforeHost..]).parse().ok()?;
            let mut connector = HttpConnector::new();
            connector.set_nodelay(true);
            let tunnel = Tunnel::new(address, connector);
            let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            Some(Self(if login == ":" { tunnel } else { tunnel.with_auth(basic_auth(&login)?) }))
        };
        // The text may hold a password, so it is not quoted.
        let expected = "outgoing-proxy must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT";
        read().ok_or_else(|| Error::invalid("outgoing-proxy", expected))
    }

    /// The proxy is given an address and not a name, which it might resolve to another.
    async fn connect(&self, judged: &Judged) -> Result<TcpStream, Failure> {
        let mut why = String::new();
        let targets = judged.addresses().iter().take(TRIED_THROUGH_PROXY);
        for target in targets.filter_map(|it| format!("http://{it}").parse::<Uri>().ok()) {
            match self.0.clone().oneshot(target).await {
                Ok(stream) => return Ok(stream.into_inner()),
                Err(error) => why = error.to_string(),
            }
        }
        Err(Failure::Proxy(why))
    }
}

pub async fn connect(judged: &Judged, proxy: Option<&Proxy>) -> Result<TcpStream, Failure> {
    if let Some(proxy) = proxy {
        return proxy.connect(judged).await;
    }
    let (addresses, count) = (judged.addresses().to_vec(), judged.addresses().len() as u32);
    // Whatever name it is given, the connector hears of these addresses alone.
    let resolver = service_fn(move |_| ready(io::Result::Ok(addresses.clone().into_iter())));
    let mut connector = HttpConnector::new_with_resolver(resolver);
    connector.set_nodelay(true);
    connector.set_connect_timeout((count > 1).then(|| ADDRESS_TIMEOUT * count));
    let connected = connector.oneshot(Uri::from_static("http://judged")).await;
    connected.map(|it| it.into_inner()).map_err(|error| {
        let cause = error.source().and_then(|it| it.downcast_ref::<io::Error>());
        Failure::Connect(cause.map_or(io::ErrorKind::Other, io::Error::kind).into())
    })
}
