//! `invoke`

use super::naming::One;
use crate::cli::options::{Globals, GuestLimits, actor};
use crate::cli::terminal::output::{Report, remark, say};
use crate::runtime::with_whole_file;
use crate::runtime::{Invocation, Outcome};
use anyhow::{Context, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use clap::Args;
use serde_json::json;
use std::io::{IsTerminal, Write, stdout};
use uuid::Uuid;

#[derive(Args)]
pub struct Invoke {
    #[command(flatten)]
    one: One,
    /// The request's method
    #[arg(long, default_value = "GET", value_name = "M")]
    method: String,
    /// The request's path, with its query string
    #[arg(long, default_value = "/", value_name = "P")]
    path: String,
    /// The request's body
    #[arg(
        long,
        default_value = "",
        hide_default_value = true,
        value_name = "TEXT",
        allow_hyphen_values = true
    )]
    body: String,
    /// A header; may be repeated
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE")]
    headers: Vec<String>,
    /// Exit non-zero when the guest answers with a status of 400 or more
    #[arg(long)]
    fail: bool,
    #[command(flatten)]
    limits: GuestLimits,
}

impl Invoke {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let path = format!("/{}", self.path.strip_prefix('/').unwrap_or(&self.path));
        let mut request = http::Request::builder().method(&*self.method.to_uppercase()).uri(path);
        for header in &self.headers {
            let (name, value) =
                header.split_once(':').context("--header must be \"Name: value\"")?;
            request = request.header(name.trim(), value.trim());
        }
        let request = request
            .body(self.body.into())
            .context("--method, --path or --header is not valid in HTTP")?;
        let host = globals.open_existing(self.limits.apply(globals.config())).await?;
        let install = host.admin_as(actor()).install_id(&self.one.install).await?;
        let request_id = Uuid::new_v4().to_string();
        let Outcome { response, stdout: printed, stderr } =
            host.run(Invocation::request(install, request_id.clone(), request)).await?;
        for (stream, text) in [("stdout", &printed), ("stderr", &stderr)] {
            text.lines().for_each(|line| remark(&format!("{stream} | {line}")));
        }
        let (head, body) = with_whole_file(response?, u64::MAX).await?.into_parts();
        let failed = head.status.as_u16() >= 400;
        let text = str::from_utf8(&body).ok();
        if failed {
            remark(&format!("The extension answered {}", head.status));
        }
        if !globals.json && stdout().is_terminal() {
            say(&String::from_utf8_lossy(&body));
        } else if !globals.json {
            stdout()
                .write_all(&body)
                .and_then(|()| stdout().flush())
                .context("cannot write the response")?;
        }
        let headers: Vec<_> = head
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
            .collect();
        let shown = json!({
            "requestId": request_id,
            "status": head.status.as_u16(),
            "headers": headers,
            "body": text,
            "bodyBase64": text.is_none().then(|| STANDARD.encode(&body)),
            "stdout": printed,
            "stderr": stderr,
        });
        Ok(Report::new(shown, "").failing_if(failed && self.fail))
    }
}
