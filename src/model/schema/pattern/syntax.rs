//! Reads a pattern as JavaScript does.
//!
//! Schemas are written for both of JavaScript's modes. So text is matched by code point and `\p{…}`
//! works, as under the `u` flag, and what only the older mode allows, such as `[\w-.]`, works too.

use super::node::Node;
use super::sets::{self, Allowance};
use regex_syntax::hir::ClassUnicode;

const MAX_NESTING: usize = 100;
const BACK_REFERENCE: &str = "back-references are not supported";

pub struct Parsed {
    pub node: Node,
    /// A letter whose backslash does nothing in JavaScript, as in the `\A` of other languages.
    pub idle_escape: Option<char>,
}

pub fn parse(pattern: &str, allowance: &mut Allowance) -> Result<Parsed, String> {
    let mut parser = Parser {
        rest: pattern,
        allowance,
        flags: Flags::default(),
        groups: 0,
        lowest_number: u32::MAX,
        idle_escape: None,
    };
    let node = parser.alternatives(0)?;
    if !parser.rest.is_empty() {
        return Err("a ) closes no group".into());
    }
    if parser.lowest_number <= parser.groups {
        return Err(BACK_REFERENCE.into());
    }
    Ok(Parsed { node, idle_escape: parser.idle_escape })
}

/// JavaScript's `i`, `m` and `s`.
#[derive(Clone, Copy, Default)]
struct Flags {
    ignore_case: bool,
    multiline: bool,
    dot_all: bool,
}

/// What an escape or a member of a class stands for. A code may be half of a surrogate pair.
enum Item {
    Code(u32),
    Set(ClassUnicode),
}

