//! Matches patterns with look-around, without backtracking.
//!
//! The libraries that have look-around backtrack, and none of them bounds all of its steps. Here
//! each look-around is first answered for every position of the text, in one pass of its own: a
//! look-behind from the left, and a look-ahead from the right with its pattern reversed. The pattern
//! around it then only looks the answers up. So a match takes at most states × characters steps.

use super::{node::Node, sets};
use regex_syntax::hir::ClassUnicode;
use std::{collections::HashMap, sync::Arc};

/// The state in which every pass ends.
const MATCHED: usize = 0;

/// A nondeterministic automaton, run by following all of its possible states at once.
pub struct Automaton {
    states: Vec<State>,
    /// Inner look-arounds come before outer ones, and the whole pattern is last.
    passes: Vec<Pass>,
}

/// Each `usize` is a state to go on to.
enum State {
    Matched,
    Take(Arc<ClassUnicode>, usize),
    Fork(Vec<usize>),
    Start(usize),
    End(usize),
    Look { pass: usize, negated: bool, next: usize },
}

/// One scan of the text, which answers a look-around or the whole pattern at every position.
struct Pass {
    entry: usize,
    backwards: bool,
}

impl Automaton {
    pub fn new(node: &Node) -> Self {
        let automaton = Self { states: vec![State::Matched], passes: Vec::new() };
        let mut builder = Builder { automaton, passes: HashMap::new() };
        builder.pass(node, false);
        builder.automaton
    }

    pub fn is_match(&self, text: &str) -> bool {
        let text: Vec<char> = text.chars().collect();
        let mut answers: Vec<Vec<bool>> = Vec::new();
        let (mut visited, mut round) = (vec![0_usize; self.states.len()], 0);
        let (mut current, mut following) = (Vec::new(), Vec::new());
        for &Pass { entry, backwards } in &self.passes {
            let mut matched = vec![false; text.len() + 1];
            for step in 0..=text.len() {
                let at = if backwards { text.len() - step } else { step };
                let character = if backwards { text[..at].last() } else { text.get(at) };
                round += 1;
                // A match may begin anywhere.
                current.push(entry);
                while let Some(state) = current.pop() {
                    if std::mem::replace(&mut visited[state], round) == round {
                        continue;
                    }
                    match &self.states[state] {
                        State::Matched => matched[at] = true,
                        State::Take(set, next) => {
                            if character.is_some_and(|&it| sets::contains(set, it)) {
                                following.push(*next);
                            }
                        }
                        State::Fork(branches) => current.extend_from_slice(branches),
                        State::Start(next) => current.extend((at == 0).then_some(next)),
                        State::End(next) => current.extend((at == text.len()).then_some(next)),
                        State::Look { pass, negated, next } => {
                            current.extend((answers[*pass][at] != *negated).then_some(next));
                        }
                    }
                }
                std::mem::swap(&mut current, &mut following);
            }
            answers.push(matched);
        }
        answers.last().is_some_and(|matched| matched.contains(&true))
    }
}

struct Builder {
    automaton: Automaton,
    /// The copies that a counted repeat makes of a look-around share one pass.
    passes: HashMap<*const Node, usize>,
}

impl Builder {
    fn pass(&mut self, node: &Node, backwards: bool) -> usize {
        let address = std::ptr::from_ref(node);
        if let Some(&pass) = self.passes.get(&address) {
            return pass;
        }
        let entry = self.before(MATCHED, node, backwards);
        let pass = self.automaton.passes.len();
        self.automaton.passes.push(Pass { entry, backwards });
        self.passes.insert(address, pass);
        pass
    }

    fn add(&mut self, state: State) -> usize {
        self.automaton.states.push(state);
        self.automaton.states.len() - 1
    }

    /// Adds the states that match `node` and go on to `next`, and returns the first.
    fn before(&mut self, next: usize, node: &Node, backwards: bool) -> usize {
        let state = match node {
            Node::Set(set) => State::Take(set.clone(), next),
            Node::Start => State::Start(next),
            Node::End => State::End(next),
            Node::Sequence(terms) => {
                let link = |next, term| self.before(next, term, backwards);
                let terms = terms.iter();
                return if backwards { terms.fold(next, link) } else { terms.rfold(next, link) };
            }
            Node::Either(branches) => match branches.as_slice() {
                [only] => return self.before(next, only, backwards),
                all => State::Fork(all.iter().map(|it| self.before(next, it, backwards)).collect()),
            },
            Node::Repeat { body, least, most: Some(most) } => {
                let optional = (*least..*most).fold(next, |rest, _| {
                    let once = self.before(rest, body, backwards);
                    self.add(State::Fork(vec![once, next]))
                });
                return (0..*least).fold(optional, |rest, _| self.before(rest, body, backwards));
            }
            Node::Repeat { body, least, most: None } => {
                let again = self.add(State::Fork(Vec::new()));
                let once = self.before(again, body, backwards);
                self.automaton.states[again] = State::Fork(vec![once, next]);
                let looped = if *least == 0 { again } else { once };
                return (1..*least).fold(looped, |rest, _| self.before(rest, body, backwards));
            }
            Node::Look { body, behind, negated } => {
                State::Look { pass: self.pass(body, !behind), negated: *negated, next }
            }
        };
        self.add(state)
    }
}
