//! Origins, each in one spelling, so that comparing two is comparing where they lead.

use crate::model::{Error, Result, text::quoted};
use serde::{Deserialize, Serialize};
use std::fmt;
use url::Host;

const NAME_BYTES: usize = 253;
const LABEL_BYTES: usize = 63;
/// Room for the longest name in any script, with its scheme and port.
const TEXT_BYTES: usize = 1100;
/// No one on the internet owns a name under these, so a wildcard may span the whole of one.
const PRIVATE_TOP_LEVELS: [&str; 3] = ["localhost", "internal", "test"];

/// A scheme, a host and a port.
///
/// A name is in lower-case ASCII with no final dot. A host that a browser would read as a number,
/// such as `0x7f.1`, is that address and no name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Origin {
    host: Host,
    port: u16,
    is_https: bool,
}

const fn usual_port(is_https: bool) -> u16 {
    if is_https { 443 } else { 80 }
}

impl Origin {
    /// Reads the two parts of a URL. The complaint quotes neither, since they may hold a password.
    pub fn from_parts(scheme: &str, authority: &str) -> Result<Self, &'static str> {
        let is_https = scheme.eq_ignore_ascii_case("https");
        if !is_https && !scheme.eq_ignore_ascii_case("http") {
            return Err("it must start with https:// or http://");
        }
        if authority.contains('@') {
            return Err("it must have no user name or password");
        }
        if authority.contains(['/', '\\', '?', '#']) {
            return Err("it must have no path, query or fragment");
        }
        let (host, port) = match authority.rsplit_once(':') {
            // The colon is not a port's if it is within the brackets of an IPv6 address.
            Some((host, port)) if !port.contains(']') => (host, Some(port)),
            _ => (authority, None),
        };
        let host = read_host(host)?;
        let port = port.map_or(Some(usual_port(is_https)), read_port);
        Ok(Self { host, port: port.ok_or("its port must be a number from 1 to 65535")?, is_https })
    }

    pub fn host(&self) -> &Host {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_https(&self) -> bool {
        self.is_https
    }

    /// What a `Host` header holds: the host, and the port unless that is the scheme's usual one.
    pub fn authority(&self) -> String {
        if self.port == usual_port(self.is_https) {
            return self.host.to_string();
        }
        format!("{}:{}", self.host, self.port)
    }

    fn scheme(&self) -> &'static str {
        if self.is_https { "https" } else { "http" }
    }

    fn is_subdomain_of(&self, parent: &Self) -> bool {
        let (Host::Domain(name), Host::Domain(suffix)) = (&self.host, &parent.host) else {
            return false;
        };
        (self.is_https, self.port) == (parent.is_https, parent.port)
            && name.strip_suffix(suffix).is_some_and(|start| start.ends_with('.'))
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}://{}", self.scheme(), self.authority())
    }
}

fn read_port(text: &str) -> Option<u16> {
    let digits_only = text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|port| digits_only && *port != 0)
}

fn read_host(text: &str) -> Result<Host, &'static str> {
    let malformed = "its host is neither a name nor an address";
    if text.contains('*') {
        return Err("a wildcard must be the whole first label, as in https://*.example.com");
    }
    if text.len() > TEXT_BYTES {
        return Err(malformed);
    }
    match Host::parse(text).map_err(|_| malformed)? {
        Host::Domain(name) => {
            let name = name.strip_suffix('.').unwrap_or(&name);
            let is_label = |label: &str| {
                (1..=LABEL_BYTES).contains(&label.len())
                    && label.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
            };
            let is_name = name.len() <= NAME_BYTES && name.split('.').all(is_label);
            is_name.then(|| Host::Domain(name.to_owned())).ok_or(malformed)
        }
        address => Ok(address),
    }
}

/// One origin, or with `*.` every subdomain of one, at any depth but without the domain itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct OriginPattern {
    base: Origin,
    is_wildcard: bool,
}

impl OriginPattern {
    /// Reads what an author or an operator wrote in `field`.
    pub fn parse(field: &str, text: &str) -> Result<Self> {
        Self::read(text).map_err(|why| {
            let shown =
                if text.contains('@') { String::new() } else { format!(" {}", quoted(text)) };
            Error::invalid(field, format!("{field}{shown} is not an origin: {why}"))
        })
    }

    fn read(text: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
        let authority = rest.strip_suffix('/').unwrap_or(rest);
        let parent = authority.strip_prefix("*.");
        let base = Origin::from_parts(scheme, parent.unwrap_or(authority))?;
        match &base.host {
            _ if parent.is_none() => {}
            Host::Domain(name) if name.contains('.') || PRIVATE_TOP_LEVELS.contains(&&**name) => {}
            Host::Domain(_) => return Err("a wildcard cannot span a whole top-level domain"),
            _ => return Err("a wildcard needs a name after it, not an address"),
        }
        Ok(Self { base, is_wildcard: parent.is_some() })
    }

