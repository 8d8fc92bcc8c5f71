//! What part a database's copy of a tenant has, while the tenant moves and afterwards.
//!
//! The target records that it is complete, the source goes from `Followed` to `Left` in one commit, and
//! only then does the target go from `Arriving` to `Home`. So two databases never serve one tenant.

use super::{Error, Millis, text::quoted};
use uuid::Uuid;

/// The state of one database's copy of a tenant. Only a copy that is served takes calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// The tenant lives here, and nobody is moving it.
    #[default]
    Home,
    /// It lives here, and a mover follows its journal. So every change to its records must be in
    /// the journal and stay there, and the clean-ups that leave no trace are put off.
    Followed,
    /// It lives here, and a move has begun that the journal alone cannot bring up to date.
    Leaving,
    /// This is the old copy of a tenant that has moved.
    Left,
    /// This is a copy that a move is filling.
    Arriving,
    /// This is an incomplete copy that no move is filling. It can only be erased, or filled anew.
    Abandoned,
}

impl Placement {
    const ALL: [Self; 6] =
        [Self::Home, Self::Followed, Self::Leaving, Self::Left, Self::Arriving, Self::Abandoned];

    pub fn is_served(self) -> bool {
        self == Self::Home || self.is_moving_out()
    }

    pub fn is_moving_out(self) -> bool {
        matches!(self, Self::Followed | Self::Leaving)
    }

    pub fn to_stored(self) -> Option<&'static str> {
        match self {
            Self::Home => None,
            Self::Followed => Some("followed"),
            Self::Leaving => Some("leaving"),
            Self::Left => Some("left"),
            Self::Arriving => Some("arriving"),
            Self::Abandoned => Some("abandoned"),
        }
    }

    pub fn from_stored(text: Option<&str>) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.to_stored() == text)
    }
}

/// All that one database knows of where a tenant lives.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Residence {
    pub placement: Placement,
    /// The other database of the move, as the mover called it. It is only shown to people.
    pub peer: Option<String>,
    /// Rises with each attempt to move the tenant, so that a later mover shuts out an earlier one.
    pub turn: i64,
    /// How many times the tenant has changed databases, as far as this copy knows.
    pub generation: i64,
    /// The stamp of the journal row that records such a change. If this copy is not served, any copy
    /// with that row has all of its writes. A move's target gets it once it is complete.
    pub handover: Option<i64>,
    /// When the placement was set, or last confirmed by a mover.
    pub since: Millis,
}

impl Residence {
    /// Whether this copy has all that the tenant had at some instant.
    pub fn is_complete(&self) -> bool {
        match self.placement {
            Placement::Arriving => self.handover.is_some(),
            Placement::Abandoned => false,
            _ => true,
        }
    }

    /// Whether this old copy has handed the tenant to that copy, as it is now.
    pub fn has_handed_over_to(&self, target: &Self) -> bool {
        (self.placement, target.placement) == (Placement::Left, Placement::Arriving)
            && target.is_complete()
            && self.handover == target.handover
    }

    /// This copy once it takes no more calls and no mover's writes, because `home` is to be served.
    pub fn stopped(&self, home: &str) -> Self {
        Self {
            placement: if self.is_complete() { Placement::Left } else { Placement::Abandoned },
            peer: Some(home.to_owned()),
            // It has taken writes since the handover that made it the served one.
            handover: self.handover.filter(|_| !self.placement.is_served()),
            ..self.clone()
        }
    }

    /// The lowest generation that another copy must have to be served. A database that is restored
    /// from a backup does not know of the moves since, and would serve the tenant again.
    pub fn generation_to_beat(&self) -> i64 {
        self.generation + i64::from(self.placement.is_served())
    }

    /// For a host that has found no copy newer than this one, and could not ask its peer.
    pub fn unknown_home(&self, tenant: Uuid) -> Error {
        let peer = quoted(self.peer.as_deref().unwrap_or_default());
        let message = match self.placement {
            Placement::Left => format!("tenant {tenant} has moved to the database {peer}"),
            _ => format!("tenant {tenant} still lives in the database {peer}"),
        };
        unserved(format!("{message}, which this host does not know or cannot reach"))
    }
}

fn unserved(message: String) -> Error {
    Error::internal(message).with("reason", "moved").with_status(503)
}

/// For a tenant whose copies, in these databases, leave none that is clearly the one to serve.
pub fn needs_recovery(tenant: Uuid, databases: &[&str]) -> Error {
    let message = format!(
        "no copy of tenant {tenant} can be served, as after a restore from a backup; it has copies in {}",
        databases.join(" and ")
    );
    unserved(message).hint("run `alga-host tenant recover`")
}

/// For work that has met a copy which is not served. The caller looks for the tenant again.
pub fn moved_away() -> Error {
    Error::internal("the tenant has just moved to another database; try again").into_outdated()
}

#[cfg(test)]
mod tests {
    use super::{Placement::*, *};

    #[test]
    fn a_copy_takes_over_only_as_it_was_at_the_switch() {
        let at = |placement, handover| Residence { placement, handover, ..Residence::default() };
        assert!(at(Left, Some(3)).has_handed_over_to(&at(Arriving, Some(3))));
        assert!(!at(Left, Some(3)).has_handed_over_to(&at(Arriving, Some(2))));
        assert!(!at(Left, Some(3)).has_handed_over_to(&at(Abandoned, Some(3))));
        assert!(!at(Left, None).has_handed_over_to(&at(Arriving, None)));
        assert!(!at(Followed, Some(3)).has_handed_over_to(&at(Arriving, Some(3))));
    }
}
