//! Certificates and keys in PEM files, as editors and shells leave them.
//!
//! rustls sees a block only at the very start of a line, and passes over any other without a word.

use crate::model::text::quoted;
use encoding_rs::UTF_8;
use rustls::pki_types::{CertificateDer, pem::PemObject};

/// The file as rustls reads it: in UTF-8, with no byte-order marks, and each block on its own lines.
pub fn tidy(file: &[u8]) -> String {
    // This heeds the mark of UTF-16 too. Files that were joined have more marks, or lack a line break.
    let text = UTF_8.decode(file).0.replace('\u{feff}', "").replace("-----BEGIN ", "\n-----BEGIN ");
    text.lines().flat_map(|line| [line.trim(), "\n"]).collect()
}

/// A file's certificates, of which there must be some. It warns of a block that looks like one and
/// is skipped, and there calls the file `name`. An error lacks only its subject.
pub fn certificates(name: &str, file: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let (mut found, mut block, mut number) = (Vec::new(), String::new(), 1);
    for line in tidy(file).split_inclusive('\n') {
        if line.starts_with("-----BEGIN ") && block.contains("-----BEGIN ") {
            return Err(format!("has no end to block {number}"));
        }
        block += line;
        let Some((_, label)) = line.split_once("--END ") else { continue };
        match CertificateDer::pem_slice_iter(block.as_bytes()).next() {
            Some(read) => {
                found.push(read.map_err(|why| format!("has a damaged block {number}: {why}"))?)
            }
            None if label.contains("CERTIFICATE") || label.contains("PKCS7") => tracing::warn!(
                "{name}: block {number}, {}, is skipped; it must begin with -----BEGIN CERTIFICATE-----",
                quoted(label.trim_end().trim_end_matches('-'))
            ),
            None => {}
        }
        (block, number) = (String::new(), number + 1);
    }
    if block.contains("-----BEGIN ") {
        return Err(format!("has no end to block {number}"));
    }
    if found.is_empty() { Err("holds no certificates in PEM form".into()) } else { Ok(found) }
}