    pub fn matches(&self, origin: &Origin) -> bool {
        if self.is_wildcard { origin.is_subdomain_of(&self.base) } else { *origin == self.base }
    }

    /// Whether this matches every origin that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        self == other || (self.is_wildcard && other.base.is_subdomain_of(&self.base))
    }
}

impl From<Origin> for OriginPattern {
    fn from(base: Origin) -> Self {
        Self { base, is_wildcard: false }
    }
}

impl fmt::Display for OriginPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wildcard = if self.is_wildcard { "*." } else { "" };
        write!(out, "{}://{wildcard}{}", self.base.scheme(), self.base.authority())
    }
}

impl TryFrom<String> for OriginPattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        Self::parse("origin", &text)
    }
}

impl From<OriginPattern> for String {
    fn from(pattern: OriginPattern) -> Self {
        pattern.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> OriginPattern {
        OriginPattern::parse("origin", text).unwrap()
    }

    #[test]
    fn each_origin_has_one_spelling() {
        for (written, normal) in [
            ("HTTPS://API.Example.com.:443/", "https://api.example.com"),
            ("http://example.com:080", "http://example.com"),
            ("http://example.com:443", "http://example.com:443"),
            ("https://bücher.example", "https://xn--bcher-kva.example"),
            ("https://%65xample。com", "https://example.com"),
            ("https://*.Example.org:8443", "https://*.example.org:8443"),
            ("http://[0:0:0:0:0:0:0:1]:81", "http://[::1]:81"),
            ("http://[::FFFF:127.0.0.1]", "http://[::ffff:7f00:1]"),
        ] {
            assert_eq!(pattern(written).to_string(), normal);
            assert_eq!(pattern(normal), pattern(written));
        }
    }

    #[test]
    fn a_number_in_any_spelling_is_an_address() {
        for host in
            "2130706433 0x7f000001 017700000001 0x7f.1 0177.0.0.1 127.1 127.0.0.1. ①②⑦.0.0.1"
                .split(' ')
        {
            let origin = Origin::from_parts("http", host).unwrap();
            assert_eq!(*origin.host(), Host::<String>::Ipv4([127, 0, 0, 1].into()), "{host}");
        }
    }

    #[test]
    fn what_is_no_origin_is_refused_with_the_reason() {
        let long = format!("https://{}.com", "a".repeat(64));
        for (reason, texts) in [
            (
                "must start with",
                &["", "*", "example.com", "ftp://example.com", " https://a.com"][..],
            ),
            (
                "no path",
                &["https://a.com/v1", "https://a.com?x", "https://a.com#", "https://a.com\\b"],
            ),
            ("password", &["https://me:hunter2@a.com", "https://a.com@b.com"]),
            (
                "port",
                &["https://a.com:0", "https://a.com:65536", "https://a.com:*", "https://a.com:+1"],
            ),
            (
                "first label",
                &["https://*", "https://a.*.com", "https://*a.com", "https://*.*.a.com"],
            ),
            ("top-level", &["https://*.com", "https://*.com."]),
            ("not an address", &["https://*.10.0.0.1", "https://*.[::1]"]),
            ("neither", &["https://", "https://a..com", "https://a b", "https://a\n.com", &long]),
            (
                "neither",
                &[
                    "https://::1",
                    "https://[fe80::1%25eth0]",
                    "https://1.2.3.256",
                    "https://%2a.a.com",
                ],
            ),
        ] {
            for text in texts {
                let said = OriginPattern::parse("origin", text).unwrap_err().to_string();
                assert!(said.contains(reason) && !said.contains("hunter2"), "{text}: {said}");
            }
        }
    }

    #[test]
    fn a_wildcard_matches_subdomains_on_its_own_scheme_and_port() {
        let wildcard = pattern("https://*.example.org");
        for (text, expected) in [
            ("https://a.example.org", true),
            ("https://a.b.example.org.", true),
            ("https://example.org", false),
            ("https://badexample.org", false),
            ("https://a.example.org.evil.com", false),
            ("http://a.example.org:443", false),
            ("https://a.example.org:8443", false),
        ] {
            assert_eq!(wildcard.matches(&pattern(text).base), expected, "{text}");
            assert_eq!(wildcard.covers(&pattern(text)), expected, "{text}");
        }
        let (narrower, exact) =
            (pattern("https://*.a.example.org"), pattern("https://example.org"));
        assert!(
            wildcard.covers(&narrower) && !narrower.covers(&wildcard) && !exact.covers(&wildcard)
        );
        assert!(!exact.matches(&pattern("https://a.example.org").base));
    }
}
