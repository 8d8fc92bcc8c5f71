//! A pattern as a tree, with only what decides whether it matches.

use super::sets;
use regex_syntax::hir::ClassUnicode;
use std::sync::Arc;

/// Matches no text at all.
pub const NOTHING: &str = r"[^\u{0}-\u{10ffff}]";

pub enum Node {
    Set(Arc<ClassUnicode>),
    Start,
    End,
    Sequence(Vec<Node>),
    Either(Vec<Node>),
    Repeat { body: Box<Node>, least: u32, most: Option<u32> },
    Look { body: Box<Node>, behind: bool, negated: bool },
}

impl Node {
    pub fn look(body: Self, behind: bool, negated: bool) -> Self {
        Self::Look { body: body.into(), behind, negated }
    }

    /// `\b`, or `\B` when no boundary is `wanted`.
    pub fn word_boundary(wanted: bool) -> Self {
        let side = |behind, word: bool| Self::look(Self::Set(sets::word().into()), behind, !word);
        let after = |word| Self::Sequence(vec![side(true, word), side(false, word != wanted)]);
        Self::Either(vec![after(true), after(false)])
    }

    /// `^` or `$` under the `m` flag.
    pub fn line_edge(start: bool) -> Self {
        Self::look(Self::Set(sets::not(&sets::line_breaks()).into()), start, true)
    }

    /// How many states a matcher may be in at once.
    pub fn states(&self) -> u64 {
        self.expanded(&|_| 1)
    }

    /// The size of a matcher that keeps a copy of each set in each state.
    pub fn ranges(&self) -> u64 {
        self.expanded(&|set| set.ranges().len() as u64)
    }

    fn expanded(&self, weigh: &impl Fn(&ClassUnicode) -> u64) -> u64 {
        let sum = |nodes: &[Self]| nodes.iter().map(|it| it.expanded(weigh)).sum::<u64>();
        let size = match self {
            Self::Set(set) => weigh(set),
            Self::Start | Self::End => 1,
            Self::Sequence(terms) => sum(terms),
            Self::Either(branches) => sum(branches) + branches.len() as u64 - 1,
            Self::Repeat { body, least, most } => {
                body.expanded(weigh) * u64::from(most.unwrap_or(*least).max(1)) + 1
            }
            Self::Look { body, .. } => body.expanded(weigh) + 2,
        };
        // Far above every bound, and low enough that no sum or product overflows.
        size.clamp(1, u32::MAX.into())
    }

    /// The pattern in the syntax that JavaScript and the `regex` crate read alike, which has no
    /// look-around.
    pub fn portable(&self) -> Option<String> {
        let each = |nodes: &[Self]| nodes.iter().map(Self::portable).collect::<Option<Vec<_>>>();
        Some(match self {
            Self::Set(set) if set.ranges().is_empty() => NOTHING.into(),
            Self::Set(set) => {
                let ranges = set.iter().map(|it| literal(it.start()) + "-" + &literal(it.end()));
                format!("[{}]", ranges.collect::<String>())
            }
            Self::Start => "^".into(),
            Self::End => "$".into(),
            Self::Sequence(terms) => each(terms)?.concat(),
            Self::Either(branches) => format!("(?:{})", each(branches)?.join("|")),
            Self::Repeat { body, least, most } => {
                let most = most.map(|it| it.to_string()).unwrap_or_default();
                format!("(?:{}){{{least},{most}}}", body.portable()?)
            }
            Self::Look { .. } => return None,
        })
    }
}

/// One character in the portable syntax.
pub fn literal(character: char) -> String {
    match character.is_ascii_alphanumeric() {
        true => character.into(),
        false => character.escape_unicode().to_string(),
    }
}
