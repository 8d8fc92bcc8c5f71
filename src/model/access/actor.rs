//! Who makes a change.

use crate::model::text::clipped;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The door or the job that a change came through. The journal stores it by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ActorKind {
    Guest,
    Token,
    Runner,
    Import,
    Takeover,
    Revert,
    System,
    Cli,
    Console,
    /// A caller of the admin API.
    Admin,
    Embedder,
}

impl ActorKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Guest => "guest",
            Self::Token => "token",
            Self::Runner => "runner",
            Self::Import => "import",
            Self::Takeover => "takeover",
            Self::Revert => "revert",
            Self::System => "system",
            Self::Cli => "cli",
            Self::Console => "console",
            Self::Admin => "admin",
            Self::Embedder => "embedder",
        }
    }

    /// Whether a person acts by hand, so that guests' writes must not displace the journal row.
    pub fn is_operator(self) -> bool {
        matches!(self, Self::Cli | Self::Console | Self::Admin)
    }
}

/// Who makes a change, for the journal: a request id, a token id or a user name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Actor {
    pub kind: ActorKind,
    pub id: Arc<str>,
}

impl Actor {
    pub fn new(kind: ActorKind, id: &str) -> Self {
        let id = clipped(id, 64);
        let plain = id.bytes().all(|byte| byte.is_ascii_graphic());
        Self { kind, id: if plain { id.into() } else { id.replace(char::is_control, "?").into() } }
    }
}
