//! Certificates that libpq takes and rustls cannot, each with how to reissue it.

use rustls::{AlertDescription, CertificateError, Error, OtherError};
use std::{error::Error as _, io, sync::Arc};
use x509_cert::der::oid::{ObjectIdentifier, db::rfc5912 as oid};
use x509_cert::{Certificate, Version, ext::pkix::BasicConstraints};

/// The kinds of key that `ring` has.
pub const USABLE_KEY: &str = "an RSA key of 2048 to 4096 bits, or a P-256 or P-384 key";

/// The signatures from which tokio-postgres-rustls can tell the hash for a channel binding.
const BINDABLE: [ObjectIdentifier; 6] = [
    oid::SHA_1_WITH_RSA_ENCRYPTION,
    oid::SHA_256_WITH_RSA_ENCRYPTION,
    oid::SHA_384_WITH_RSA_ENCRYPTION,
    oid::SHA_512_WITH_RSA_ENCRYPTION,
    oid::ECDSA_WITH_SHA_256,
    oid::ECDSA_WITH_SHA_384,
];

/// Why a server's certificate cannot be used.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Flaw {
    #[error(
        "the server's certificate is of X.509 version 1; reissue it with an extension, as by giving \
         `openssl x509 -req` an `-extfile` that holds `subjectAltName=DNS:HOST`"
    )]
    Version,
    #[error(
        "the server's certificate is an authority's (CA:TRUE); reissue it with \
         `basicConstraints=CA:FALSE`, or give that very certificate as sslrootcert"
    )]
    Authority,
    #[error(
        "the server's certificate has a signature that channel binding cannot use, such as RSA-PSS \
         or Ed25519; reissue it signed by plain RSA or ECDSA, with `-sha256`"
    )]
    Binding,
    #[error(
        "a certificate of the server is signed in a way that is not supported, such as by a P-521 \
         key, with SHA-1, or by RSA-PSS with a long salt; reissue it with `-sha256`, from an \
         authority that has {USABLE_KEY}"
    )]
    Signature,
    #[error(
        "the server shares no algorithm with this host, as when its key is P-521, Ed448 or RSA-PSS; \
         reissue its certificate for {USABLE_KEY}"
    )]
    Key,
}

impl Flaw {
    /// What would keep rustls from reading the certificate as a server's, whoever has signed it.
    pub fn of_form(certificate: &Certificate) -> Option<Self> {
        let fields = &certificate.tbs_certificate;
        let constraints = fields.get::<BasicConstraints>().ok().flatten();
        let authority = constraints.filter(|(_, it)| it.ca).map(|_| Self::Authority);
        (fields.version != Version::V3).then_some(Self::Version).or(authority)
    }

    pub fn of_binding(certificate: &Certificate) -> Option<Self> {
        (!BINDABLE.contains(&certificate.signature_algorithm.oid)).then_some(Self::Binding)
    }

    /// The flaw behind a failed connection, if there is one.
    pub fn behind(error: &tokio_postgres::Error) -> Option<Self> {
        match error.source()?.downcast_ref::<io::Error>()?.get_ref()?.downcast_ref()? {
            Error::Other(OtherError(other)) => other.downcast_ref().copied(),
            Error::AlertReceived(AlertDescription::HandshakeFailure) => Some(Self::Key),
            Error::InvalidCertificate(
                CertificateError::UnsupportedSignatureAlgorithmContext { .. }
                | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
            ) => Some(Self::Signature),
            _ => None,
        }
    }
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        Self::Other(OtherError(Arc::new(flaw)))
    }
}
