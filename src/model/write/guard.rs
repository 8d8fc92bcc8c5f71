//! What a caller demands of a record's revision before a call may go ahead.

use crate::model::{Error, ErrorCode, Result, text::quoted};

/// Every part that is given must hold. The default demands nothing.
#[derive(Clone, Debug, Default)]
pub struct Guard {
    /// The contract's `ifRevision`, where 0 stands for "absent".
    pub revision: Option<u64>,
    /// The record must exist at one of these, as with HTTP's `If-Match`.
    pub one_of: Option<Revisions>,
    /// The record must be absent or at none of these, as with HTTP's `If-None-Match`.
    pub none_of: Option<Revisions>,
}

/// A set of revisions. An absent record is in no set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Revisions {
    Any,
    Listed(Vec<u64>),
}

impl Revisions {
    pub fn contains(&self, current: Option<u64>) -> bool {
        current.is_some_and(|current| match self {
            Self::Any => true,
            Self::Listed(listed) => listed.contains(&current),
        })
    }
}

impl From<Option<u64>> for Guard {
    fn from(revision: Option<u64>) -> Self {
        Self { revision, ..Self::default() }
    }
}

impl Guard {
    /// `current` is the record's revision, or `None` when it is absent.
    pub fn check(&self, key: &str, current: Option<u64>) -> Result<()> {
        let state = |revision| match revision {
            0 => "absent".to_owned(),
            _ => format!("at revision {revision}"),
        };
        let mismatch = |why: &str| {
            let message = format!("key {} is {}, {why}", quoted(key), state(current.unwrap_or(0)));
            Error::new(ErrorCode::RevisionMismatch, message).with("currentRevision", current)
        };
        if self.one_of.as_ref().is_some_and(|wanted| !wanted.contains(current)) {
            return Err(mismatch("which If-Match does not allow").with_status(412));
        }
        if let Some(wanted) = self.revision.filter(|&wanted| wanted != current.unwrap_or(0)) {
            return Err(mismatch(&format!("not {}", state(wanted))));
        }
        if self.none_of.as_ref().is_some_and(|unwanted| unwanted.contains(current)) {
            return Err(mismatch("which If-None-Match rules out").with_status(412));
        }
        Ok(())
    }
}
