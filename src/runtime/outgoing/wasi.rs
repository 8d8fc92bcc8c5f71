//! `wasi:http/outgoing-handler`, as a door to a [`Caller`].

use super::{Caller, Timeouts, failure::Failure};
use bytes::Bytes;
use futures_util::stream;
use http::{Method, Request, Response, header::CONTENT_LENGTH};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Body, Frame};
use std::{io::ErrorKind, sync::Arc};
use tokio::{sync::mpsc, task::JoinSet};
use tracing::Instrument;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

/// Host memory that one stream of the guest's can tie up.
const BODY_CHUNK_BYTES: usize = 64 << 10;

type Pending<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

/// Replaces wasmtime's own sender for one instance, so that each call goes through its caller.
pub struct Hooks {
    caller: Arc<Caller>,
    /// Aborted when this is dropped.
    pumps: JoinSet<()>,
}

impl Hooks {
    pub fn new(caller: Arc<Caller>) -> Self {
        Self { caller, pumps: JoinSet::new() }
    }
}

impl WasiHttpHooks for Hooks {
    /// wasmtime runs the future as a task, which it aborts when the guest's store is dropped.
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Pending<()>,
    ) -> Pending<(Response<WasiBody>, Pending<()>)> {
        let (caller, options) = (self.caller.clone(), options.unwrap_or_default());
        let timeouts = Timeouts {
            connect: options.connect_timeout,
            first_byte: options.first_byte_timeout,
            between_bytes: options.between_bytes_timeout,
        };
        let (length, (sender, pieces)) = (expected_length(&request), mpsc::channel(1));
        let (head, body) = request.into_parts();
        while self.pumps.try_join_next().is_some() {}
        self.pumps.spawn(pump(body, length, sender));
        let request = Request::from_parts(head, body_of(pieces));
        let call = async move {
            let response = caller.send(request, timeouts).await.map_err(error_code)?;
            let nothing_left: Pending<()> = Box::new(async { Ok(()) });
            Ok((
                response.map(|body| Full::new(body).map_err(Error::from).boxed_unsync()),
                nothing_left,
            ))
        };
        Box::new(call.in_current_span())
    }

    /// The caller sets it, for every door.
    fn set_host_header(&mut self) -> bool {
        false
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        BODY_CHUNK_BYTES
    }
}

fn expected_length(request: &Request<WasiBody>) -> Option<usize> {
    let declared =
        request.headers().get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
    declared.or([Method::GET, Method::HEAD].contains(request.method()).then_some(0))
}

/// What a guest has written of a request's body. `None` says that it is complete.
type Piece = Option<Bytes>;

/// Passes on what the guest writes, and takes it even when the call has failed. So its writes never
/// fail, and it learns the real reason from the response.
async fn pump(mut body: WasiBody, length: Option<usize>, pieces: mpsc::Sender<Piece>) {
    let mut read = 0;
    let is_complete = loop {
        // Some guests wait for the response before they finish a body whose length is known.
        if length.is_some_and(|length| read >= length) {
            break true;
        }
        match body.frame().await {
            Some(Ok(frame)) => {
                let data = frame.into_data().unwrap_or_default();
                read += data.len();
                let _ = pieces.send(Some(data)).await;
            }
            Some(Err(_)) => break false,
            None => break length.is_none(),
        }
    };
    if is_complete {
        let _ = pieces.send(None).await;
    }
    drop(pieces);
    while let Some(Ok(_)) = body.frame().await {}
}

fn body_of(mut pieces: mpsc::Receiver<Piece>) -> impl Body<Data = Bytes, Error = Error> + Send {
    StreamBody::new(stream::poll_fn(move |context| {
        pieces.poll_recv(context).map(|piece| match piece {
            Some(piece) => piece.map(Frame::data).map(Ok),
            None => Some(Err(Error::HttpProtocolError)),
        })
    }))
}

pub fn error_code(failure: Failure) -> Error {
    match failure {
        Failure::BadUrl(_) => Error::HttpRequestUriInvalid,
        Failure::Tunnel => Error::HttpRequestMethodInvalid,
        Failure::Unlisted { .. }
        | Failure::Ungranted
        | Failure::NoCapability
        | Failure::Revoked
        | Failure::Inactive => Error::HttpRequestDenied,
        Failure::NotPublic { .. } => Error::DestinationIpProhibited,
        Failure::GrantsUnknown(_) => {
            Error::InternalError(Some("the install's grants cannot be read".into()))
        }
        Failure::TooManyCalls | Failure::TooManyBytes | Failure::HostOutOfMemory => {
            Error::ConnectionLimitReached
        }
        Failure::RequestHeadTooLarge => Error::HttpRequestHeaderSectionSize(None),
        Failure::RequestTooLarge => Error::HttpRequestBodySize(None),
        Failure::ResponseHeadTooLarge => Error::HttpResponseHeaderSectionSize(None),
        Failure::ResponseTooLarge => Error::HttpResponseBodySize(None),
        Failure::Lookup(_) => Error::DnsError { rcode: None, info_code: None },
        Failure::Connect(error) if error.kind() == ErrorKind::ConnectionRefused => {
            Error::ConnectionRefused
        }
        Failure::Connect(_) | Failure::Proxy(_) => Error::DestinationUnavailable,
        Failure::Certificate(_) => Error::TlsCertificateError,
        Failure::Handshake(_) => Error::TlsProtocolError,
        Failure::ResponseIncomplete => Error::HttpResponseIncomplete,
        Failure::Protocol
        | Failure::RequestIncomplete
        | Failure::BadCompression
        | Failure::Redirect(_) => Error::HttpProtocolError,
        Failure::ConnectTimeout => Error::ConnectionTimeout,
        Failure::ReadTimeout => Error::ConnectionReadTimeout,
    }
}
