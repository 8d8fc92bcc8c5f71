//! libpq's `ssl…` settings, turned into a TLS client.

use super::certificate::{Trust, Verifier};
use super::{flaw::USABLE_KEY, url::Given};
use crate::backend::driver::fault::wrong_url;
use crate::model::{Result, input::pem};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, InconsistentKeys, SupportedProtocolVersion};
use std::sync::Arc;
use tokio_postgres_rustls::MakeRustlsConnect;

/// The value of `sslrootcert` that stands for the system's own authorities.
const SYSTEM: &str = "system";

/// libpq's `sslmode`, from the weakest to the strictest. Code compares them by that order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// Each certificate and key is a file's path, or PEM text itself.
pub struct Tls {
    mode: Mode,
    authorities: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
}

impl Tls {
    pub fn read(given: &mut Given) -> Result<Self> {
        let modes = [
            ("disable", Mode::Disable),
            ("allow", Mode::Allow),
            ("prefer", Mode::Prefer),
            ("require", Mode::Require),
            ("verify-ca", Mode::VerifyCa),
            ("verify-full", Mode::VerifyFull),
        ];
        let authorities = given.take("sslrootcert").or_else(|| in_home("root.crt"));
        let mode = match (given.choice("sslmode", &modes)?, authorities.as_deref()) {
            (None | Some(Mode::VerifyFull), Some(SYSTEM)) => Mode::VerifyFull,
            (_, Some(SYSTEM)) => {
                return Err(wrong_url("sslrootcert=system needs sslmode=verify-full"));
            }
            // Any public authority would sign some certificate for anybody, and no name is checked.
            (Some(Mode::VerifyCa), None) => {
                return Err(wrong_url("sslmode=verify-ca needs sslrootcert"));
            }
            (mode, Some(_)) if mode != Some(Mode::Disable) && in_home("root.crl").is_some() => {
                return Err(wrong_url(
                    "~/.postgresql/root.crl is there, and sslcrl is not supported",
                ));
            }
            (mode, _) => mode.unwrap_or(Mode::Prefer),
        };
        let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
        let least = given.choice("ssl_min_protocol_version", &minors)?.unwrap_or(2);
        let most = given.choice("ssl_max_protocol_version", &minors[least.max(2)..])?.unwrap_or(3);
        let versions = [(2, &TLS12), (3, &TLS13)].into_iter();
        let versions = versions.filter(|(minor, _)| (least..=most).contains(minor));
        Ok(Self {
            mode,
            authorities,
            certificate: given.take("sslcert").or_else(|| in_home("postgresql.crt")),
            key: given.take("sslkey").or_else(|| in_home("postgresql.key")),
            versions: versions.map(|(_, version)| version).collect(),
            sends_name: given.choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
        })
    }

    /// Whether each attempt on a server uses TLS, in the order in which to make them.
    pub fn attempts(&self) -> &'static [bool] {
        match self.mode {
            Mode::Disable => &[false],
            Mode::Allow => &[false, true],
            Mode::Prefer => &[true, false],
            _ => &[true],
        }
    }

    /// Reads the files anew, so that a replaced certificate needs no restart.
    pub fn client(&self, needs_binding: bool) -> Result<MakeRustlsConnect, String> {
        // As in libpq, naming authorities has the certificate checked in every mode.
        let authorities = match self.authorities.as_deref() {
            None if self.mode < Mode::VerifyCa => None,
            None | Some(SYSTEM) => Some(system_certificates()),
            Some(source) => Some(certificates("sslrootcert", source)?),
        };
        let checks_name = self.mode == Mode::VerifyFull;
        let trust = authorities.map(|authorities| Trust::new(authorities, checks_name));
        #[expect(deprecated, reason = "the other provider takes minutes more to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let (algorithms, keys) =
            (provider.signature_verification_algorithms, provider.key_provider);
        let verifier = Verifier { trust, needs_binding, algorithms };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions)
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match (&self.certificate, &self.key) {
            (None, _) => builder.with_no_client_auth(),
            (Some(_), None) => return Err("sslcert needs sslkey".into()),
            (Some(certificate), Some(key)) => {
                let key =
                    PrivateKeyDer::from_pem_slice(pem::tidy(&read("sslkey", key)?).as_bytes())
                        .map_err(|_| "sslkey holds no unencrypted private key in PEM form")?;
                let key = keys.load_private_key(key).map_err(|_| {
                    format!(
                        "sslkey is of a kind that is not supported, such as P-521; \
                         reissue sslcert for {USABLE_KEY}"
                    )
                })?;
                // Only the server need read the certificate, which may be of X.509 version 1.
                let pair = CertifiedKey::new(certificates("sslcert", certificate)?, key);
                if pair.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
                    return Err("sslkey is not the key of sslcert".into());
                }
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(pair)))
            }
        };
        (config.enable_sni, config.alpn_protocols) = (self.sends_name, vec![b"postgresql".into()]);
        Ok(MakeRustlsConnect::new(config))
    }
}

/// A client for a connection that will not use TLS, which so needs none of the files.
pub fn unused_client() -> Result<MakeRustlsConnect, String> {
    let (mode, versions) = (Mode::Disable, vec![&TLS13]);
    Tls { mode, authorities: None, certificate: None, key: None, versions, sends_name: false }
        .client(false)
}

/// One of libpq's default files, if it exists.
fn in_home(name: &str) -> Option<String> {
    let path = std::env::home_dir()?.join(".postgresql").join(name);
    path.is_file().then(|| path.to_str().map(String::from))?
}

fn read(setting: &str, source: &str) -> Result<Vec<u8>, String> {
    if source.contains("-----BEGIN") {
        return Ok(source.into());
    }
    std::fs::read(source).map_err(|error| format!("the file of {setting} cannot be read: {error}"))
}

fn certificates(setting: &str, source: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    pem::certificates(setting, &read(setting, source)?).map_err(|why| format!("{setting} {why}"))
}

fn system_certificates() -> Vec<CertificateDer<'static>> {
    // The library reads this file too, but not as editors may have left it.
    let named = std::env::var("SSL_CERT_FILE").ok();
    let named = named.and_then(|path| certificates("SSL_CERT_FILE", &path).ok());
    [rustls_native_certs::load_native_certs().certs, named.unwrap_or_default()].concat()
}
