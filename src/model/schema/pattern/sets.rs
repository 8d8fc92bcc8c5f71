//! Sets of characters, as JavaScript defines them.

use crate::model::text::quoted;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};

pub const TOO_COSTLY: &str = "its patterns are too costly; use fewer or smaller counted repeats";

/// How many more ranges of characters one schema's patterns may build. `\p{L}` alone has hundreds.
pub struct Allowance(u64);

impl Default for Allowance {
    fn default() -> Self {
        Self(500_000)
    }
}

impl Allowance {
    pub fn spend(&mut self, ranges: u64) -> Result<(), String> {
        self.0 = self.0.checked_sub(ranges).ok_or(TOO_COSTLY)?;
        Ok(())
    }
}

/// Surrogates are left out, since no text that is checked holds one.
pub fn of(ranges: &[(u32, u32)]) -> ClassUnicode {
    ClassUnicode::new(ranges.iter().filter_map(|&(low, high)| {
        let low = char::from_u32(low).unwrap_or('\u{e000}');
        let high = char::from_u32(high).unwrap_or('\u{d7ff}');
        (low <= high).then(|| ClassUnicodeRange::new(low, high))
    }))
}

fn between(ranges: &[(char, char)]) -> ClassUnicode {
    ClassUnicode::new(ranges.iter().map(|&(low, high)| ClassUnicodeRange::new(low, high)))
}

pub fn any() -> ClassUnicode {
    between(&[('\0', char::MAX)])
}

pub fn not(set: &ClassUnicode) -> ClassUnicode {
    let mut rest = any();
    rest.difference(set);
    rest
}

pub fn digits() -> ClassUnicode {
    between(&[('0', '9')])
}

pub fn word() -> ClassUnicode {
    between(&[('0', '9'), ('A', 'Z'), ('_', '_'), ('a', 'z')])
}

pub fn line_breaks() -> ClassUnicode {
    between(&[('\n', '\n'), ('\r', '\r'), ('\u{2028}', '\u{2029}')])
}

pub fn spaces() -> ClassUnicode {
    let single = " \u{a0}\u{1680}\u{202f}\u{205f}\u{3000}\u{feff}".chars().map(|it| (it, it));
    let runs = [('\t', '\r'), ('\u{2000}', '\u{200a}'), ('\u{2028}', '\u{2029}')];
    between(&single.chain(runs).collect::<Vec<_>>())
}

/// What `\p{name}` matches.
pub fn property(name: &str, allowance: &mut Allowance) -> Result<ClassUnicode, String> {
    let set = match regex_syntax::parse(&format!("\\p{{{name}}}")).map(|it| it.into_kind()) {
        Ok(HirKind::Class(Class::Unicode(set))) => set,
        Ok(HirKind::Literal(only)) => between(
            &String::from_utf8_lossy(&only.0).chars().map(|it| (it, it)).collect::<Vec<_>>(),
        ),
        _ => return Err(format!("{} is not a Unicode property", quoted(name))),
    };
    allowance.spend(set.ranges().len() as u64)?;
    Ok(set)
}

pub fn in_any_case(
    mut set: ClassUnicode,
    allowance: &mut Allowance,
) -> Result<ClassUnicode, String> {
    // Folding visits every character of the set.
    allowance.spend(set.iter().map(|range| range.len() as u64).sum::<u64>() / 32)?;
    set.case_fold_simple();
    allowance.spend(set.ranges().len() as u64)?;
    Ok(set)
}

pub fn contains(set: &ClassUnicode, character: char) -> bool {
    let at = set.ranges().partition_point(|range| range.end() < character);
    set.ranges().get(at).is_some_and(|range| range.start() <= character)
}
