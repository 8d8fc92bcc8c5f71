//! Checks a server's certificate as libpq does. The web's rules are stricter, and refuse the
//! certificates that Postgres's manual and Citus make.

use super::flaw::Flaw;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::der::{Decode, Encode, oid::db::rfc4519::COMMON_NAME};
use x509_cert::{Certificate, TbsCertificate, Version, ext::pkix::SubjectAltName};

/// Judges a Postgres server's certificate as strictly as `sslmode` and `sslrootcert` ask.
#[derive(Debug)]
pub struct Verifier {
    /// Absent when any certificate will do, as with `sslmode=require` alone.
    pub trust: Option<Trust>,
    /// `channel_binding=require`.
    pub needs_binding: bool,
    pub algorithms: WebPkiSupportedAlgorithms,
}

/// The authorities that a certificate must come from, and whether it must also name the host.
#[derive(Debug)]
pub struct Trust {
    authorities: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    checks_name: bool,
}

impl Trust {
    pub fn new(authorities: Vec<CertificateDer<'static>>, checks_name: bool) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        Self { authorities, roots, checks_name }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let certificate = decode(presented)?;
        if let Some(flaw) = Flaw::of_binding(&certificate).filter(|_| self.needs_binding) {
            return Err(flaw.into());
        }
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let (fields, parsed) =
            (&certificate.tbs_certificate, || ParsedCertificate::try_from(presented));
        if trust.authorities.contains(presented) {
            // A self-signed certificate that is its own authority.
            let valid = [fields.validity.not_before, fields.validity.not_after];
            let [from, until] = valid.map(|time| time.to_unix_duration().as_secs());
            if !(from..=until).contains(&now.as_secs()) {
                return Err(CertificateError::Expired.into());
            }
        } else if let Some(flaw) = Flaw::of_form(&certificate) {
            return Err(flaw.into());
        } else {
            let (roots, algorithms) = (&trust.roots, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(
                &parsed()?,
                roots,
                intermediates,
                now,
                algorithms,
            )?;
        }
        if trust.checks_name && !has_only_a_common_name(fields, &name.to_str()) {
            verify_server_name(&parsed()?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if decode(presented)?.tbs_certificate.version != Version::V3 {
            return Err(Flaw::Version.into());
        }
        verify_tls12_signature(message, presented, signature, &self.algorithms)
    }

    /// Passes the key alone, since rustls does not read a certificate of X.509 version 1.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = decode(presented)?.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?.into();
        verify_tls13_signature_with_raw_key(message, &key, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn decode(certificate: &[u8]) -> Result<Certificate, CertificateError> {
    Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)
}

/// Whether the certificate lists no alternative names, and its common name is the host's.
fn has_only_a_common_name(fields: &TbsCertificate, host: &str) -> bool {
    let mut parts = fields.subject.0.iter().flat_map(|part| part.0.iter());
    let Some(common) = parts.find(|part| part.oid == COMMON_NAME) else { return false };
    let any_first_label = host.split_once('.').map(|(_, domain)| format!("*.{domain}"));
    let mut spellings = [host].into_iter().chain(any_first_label.as_deref());
    matches!(fields.get::<SubjectAltName>(), Ok(None))
        && spellings.any(|it| it.as_bytes().eq_ignore_ascii_case(common.value.value()))
}