/// A recursive-descent parser. `rest` is the part of the pattern that it has not read.
struct Parser<'a> {
    rest: &'a str,
    allowance: &'a mut Allowance,
    flags: Flags,
    groups: u32,
    /// `\2` is a back-reference if the whole pattern has two groups, and an octal escape if not.
    lowest_number: u32,
    idle_escape: Option<char>,
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|it| !wanted(it)).unwrap_or(self.rest.len());
        let taken;
        (taken, self.rest) = self.rest.split_at(end);
        taken
    }

    /// Moves on only if `read` finds what it looks for.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.rest;
        let found = read(self);
        if found.is_none() {
            self.rest = start;
        }
        found
    }

    fn alternatives(&mut self, depth: usize) -> Result<Node, String> {
        if depth > MAX_NESTING {
            return Err(format!("groups are nested more than {MAX_NESTING} deep"));
        }
        let (mut branches, mut terms) = (Vec::new(), Vec::new());
        while !self.rest.is_empty() && !self.rest.starts_with(')') {
            if self.eat("|") {
                branches.push(Node::Sequence(std::mem::take(&mut terms)));
            } else {
                terms.push(self.term(depth)?);
            }
        }
        branches.push(Node::Sequence(terms));
        Ok(Node::Either(branches))
    }

    fn term(&mut self, depth: usize) -> Result<Node, String> {
        if self.bounds().is_some() {
            return Err("a repeat has nothing to repeat".into());
        }
        if let Some(assertion) = self.assertion() {
            return Ok(assertion);
        }
        let atom = if self.eat("(") { self.group(depth)? } else { self.one_character()? };
        let Some((least, most)) = self.bounds() else { return Ok(atom) };
        if most.is_some_and(|most| most < least) {
            return Err("the numbers of a repeat are out of order".into());
        }
        // A lazy repeat changes which match is found, but not whether there is one.
        self.eat("?");
        Ok(Node::Repeat { body: atom.into(), least, most })
    }

    fn bounds(&mut self) -> Option<(u32, Option<u32>)> {
        self.attempt(|this| match this.next()? {
            '*' => Some((0, None)),
            '+' => Some((1, None)),
            '?' => Some((0, Some(1))),
            '{' => {
                let least = this.number()?;
                let most = if this.eat(",") { this.number() } else { Some(least) };
                this.eat("}").then_some((least, most))
            }
            _ => None,
        })
    }

    fn number(&mut self) -> Option<u32> {
        let digits = self.take_while(|it| it.is_ascii_digit());
        (!digits.is_empty()).then(|| digits.parse().unwrap_or(u32::MAX))
    }

    fn assertion(&mut self) -> Option<Node> {
        self.attempt(|this| match this.next()? {
            '^' if this.flags.multiline => Some(Node::line_edge(true)),
            '$' if this.flags.multiline => Some(Node::line_edge(false)),
            '^' => Some(Node::Start),
            '$' => Some(Node::End),
            '\\' if this.eat("b") => Some(Node::word_boundary(true)),
            '\\' if this.eat("B") => Some(Node::word_boundary(false)),
            _ => None,
        })
    }

    fn group(&mut self, depth: usize) -> Result<Node, String> {
        let outer = self.flags;
        let look = ["?=", "?!", "?<=", "?<!"].into_iter().find(|opening| self.eat(opening));
        if look.is_none() {
            // `(?P<name>…)` and a bare `(?i)` are errors in JavaScript, but pydantic passes them on.
            if self.eat("?<") || self.eat("?P<") {
                let name = self.take_while(|it| it.is_alphanumeric() || "_$".contains(it));
                if name.is_empty() || !self.eat(">") {
                    return Err("a group's name is not valid".into());
                }
                self.groups += 1;
            } else if self.eat("?") {
                self.set_flags();
                if self.eat(")") {
                    return Ok(Node::Sequence(Vec::new()));
                }
                if !self.eat(":") {
                    return Err("(? begins no group that JavaScript has".into());
                }
            } else {
                self.groups += 1;
            }
        }
        let body = self.alternatives(depth + 1)?;
        self.flags = outer;
        if !self.eat(")") {
            return Err("a group is not closed".into());
        }
        Ok(match look {
            Some(opening) => Node::look(body, opening.contains('<'), opening.contains('!')),
            None => body,
        })
    }

    fn set_flags(&mut self) {
        let mut on = true;
        for flag in self.take_while(|it| "imsu-".contains(it)).chars() {
            match flag {
                'i' => self.flags.ignore_case = on,
                'm' => self.flags.multiline = on,
                's' => self.flags.dot_all = on,
                '-' => on = false,
                _ => {}
            }
        }
    }

    fn one_character(&mut self) -> Result<Node, String> {
        let set = if self.eat(".") {
            if self.flags.dot_all { sets::any() } else { sets::not(&sets::line_breaks()) }
        } else if self.eat("[") {
            self.class()?
        } else {
            match self.item(false)? {
                Item::Code(code) => self.spelled_out(&[(code, code)])?,
                Item::Set(set) => set,
            }
        };
        Ok(Node::Set(set.into()))
    }

    fn spelled_out(&mut self, ranges: &[(u32, u32)]) -> Result<ClassUnicode, String> {
        let set = sets::of(ranges);
        if self.flags.ignore_case { sets::in_any_case(set, self.allowance) } else { Ok(set) }
    }

    fn class(&mut self) -> Result<ClassUnicode, String> {
        let negated = self.eat("^");
        let (mut ranges, mut named) = (Vec::new(), Vec::new());
        while !self.eat("]") {
            let first = self.item(true)?;
            let items = match !self.rest.starts_with("-]") && self.eat("-") {
                false => vec![first],
                true => match (first, self.item(true)?) {
                    (Item::Code(low), Item::Code(high)) if low <= high => {
                        ranges.push((low, high));
                        continue;
                    }
                    (Item::Code(_), Item::Code(_)) => return Err("a range is out of order".into()),
                    // Beside a set such as `\w`, a hyphen is itself.
                    (first, last) => vec![first, Item::Code('-'.into()), last],
                },
            };
            for item in items {
                match item {
                    Item::Code(code) => ranges.push((code, code)),
                    Item::Set(set) => named.extend_from_slice(set.ranges()),
                }
            }
        }
        let mut set = self.spelled_out(&ranges)?;
        set.union(&ClassUnicode::new(named));
        Ok(if negated { sets::not(&set) } else { set })
    }

    fn item(&mut self, in_class: bool) -> Result<Item, String> {
        match self.next().ok_or("a [ is not closed")? {
            '\\' => self.escape(in_class),
            character => Ok(Item::Code(character.into())),
        }
    }

    fn escape(&mut self, in_class: bool) -> Result<Item, String> {
        let start = self.rest;
        if !in_class && !start.starts_with('0') {
            self.lowest_number = self.lowest_number.min(self.number().unwrap_or(u32::MAX));
            self.rest = start;
        }
        let letter = self.next().ok_or("it ends with a backslash")?;
        let set = match letter.to_ascii_lowercase() {
            'd' => Some(sets::digits()),
            's' => Some(sets::spaces()),
            'w' => Some(sets::word()),
            'p' if self.eat("{") => Some(self.property()?),
            _ => None,
        };
        if let Some(set) = set {
            return Ok(Item::Set(if letter.is_uppercase() { sets::not(&set) } else { set }));
        }
        let code = match letter {
            'b' => Some(8),
            't' => Some(9),
            'n' => Some(10),
            'v' => Some(11),
            'f' => Some(12),
            'r' => Some(13),
            'x' => self.digits(2, 16),
            'u' => self.code_point(),
            'c' => self.control(in_class).or_else(|| {
                self.rest = start;
                Some('\\'.into())
            }),
            'k' if !in_class && self.rest.starts_with('<') => return Err(BACK_REFERENCE.into()),
            '0'..='7' => {
                self.rest = start;
                let longest = if letter <= '3' { 3 } else { 2 };
                (1..=longest).rev().find_map(|count| self.digits(count, 8))
            }
            _ => None,
        };
        if code.is_none() && letter.is_ascii_alphabetic() {
            self.idle_escape = Some(letter);
        }
        Ok(Item::Code(code.unwrap_or(letter.into())))
    }

    fn property(&mut self) -> Result<ClassUnicode, String> {
        let name = self.take_while(|it| it.is_ascii_alphanumeric() || "_=".contains(it));
        if !self.eat("}") {
            return Err("a \\p{ is not closed after its name".into());
        }
        sets::property(name, self.allowance)
    }

    fn control(&mut self, in_class: bool) -> Option<u32> {
        let fits = |it: &char| {
            it.is_ascii_alphabetic() || (in_class && (it.is_ascii_digit() || *it == '_'))
        };
        self.attempt(|this| this.next().filter(fits)).map(|letter| u32::from(letter) % 32)
    }

    fn digits(&mut self, count: usize, radix: u32) -> Option<u32> {
        self.attempt(|this| {
            (0..count).try_fold(0, |sum, _| Some(sum * radix + this.next()?.to_digit(radix)?))
        })
    }

    fn code_point(&mut self) -> Option<u32> {
        let braced = self.attempt(|this| {
            let digits = this.eat("{").then(|| this.take_while(|it| it.is_ascii_hexdigit()))?;
            let code = u32::from_str_radix(digits, 16).ok()?;
            (this.eat("}") && code <= char::MAX.into()).then_some(code)
        });
        braced.or_else(|| {
            let first = self.digits(4, 16)?;
            let pair = self.attempt(|this| {
                let second = this.eat("\\u").then(|| this.digits(4, 16))??;
                let joined = char::decode_utf16([first as u16, second as u16]).next()?.ok()?;
                (joined.len_utf16() == 2).then_some(joined.into())
            });
            pair.or(Some(first))
        })
    }
}
