//! What went wrong with a connection or a statement, and what may be concluded from it.

use crate::model::{Error, Reason};
use std::fmt::Display;

/// What a fault says about the statement's effect, and about the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The server takes no more connections at the moment.
    Full,
    /// The database refused a statement, so the transaction that held it did not commit.
    Refused,
    /// As `Refused`, to break a deadlock.
    Deadlock,
    /// As `Refused`, and most likely because Citus moved a shard while a function waited to write to it.
    Rerouted,
    /// As `Refused`, for a cause that a new connection may know of, such as Citus being added.
    Outdated,
    /// The statement failed in a way that does not tell whether it took effect.
    Unclear,
    /// This connection is of no further use, and the others probably are not either.
    Broken,
}

/// A failure as the driver sees it. Callers get an [`Error`], which keeps only the cause.
#[derive(Debug)]
pub struct Fault {
    pub kind: Kind,
    /// The database's own words, which are for operators alone.
    pub cause: String,
    /// Whether a timeout or an isolation level of the server's session may be to blame.
    pub is_by_settings: bool,
}

impl Fault {
    pub fn new(kind: Kind, cause: impl Display) -> Self {
        Self { kind, cause: cause.to_string(), is_by_settings: false }
    }

    pub fn broken(cause: impl Display) -> Self {
        Self::new(Kind::Broken, cause)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let reason = match fault.kind {
            Kind::Deadlock => Reason::Deadlock,
            Kind::Rerouted => Reason::Rerouted,
            _ => Reason::Other,
        };
        Self::internal("the database failed").caused_by(fault.cause).because(reason)
    }
}

/// Refuses a database URL. `why` must hold no setting's value, since any of them may be a secret.
pub fn wrong_url(why: impl Display) -> Error {
    Error::invalid("database", format!("the database URL is wrong: {why}"))
}
