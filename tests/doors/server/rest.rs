//! Short forms for tests of the REST routes.

use crate::support::*;
use reqwest::RequestBuilder;

pub type Headers<'a> = &'a [(&'a str, &'a str)];

/// `line` is a method and a path under the install, such as `GET data/records`.
pub fn rest(ext: &Ext, line: &str, headers: Headers<'_>, body: &str) -> RequestBuilder {
    let ((server, token), (method, path)) =
        (ext.rest.as_ref().unwrap(), line.split_once(' ').unwrap());
    let request = server.request(method, &format!("/api/ext-storage/install/{}/{path}", ext.id));
    let request = request.bearer_auth(token).body(body.to_owned());
    headers.iter().fold(request, |request, (name, value)| request.header(*name, *value))
}

pub fn internal(ext: &Ext, body: impl ToString) -> RequestBuilder {
    ext.rest.as_ref().unwrap().0.internal(ext.id, body)
}
