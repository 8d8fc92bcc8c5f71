//! The HTTP proxy that an operator has named. None is ever taken from `HTTPS_PROXY` or the like.

use super::failure::Failure;
use crate::model::{Error, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{
    Request,
    header::{HOST, PROXY_AUTHORIZATION},
};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use std::net::SocketAddr;
use tokio::net::TcpStream;
use url::{Position, Url};

/// A proxy that calls pass through by `CONNECT`, whatever their scheme.
pub struct Proxy {
    /// `HOST:PORT`
    address: String,
    authorization: Option<String>,
}

impl Proxy {
    pub fn parse(text: &str) -> Result<Self> {
        // The text may hold a password, so it is not quoted.
        let expected = "outgoing-proxy must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT";
        // After a ? or a # in a password, its start would be taken for the port.
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "http");
        let url = url.filter(|url| &url[Position::BeforePath..] == "/");
        let url = url.ok_or_else(|| Error::invalid("outgoing-proxy", expected))?;
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let login: Vec<u8> = percent_decode_str(&login).collect();
        Ok(Self {
            address: format!("{}:{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(80)),
            authorization: (login != b":").then(|| format!("Basic {}", STANDARD.encode(login))),
        })
    }

    /// The proxy is given an address and not a name, which it might resolve to another.
    pub async fn tunnel_to(&self, target: SocketAddr) -> Result<TcpStream, Failure> {
        self.open_tunnel(&target.to_string()).await.map_err(|why| Failure::Proxy(why.to_string()))
    }

    async fn open_tunnel(
        &self,
        target: &str,
    ) -> Result<TcpStream, Box<dyn std::error::Error + Send + Sync>> {
        let mut request = Request::connect(target).header(HOST, target);
        if let Some(authorization) = &self.authorization {
            request = request.header(PROXY_AUTHORIZATION, authorization);
        }
        let request = request.body(Empty::<Bytes>::new())?;
        let stream = TcpStream::connect(&self.address).await?;
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        let accepted = async {
            let status = sender.send_request(request).await?.status();
            if status.is_success() { Ok(()) } else { Err(format!("it answered {status}").into()) }
        };
        let handed_back = async { Ok(connection.without_shutdown().await?) };
        let both: Result<_, Box<dyn std::error::Error + Send + Sync>> =
            tokio::try_join!(accepted, handed_back);
        Ok(both?.1.io.into_inner())
    }
}
