//! The weight of a pattern in a schema of the first rules, which the validator reads by itself.

use super::{MAX_STATES, REGEX_STEP, Weight};

/// Estimates a pattern's states from its text. A matcher may be in every one of them at each byte,
/// and `{n,m}` copies them.
pub fn weigh(pattern: &str) -> Weight {
    let (mut outer, mut states, mut last) = (Vec::new(), 0_u64, 0_u64);
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        let mut atom = 1;
        match character {
            '\\' => {
                let takes_braces = matches!(characters.next(), Some('p' | 'P' | 'u'));
                if takes_braces && characters.as_str().starts_with('{') {
                    characters.find(|&it| it == '}');
                }
            }
            '[' => {
                while let Some(inner) = characters.next().filter(|&it| it != ']') {
                    if inner == '\\' {
                        characters.next();
                    }
                }
            }
            '(' => {
                outer.push(std::mem::take(&mut states));
                continue;
            }
            ')' => atom = std::mem::replace(&mut states, outer.pop().unwrap_or(0)),
            '{' => {
                let bounds: String = characters.by_ref().take_while(|&it| it != '}').collect();
                let most = bounds.split(',').filter_map(|it| it.trim().parse::<u32>().ok()).max();
                atom = last * u64::from(most.unwrap_or(1)) + bounds.len() as u64;
            }
            _ => {}
        }
        last = atom.min(2 * MAX_STATES);
        states = (states + last).min(2 * MAX_STATES);
    }
    let states = states + outer.iter().sum::<u64>();
    Weight { states, per_byte: states * REGEX_STEP }
}
