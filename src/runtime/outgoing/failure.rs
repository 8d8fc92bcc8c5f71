//! Why a call got no response.

use super::{CALLS, TOTAL_BODY_BYTES};
use crate::model::network::OriginPattern;
use crate::runtime::{BODY_BYTES, HEADER_BYTES};
use std::{io, net::IpAddr};

/// The messages go to the log, so none holds a path, a query, a header or a body.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("its URL is unusable: {0}")]
    BadUrl(&'static str),
    #[error("the method CONNECT is not supported")]
    Tunnel,
    #[error("the guest did not finish the request's body")]
    RequestIncomplete,

    #[error("the manifest does not allow this origin")]
    Unlisted { asked: Vec<OriginPattern> },
    #[error("no operator has granted this origin")]
    Ungranted,
    #[error("the manifest or the execute call lacks cap:http.fetch")]
    NoCapability,
    #[error("an operator has revoked this origin")]
    Revoked,
    #[error("it leads to {address}, which is {kind} and not public")]
    NotPublic { address: IpAddr, kind: &'static str },
    #[error("the install is no longer active")]
    Inactive,
    #[error("the install's grants cannot be read: {0}")]
    GrantsUnknown(crate::model::Error),

    #[error("an invocation may make {CALLS} calls")]
    TooManyCalls,
    #[error("an invocation's calls may move {} MiB in all", TOTAL_BODY_BYTES >> 20)]
    TooManyBytes,
    #[error("the host has no more memory for this tenant just now")]
    HostOutOfMemory,
    #[error("the request's headers are larger than {} KiB", HEADER_BYTES >> 10)]
    RequestHeadTooLarge,
    #[error("the request's body is larger than {} MiB", BODY_BYTES >> 20)]
    RequestTooLarge,
    #[error("the response has too many headers, or more than {} KiB of them", HEADER_BYTES >> 10)]
    ResponseHeadTooLarge,
    #[error("the response's body is larger than {} MiB", BODY_BYTES >> 20)]
    ResponseTooLarge,

    #[error("its name cannot be resolved: {0}")]
    Lookup(io::Error),
    #[error("it cannot be reached: {0}")]
    Connect(io::Error),
    #[error("the proxy did not connect it: {0}")]
    Proxy(String),
    #[error("its certificate is not accepted: {0}")]
    Certificate(rustls::CertificateError),
    #[error("the TLS handshake failed: {0}")]
    Handshake(io::Error),
    #[error("the connection ended before the response did")]
    ResponseIncomplete,
    #[error("its answer is not an HTTP/1 response")]
    Protocol,
    #[error("its compressed body is damaged")]
    BadCompression,
    #[error("its redirect is not followed: {0}")]
    Redirect(&'static str),
    #[error("connecting took longer than the guest allows")]
    ConnectTimeout,
    #[error("the response took longer than the guest allows")]
    ReadTimeout,
}

impl Failure {
    /// The label under which metrics count it.
    pub fn outcome(&self) -> &'static str {
        match self {
            Self::BadUrl(_) | Self::Tunnel | Self::RequestIncomplete => "invalid",
            Self::Unlisted { .. }
            | Self::Ungranted
            | Self::NoCapability
            | Self::Revoked
            | Self::NotPublic { .. }
            | Self::Inactive => "denied",
            Self::TooManyCalls
            | Self::TooManyBytes
            | Self::HostOutOfMemory
            | Self::RequestHeadTooLarge
            | Self::RequestTooLarge
            | Self::ResponseHeadTooLarge
            | Self::ResponseTooLarge => "over-limit",
            Self::ConnectTimeout | Self::ReadTimeout => "timeout",
            Self::GrantsUnknown(_)
            | Self::Lookup(_)
            | Self::Connect(_)
            | Self::Proxy(_)
            | Self::Certificate(_)
            | Self::Handshake(_)
            | Self::ResponseIncomplete
            | Self::BadCompression
            | Self::Redirect(_)
            | Self::Protocol => "failed",
        }
    }
}
