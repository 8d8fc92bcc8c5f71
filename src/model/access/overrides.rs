//! What operators have changed of the access that an install's manifest asks for. Upgrades keep it.

use crate::model::network::{Decision, Decisions};
use crate::model::{Access, Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Operators' changes to one install's access. This is a stored format, by way of `Withheld`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Withheld", into = "Withheld")]
pub struct Overrides {
    /// The access that is taken away, by namespace.
    pub withheld: BTreeMap<String, Access>,
    pub origins: Decisions,
    pub closes_public_routes: bool,
}

/// The stored form: what is withheld, by namespace or by origin. Of a revoked origin that is
/// everything, and of a granted one nothing. The empty name stands for the public routes.
type Withheld = BTreeMap<String, Access>;

impl TryFrom<Withheld> for Overrides {
    type Error = Error;

    fn try_from(stored: Withheld) -> Result<Self> {
        let mut overrides = Self::default();
        for (name, withheld) in stored {
            // An origin has a colon, but not at its start. A namespace that has one gets another there.
            if let Some(namespace) = name.strip_prefix(':') {
                overrides.withheld.insert(namespace.to_owned(), withheld);
            } else if name.is_empty() {
                overrides.closes_public_routes = true;
            } else if name.contains(':') {
                let is_granted = withheld == Access::default();
                let decision = if is_granted { Decision::Granted } else { Decision::Revoked };
                overrides.origins.insert(name.try_into()?, decision);
            } else {
                overrides.withheld.insert(name, withheld);
            }
        }
        Ok(overrides)
    }
}

impl From<Overrides> for Withheld {
    fn from(Overrides { withheld, origins, closes_public_routes }: Overrides) -> Self {
        let origins = origins.into_iter().map(|(origin, decision)| match decision {
            Decision::Granted => (origin.into(), Access::default()),
            Decision::Revoked => (origin.into(), Access::ALL),
        });
        let marked = |name: String| if name.contains(':') { format!(":{name}") } else { name };
        let routes = closes_public_routes.then(|| (String::new(), Access::ALL));
        withheld
            .into_iter()
            .map(|(name, access)| (marked(name), access))
            .chain(origins)
            .chain(routes)
            .collect()
    }
}
