//! Where the platform's server is, for the interfaces that only it can serve.

use crate::model::{Error, Result};
use http::HeaderValue;
use url::Url;

/// An interface whose address is not set refuses every call.
pub struct Platform {
    /// With the token that its internal routes take.
    pub server: Option<(Url, HeaderValue)>,
    pub ui_proxy: Option<Url>,
}

impl Platform {
    pub fn new(server: Option<&str>, token: Option<&str>, ui_proxy: Option<&str>) -> Result<Self> {
        // A URL may hold a password, so it is not quoted.
        let parse = |field: &str, text: &str| {
            let url = Url::parse(text).ok().filter(|it| matches!(it.scheme(), "http" | "https"));
            url.ok_or_else(|| {
                Error::invalid(field, format!("{field} must be an http:// or https:// URL"))
            })
        };
        let with_token = |url: &str| -> Result<_> {
            let message =
                "platform-url needs the token that the platform takes, in RUNNER_STORAGE_API_TOKEN";
            let token = token.and_then(|it| it.try_into().ok());
            Ok((
                parse("platform-url", url)?,
                token.ok_or_else(|| Error::invalid("platform-url", message))?,
            ))
        };
        Ok(Self {
            server: server.map(with_token).transpose()?,
            ui_proxy: ui_proxy.map(|url| parse("ui-proxy-url", url)).transpose()?,
        })
    }
}
