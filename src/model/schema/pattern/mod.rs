//! The patterns of `pattern` and `patternProperties`, with JavaScript's meaning and a known cost.

mod automaton;
pub mod first_rules;
mod node;
mod sets;
mod syntax;
mod table;

pub use sets::TOO_COSTLY;
pub use table::Patterns;

use automaton::Automaton;
use regex::{Regex, RegexBuilder};
use sets::Allowance;

/// For all of a schema's patterns together.
pub const MAX_STATES: u64 = 100_000;
pub const PROGRAM_BYTES: usize = 4 << 20;

/// What one state costs for each byte of text, in the units of the cost model.
const REGEX_STEP: u64 = 4;
const AUTOMATON_STEP: u64 = 16;
/// The `regex` crate copies a set for each repeat of it, which `\p{L}{1,255}` makes too large.
const MAX_REGEX_RANGES: u64 = 20_000;

/// What the cost model needs to know of a pattern.
#[derive(Clone, Copy)]
pub struct Weight {
    pub states: u64,
    pub per_byte: u64,
}

/// A compiled pattern with its cost. Matching it never backtracks.
struct Pattern {
    engine: Engine,
    weight: Weight,
    idle_escape: Option<char>,
}

/// The `regex` crate where it can take the pattern, and otherwise our slower automaton.
enum Engine {
    Regex(Regex),
    Automaton(Automaton),
}

impl Pattern {
    fn new(source: &str, allowance: &mut Allowance) -> Result<Self, String> {
        let syntax::Parsed { node, idle_escape } = syntax::parse(source, allowance)?;
        let (states, ranges) = (node.states(), node.ranges());
        if states > MAX_STATES {
            return Err(TOO_COSTLY.into());
        }
        allowance.spend(if ranges <= MAX_REGEX_RANGES { ranges } else { states })?;
        let portable = (ranges <= MAX_REGEX_RANGES).then(|| node.portable()).flatten();
        // Some room is left for the group that `Patterns` puts around it.
        let build = |text: String| {
            RegexBuilder::new(&text).size_limit(PROGRAM_BYTES / 2).nest_limit(200).build().ok()
        };
        let (engine, step) = match portable.and_then(build) {
            Some(regex) => (Engine::Regex(regex), REGEX_STEP),
            None => (Engine::Automaton(Automaton::new(&node)), AUTOMATON_STEP),
        };
        Ok(Self { engine, weight: Weight { states, per_byte: states * step }, idle_escape })
    }

    fn is_match(&self, text: &str) -> bool {
        match &self.engine {
            Engine::Regex(regex) => regex.is_match(text),
            Engine::Automaton(automaton) => automaton.is_match(text),
        }
    }
}
