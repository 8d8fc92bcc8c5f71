//! `mask …`

use super::{
    naming::OneOrFlag,
    options::Globals,
    output::{Report, table},
};
use crate::operator::MaskState;
use anyhow::Result;
use clap::{Subcommand, ValueEnum, builder::PossibleValue};
use serde_json::json;

#[derive(Subcommand)]
pub enum Verb {
    /// Open a masking request
    Create {
        /// A private name; extensions see only the request's UUID
        slug: String,
        /// The first note of its history
        #[arg(long)]
        note: Option<String>,
    },
    /// Set a key's state in a request. It is masked while any request has it other than visible
    Set {
        /// The request's name
        slug: String,
        #[command(flatten)]
        install: OneOrFlag,
        /// The key's namespace
        #[arg(long, value_name = "NS")]
        namespace: String,
        /// It need not exist yet
        #[arg(long, allow_hyphen_values = true)]
        key: String,
        /// The state to set
        #[arg(long, value_enum)]
        state: MaskState,
    },
    /// Add a note to a request's history
    Note {
        /// The request's name
        slug: String,
        /// Operators alone see it
        note: String,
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
        /// A last note for its history
        #[arg(long)]
        note: Option<String>,
    },
}

impl ValueEnum for MaskState {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::PendingDecision, Self::Restricted, Self::Visible]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(self.as_str().into())
    }
}

const REQUEST: [(&str, &str); 4] = [
    ("SLUG", "/slug"),
    ("REQUEST", "/requestId"),
    ("CREATED", "/createdAt"),
    ("WITHDRAWN", "/withdrawnAt"),
];

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = match self {
            Self::Create { .. } => globals.creating_operator().await?,
            _ => globals.operator().await?,
        };
        let (request, done) = match self {
            Self::Create { slug, note } => {
                (operator.create_mask_request(&slug, note.as_deref()).await?, "Opened")
            }
            Self::Set { slug, install, namespace, key, state } => {
                let install = install.find(&operator).await?;
                (operator.set_mask(&slug, install, &namespace, key, state).await?, "Set the key in")
            }
            Self::Note { slug, note } => {
                (operator.note_mask_request(&slug, &note).await?, "Added a note to")
            }
            Self::Withdraw { slug, note } => {
                (operator.withdraw_mask_request(&slug, note.as_deref()).await?, "Withdrew")
            }
            Self::List => {
                let listed = json!(operator.list_mask_requests().await?);
                return Ok(Report::listing(&listed, table(&listed["requests"], &REQUEST)));
            }
            Self::Show { slug } => {
                let shown = json!(operator.show_mask_request(&slug).await?);
                let records = [
                    ("INSTALL", "/installId"),
                    ("TENANT", "/tenantName"),
                    ("NAMESPACE", "/namespace"),
                    ("KEY", "/key"),
                    ("STATE", "/state"),
                ];
                let history = [("AT", "/at"), ("BY", "/author"), ("NOTE", "/note")];
                let tables = [
                    table(&json!([shown]), &REQUEST),
                    table(&shown["records"], &records),
                    table(&shown["history"], &history),
                ];
                return Ok(Report::listing(&shown, tables.join("\n")));
            }
        };
        let text = format!("{done} request {}: {}", request.slug, request.request_id);
        Ok(Report::new(json!(request), text))
    }
}
