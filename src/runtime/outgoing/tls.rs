//! TLS to a service, whose certificate must be for the origin's host.

use super::failure::Failure;
use crate::model::{Error, Result, input::pem, network::Origin};
use rustls::{ClientConfig, RootCertStore, client::Resumption, pki_types::ServerName};
use std::{io, path::Path, sync::Arc};
use tokio::{net::TcpStream, sync::OnceCell};
use tokio_rustls::{TlsConnector, client::TlsStream};
use url::Host;

/// The TLS client that all guests' calls share. It resumes no session.
pub struct Tls {
    /// The operator's own, which are trusted besides the system's.
    authorities: RootCertStore,
    /// Made on first use, since reading the system's authorities takes a while.
    connector: OnceCell<TlsConnector>,
}

impl Tls {
    pub fn new(ca_file: Option<&Path>) -> Result<Self> {
        let mut authorities = RootCertStore::empty();
        if let Some(path) = ca_file {
            add_file(&mut authorities, path).map_err(|why| {
                Error::invalid("outgoing-ca", format!("outgoing-ca {}: {why}", path.display()))
            })?;
        }
        Ok(Self { authorities, connector: OnceCell::new() })
    }

    pub async fn secure(
        &self,
        origin: &Origin,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, Failure> {
        let name = match origin.host() {
            Host::Domain(name) => ServerName::try_from(name.clone())
                .map_err(|_| Failure::BadUrl("no certificate can be for its host"))?,
            Host::Ipv4(address) => (*address).into(),
            Host::Ipv6(address) => (*address).into(),
        };
        let load = || async {
            let authorities = self.authorities.clone();
            tokio::task::spawn_blocking(|| connector(authorities)).await?
        };
        let connector = self.connector.get_or_try_init(load).await.map_err(Failure::Handshake)?;
        connector.connect(name, stream).await.map_err(|error| {
            match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(why)) => Failure::Certificate(why.clone()),
                _ => Failure::Handshake(error),
            }
        })
    }
}

fn add_file(
    authorities: &mut RootCertStore,
    path: &Path,
) -> Result<(), Box<dyn std::error::Error>> {
    let certificates = pem::certificates(&path.to_string_lossy(), &std::fs::read(path)?);
    for (number, certificate) in (1..).zip(certificates.map_err(|why| format!("it {why}"))?) {
        authorities.add(certificate).map_err(|why| format!("certificate {number}: {why}"))?;
    }
    Ok(())
}

fn connector(mut authorities: RootCertStore) -> io::Result<TlsConnector> {
    // This reads `SSL_CERT_FILE` and `SSL_CERT_DIR` in place of the system's store, if either is set.
    let system = rustls_native_certs::load_native_certs();
    for error in system.errors {
        tracing::warn!("some certificate authorities for outgoing HTTP cannot be read: {error}");
    }
    authorities.add_parsable_certificates(system.certs);
    if let Some(path) = std::env::var_os("SSL_CERT_FILE") {
        // Again, for the blocks that were passed over. A failure has been logged above.
        let _ = add_file(&mut authorities, path.as_ref());
    }
    #[expect(deprecated, reason = "the other provider takes minutes more to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_root_certificates(authorities)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".into()];
    // One tenant must not continue a session that another began.
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}
