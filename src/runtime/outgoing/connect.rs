//! A TCP connection to one of an origin's judged addresses.

use super::{failure::Failure, lookup::Judged, proxy::Proxy};
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::{io, net::SocketAddr, time::Duration};
use tokio::{net::TcpStream, time::timeout};

/// An address that is silent for this long gets the next one as a rival (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
/// With two families, a call has at most twice this many sockets open.
const ADDRESSES_OF_A_FAMILY: usize = 2;

pub async fn connect(judged: &Judged, proxy: Option<&Proxy>) -> Result<TcpStream, Failure> {
    let attempt = |address: SocketAddr| async move {
        match proxy {
            Some(proxy) => proxy.tunnel_to(address).await,
            None => TcpStream::connect(address).await.map_err(Failure::Connect),
        }
    };
    let mut untried = alternating_families(judged.addresses()).into_iter();
    let (mut attempts, mut first_failure) = (FuturesUnordered::new(), None);
    loop {
        attempts.extend(untried.next().map(attempt));
        match timeout(HEAD_START, attempts.next()).await {
            Ok(Some(Ok(stream))) => {
                stream.set_nodelay(true).map_err(Failure::Connect)?;
                return Ok(stream);
            }
            Ok(Some(Err(failure))) => first_failure = first_failure.or(Some(failure)),
            Ok(None) => {
                let no_address = || Failure::Connect(io::ErrorKind::AddrNotAvailable.into());
                return Err(first_failure.unwrap_or_else(no_address));
            }
            Err(_still_trying) => {}
        }
    }
}

/// The resolver's first choice first. Often a whole family is unreachable, so the other comes next.
fn alternating_families(addresses: &[SocketAddr]) -> Vec<SocketAddr> {
    let first_is_v4 = addresses.first().is_some_and(SocketAddr::is_ipv4);
    let (preferred, others): (Vec<_>, Vec<_>) =
        addresses.iter().copied().partition(|address| address.is_ipv4() == first_is_v4);
    let pairs = (0..ADDRESSES_OF_A_FAMILY).flat_map(|at| [preferred.get(at), others.get(at)]);
    pairs.flatten().copied().collect()
}
