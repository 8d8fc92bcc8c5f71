//! `mask …`

use super::naming::OneOrFlag;
use crate::admin::{KeyState, LastNote, NewMaskRequest, NewNote};
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, table};
use anyhow::Result;
use clap::Subcommand;

const REQUEST: &str = "slug request=requestId created=createdAt withdrawn=withdrawnAt";

#[derive(Subcommand)]
pub enum Verb {
    /// Open a masking request
    Create(NewMaskRequest),
    /// Set a key's state in a request. It is masked while any request has it other than visible
    Set {
        /// The request's name
        slug: String,
        #[command(flatten)]
        install: OneOrFlag,
        #[command(flatten)]
        to: KeyState,
    },
    /// Add a note to a request's history
    Note {
        /// The request's name
        slug: String,
        #[command(flatten)]
        new: NewNote,
    },
    /// List requests
    List,
    /// Show a request with its records and history
    Show {
        /// The request's name
        slug: String,
    },
    /// Take every key out of a request, and close it. Its history is kept
    Withdraw {
        /// The request's name
        slug: String,
        #[command(flatten)]
        last: LastNote,
    },
}

pub async fn run(globals: &Globals, verb: Verb) -> Result<Report> {
    let admin = match verb {
        Verb::Create(_) => globals.creating_admin().await?,
        _ => globals.admin().await?,
    };
    let (done, request) = match verb {
        Verb::Create(new) => {
            ("Opened", admin.create_mask_request(&new.slug, new.note.as_deref()).await?)
        }
        Verb::Set { slug, install, to } => {
            let set = admin.set_mask(&slug, install.name(), &to.namespace, &to.key, to.state);
            ("Set the key in", set.await?)
        }
        Verb::Note { slug, new } => {
            ("Added a note to", admin.note_mask_request(&slug, &new.note).await?)
        }
        Verb::Withdraw { slug, last } => {
            ("Withdrew", admin.withdraw_mask_request(&slug, last.note.as_deref()).await?)
        }
        Verb::List => {
            let listed = admin.mask_requests().await?;
            return Ok(Report::new(&listed, table(&listed.requests, REQUEST)));
        }
        Verb::Show { slug } => {
            let shown = admin.mask_request(&slug).await?;
            let tables = [
                table([&shown.request], REQUEST),
                table(&shown.records, "install=installId tenant=tenantName namespace key state"),
                table(&shown.history, "at by=author note"),
            ];
            return Ok(Report::new(shown, tables.join("\n")));
        }
    };
    Ok(Report::new(&request, format!("{done} request {}: {}", request.slug, request.request_id)))
}
