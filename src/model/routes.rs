//! Which paths of an extension anyone may call, and which nobody outside may.

use super::{Error, Result, limits, text::quoted};
use http::HeaderName;
use percent_encoding::percent_decode_str;
use uuid::Uuid;

/// Tells a guest the path that it is served under.
pub const PREFIX_HEADER: HeaderName = HeaderName::from_static("x-forwarded-prefix");

pub fn prefix_of(install: Uuid) -> String {
    format!("/api/ext/{install}")
}

/// The segments that a guest might make of a path, however it decodes and splits one.
fn segments(path: &str) -> Vec<String> {
    let decoded = percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let bare = |segment: &str| segment.split(';').next().unwrap_or_default().trim().to_owned();
    decoded.split(['/', '\\']).map(bare).collect()
}

/// Whether a guest might take a path for one under `/.alga/`, where only the host calls it.
pub fn is_reserved(path: &str) -> bool {
    path.contains(['.', '%']) && segments(path).iter().any(|it| it == ".alga")
}

/// Whether a guest might resolve a path to another one.
fn climbs(path: &str) -> bool {
    segments(path).iter().any(|it| it == "..")
}

/// A route is a whole path, or ends in `/*` for all paths below that.
pub fn is_public(routes: &[String], path: &str) -> bool {
    let covers =
        |route: &String| route.strip_suffix('*').map_or(route == path, |it| path.starts_with(it));
    routes.iter().any(covers) && !climbs(path)
}

pub fn check_declared(routes: &[String]) -> Result<()> {
    let list = "capabilities.alga.routes.public";
    limits::check_count(list, routes.len(), limits::PUBLIC_ROUTES)?;
    for (at, route) in routes.iter().enumerate() {
        let path = route.strip_suffix("/*").unwrap_or(route);
        let is_plain = path.bytes().all(|it| it.is_ascii_graphic() && !b"*?#:{\\".contains(&it));
        if !route.starts_with('/') || !is_plain || climbs(route) || is_reserved(route) {
            let field = format!("{list}[{at}]");
            let why =
                "must be a path such as /hook, or end in /* as /webhooks/* does, outside /.alga/";
            return Err(Error::invalid(&field, format!("{field} {} {why}", quoted(route))));
        }
    }
    Ok(())
}
