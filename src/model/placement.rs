//! What part a database's copy of a tenant has, while the tenant moves and afterwards.
//!
//! The source goes from `Followed` to `Left` in one commit, and only then does the target go from
//! `Arriving` to `Home`. So two databases never serve one tenant.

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
}

impl Placement {
    const ALL: [Self; 5] = [Self::Home, Self::Followed, Self::Leaving, Self::Left, Self::Arriving];

    pub fn is_served(self) -> bool {
        !matches!(self, Self::Left | Self::Arriving)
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
    /// Rises with each attempt to move the tenant. Both ends of a move carry the same.
    pub turn: i64,
    /// When the placement was set, or last confirmed by a mover.
    pub since: Millis,
}

impl Residence {
    /// Whether this old copy has handed the tenant to that copy, which then lacks nothing.
    pub fn has_handed_over_to(&self, target: &Self) -> bool {
        (self.placement, target.placement, self.turn)
            == (Placement::Left, Placement::Arriving, target.turn)
    }

    /// Whether this copy shows that the tenant has moved on from that one. A database that is restored
    /// from a backup does not know of the moves since, and would serve the tenant again.
    pub fn supersedes(&self, other: &Self) -> bool {
        let rank = |it: &Self| (it.turn, it.placement == Placement::Home);
        self.placement != Placement::Arriving && rank(self) > rank(other)
    }

    /// For a host that has found this copy, and none that it may serve.
    pub fn refusal(&self, tenant: Uuid) -> Error {
        let peer = quoted(self.peer.as_deref().unwrap_or_default());
        let message = match self.placement {
            Placement::Arriving => format!("tenant {tenant} still lives in the database {peer}"),
            _ => format!("tenant {tenant} has moved to the database {peer}"),
        };
        let error =
            Error::internal(format!("{message}, which this host does not know or cannot reach"));
        error.with("reason", "moved").with_status(503)
    }
}

/// For work that has met a copy which is not served. The caller looks for the tenant again.
pub fn moved_away() -> Error {
    Error::internal("the tenant has just moved to another database; try again").into_outdated()
}

#[cfg(test)]
mod tests {
    use super::{Placement::*, *};

    fn at(placement: Placement, turn: i64) -> Residence {
        Residence { placement, turn, ..Residence::default() }
    }

    #[test]
    fn a_copy_takes_over_only_in_the_turn_that_filled_it() {
        assert!(at(Left, 3).has_handed_over_to(&at(Arriving, 3)));
        assert!(!at(Left, 3).has_handed_over_to(&at(Arriving, 2)));
        assert!(!at(Left, 3).has_handed_over_to(&at(Arriving, 4)));
        assert!(!at(Followed, 3).has_handed_over_to(&at(Arriving, 3)));
    }

    #[test]
    fn a_backup_from_before_a_switch_is_superseded() {
        for backup in [at(Home, 0), at(Followed, 1)] {
            assert!(at(Home, 1).supersedes(&backup) && at(Left, 2).supersedes(&backup));
            assert!(!at(Arriving, 2).supersedes(&backup) && !backup.supersedes(&at(Home, 1)));
        }
        assert!(!at(Left, 1).supersedes(&at(Home, 1)) && !at(Left, 1).supersedes(&at(Followed, 2)));
    }
}
