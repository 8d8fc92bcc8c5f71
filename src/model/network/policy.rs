//! What one install may call: what its manifest asks for, and what operators have decided.

use super::{Origin, OriginPattern};
use std::collections::{BTreeMap, BTreeSet};

/// What an operator has said of some origins. It outranks the manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Granted,
    Revoked,
}

/// Where two overlap, the narrower is the later: a decision erases all earlier ones that it covers.
pub type Decisions = BTreeMap<OriginPattern, Decision>;

/// Whether an install may call an origin, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allowed,
    Revoked,
    /// Neither the manifest nor an operator names it.
    Unlisted,
}

/// The origins that an install may call. The narrowest decision that covers an origin counts; where
/// there is none, the manifest does.
#[derive(Clone, Debug, Default)]
pub struct OriginPolicy {
    pub asked: Vec<OriginPattern>,
    pub decisions: Decisions,
}

impl OriginPolicy {
    pub fn judge(&self, origin: &Origin) -> Verdict {
        self.judge_pattern(&origin.clone().into())
    }

    /// The verdict on a pattern's origins, leaving aside those that a narrower entry names.
    pub fn judge_pattern(&self, pattern: &OriginPattern) -> Verdict {
        let covering = self.decisions.iter().filter(|(decided, _)| decided.covers(pattern));
        match covering.reduce(|one, other| if one.0.covers(other.0) { other } else { one }) {
            Some((_, Decision::Granted)) => Verdict::Allowed,
            Some((_, Decision::Revoked)) => Verdict::Revoked,
            None if self.asks_for(pattern) => Verdict::Allowed,
            None => Verdict::Unlisted,
        }
    }

    pub fn asks_for(&self, pattern: &OriginPattern) -> bool {
        self.asked.iter().any(|asked| asked.covers(pattern))
    }

    /// Every pattern that the manifest or an operator names.
    pub fn entries(&self) -> BTreeSet<&OriginPattern> {
        self.asked.iter().chain(self.decisions.keys()).collect()
    }

    /// Whether any of a pattern's origins may be called.
    pub fn allows_any_of(&self, pattern: &OriginPattern) -> bool {
        let mut parts = self.entries().into_iter().filter(|it| pattern.covers(it)).chain([pattern]);
        parts.any(|part| self.judge_pattern(part) == Verdict::Allowed)
    }

    /// Makes a decision hold for all of a pattern's origins, whatever was decided before.
    pub fn decide(&mut self, pattern: OriginPattern, decision: Decision) {
        let was_revoked = self.decisions.get(&pattern) == Some(&Decision::Revoked);
        self.decisions.retain(|earlier, _| !pattern.covers(earlier));
        // Giving back what the manifest asks for must not outlive the manifest's asking.
        let only_gives_back = decision == Decision::Granted
            && was_revoked
            && self.judge_pattern(&pattern) == Verdict::Allowed;
        if !only_gives_back {
            self.decisions.insert(pattern, decision);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Decision::*, *};

    fn pattern(host: &str) -> OriginPattern {
        OriginPattern::parse("origin", &format!("https://{host}")).unwrap()
    }

    fn asking(hosts: &[&str]) -> OriginPolicy {
        OriginPolicy { asked: hosts.iter().copied().map(pattern).collect(), ..Default::default() }
    }

    fn verdict(policy: &OriginPolicy, host: &str) -> Verdict {
        policy.judge(&Origin::from_parts("https", host).unwrap())
    }

    #[test]
    fn the_latest_decision_that_matches_holds_and_else_the_manifest() {
        let patterns = ["*.x.org", "*.a.x.org", "a.x.org", "b.a.x.org", "y.org"].map(pattern);
        let commands: Vec<_> =
            patterns.iter().flat_map(|it| [(it, Granted), (it, Revoked)]).collect();
        for manifest in [&[][..], &["*.x.org"], &["b.a.x.org", "y.org"]] {
            for choice in 0..1000 {
                let made = [choice % 10, choice / 10 % 10, choice / 100].map(|at| commands[at]);
                let mut policy = asking(manifest);
                made.iter()
                    .for_each(|(pattern, decision)| policy.decide((*pattern).clone(), *decision));
                for host in ["x.org", "a.x.org", "b.a.x.org", "c.a.x.org", "c.x.org", "y.org"] {
                    let expected = match made.iter().rfind(|(it, _)| it.covers(&pattern(host))) {
                        Some((_, Granted)) => Verdict::Allowed,
                        Some((_, Revoked)) => Verdict::Revoked,
                        None => verdict(&asking(manifest), host),
                    };
                    assert_eq!(verdict(&policy, host), expected, "{host} after {made:?}");
                }
            }
        }
    }

    #[test]
    fn giving_back_lasts_only_while_the_manifest_asks() {
        let mut policy = asking(&["a.org"]);
        policy.decide(pattern("a.org"), Revoked);
        policy.decide(pattern("a.org"), Granted);
        policy.decide(pattern("b.org"), Granted);
        assert_eq!(verdict(&policy, "a.org"), Verdict::Allowed);
        policy.asked.clear();
        assert_eq!(verdict(&policy, "a.org"), Verdict::Unlisted);
        assert_eq!(verdict(&policy, "b.org"), Verdict::Allowed);
    }

    #[test]
    fn a_wildcard_is_partly_allowed_through_a_narrower_entry() {
        let policy = asking(&["a.x.org"]);
        assert!(policy.allows_any_of(&pattern("*.x.org")));
        assert!(!policy.allows_any_of(&pattern("*.y.org")));
    }
}
