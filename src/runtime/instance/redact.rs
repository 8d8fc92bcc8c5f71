//! Hides secrets in what a guest has printed.
//!
//! The search is for runs of a secret's bytes, not for the whole. So it also finds one that is
//! shortened, wrapped or partly escaped, and its cost is linear in the secrets and the text.

use crate::model::values::json::unescape;
use base64::{Engine, engine::general_purpose::STANDARD};
use regex::Regex;
use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

const MARK: &str = "***";
const WITHHELD: &str = "*** (withheld: the guest handled too many secrets to look for)";
/// Longer than what secrets commonly share with other text, such as `https://`.
const RUN_BYTES: usize = 12;
/// A shorter secret is hidden only where it is a word of its own, or `1` would garble every number.
const SHORT_BYTES: usize = 4;
/// Enough for the strings in a JSON document that is stored as a string of base64.
const NESTING: usize = 3;

/// A string or a number in JSON text, or a member's name with its colon.
static SCALAR: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#""(?:[^"\\]|\\.)*"(?:\s*:)?|-?[0-9][0-9.eE+-]*"#).expect("the pattern is wrong")
});

/// Text that a guest had a hand in.
#[derive(Default)]
pub struct Printed {
    pub text: String,
    /// Where the host has cut it short, which may be within a secret.
    pub cut_at: Option<usize>,
}

/// Puts a mark in place of each of `secrets`, which are JSON. `None` stands for too many to know.
pub fn redact<const N: usize>(
    printed: [Printed; N],
    secrets: Option<HashSet<String>>,
) -> [String; N] {
    let Some(secrets) = secrets else {
        return printed.map(|it| if it.text.is_empty() { it.text } else { WITHHELD.into() });
    };
    let joined = printed.each_ref().map(|it| it.text.as_str()).join("\n");
    let mut search = Search::new(joined.as_bytes());
    secrets.iter().for_each(|json| search.stored(json));
    let mut rest = &mut search.hidden[..];
    printed.map(|Printed { text, cut_at }| {
        let hidden = rest.split_off_mut(..=text.len()).unwrap_or_default();
        if let Some(end) = cut_at {
            hidden[end.saturating_sub(RUN_BYTES - 1)..end].fill(true);
        }
        with_marks(&text, hidden)
    })
}

fn with_marks(text: &str, hidden: &[bool]) -> String {
    let (mut shown, mut was_hidden) = (String::new(), false);
    for (at, character) in text.char_indices() {
        let is_hidden = hidden[at..at + character.len_utf8()].contains(&true);
        match (is_hidden, was_hidden) {
            (false, _) => shown.push(character),
            (true, false) => shown.push_str(MARK),
            (true, true) => {}
        }
        was_hidden = is_hidden;
    }
    shown
}

/// Marks the bytes of one text that belong to a secret.
struct Search<'a> {
    text: &'a [u8],
    /// For each length that has been asked for, where each run of that length is in the text.
    runs: HashMap<usize, HashMap<&'a [u8], Vec<usize>>>,
    /// One for each byte, and one for the separator that the last text lacks.
    hidden: Vec<bool>,
}

impl<'a> Search<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self { text, runs: HashMap::new(), hidden: vec![false; text.len() + 1] }
    }

    /// A record's value, which a guest gets as JSON or as bytes, depending on its interface.
    fn stored(&mut self, json: &str) {
        let bytes = if json.starts_with('"') { unescape(json) } else { json.into() };
        if ["true", "false", "null", "{}", "[]"].contains(&json) {
            return;
        }
        self.value(&bytes, NESTING);
        let forms = [STANDARD.decode(&bytes).unwrap_or_default(), bytes];
        for bytes in forms.iter().filter(|it| it.len() >= SHORT_BYTES) {
            // As Rust prints bytes.
            self.spelling(format!("{bytes:?}").trim_matches(['[', ']']));
        }
    }

    /// Bytes as text and within a JSON string, and then the values that they hold in turn.
    fn value(&mut self, bytes: &[u8], nesting: usize) {
        let text = String::from_utf8_lossy(bytes);
        let (text, escaped) = (text.trim(), serde_json::Value::from(text.trim()).to_string());
        self.spelling(text);
        if escaped.len() > text.len() + 2 {
            self.spelling(&escaped[1..escaped.len() - 1]);
        }
        let Some(nesting) = nesting.checked_sub(1) else { return };
        if text.starts_with(['{', '[', '"']) {
            for scalar in SCALAR.find_iter(text).map(|it| it.as_str()) {
                if scalar.ends_with('"') {
                    self.value(&unescape(scalar), nesting);
                } else if !scalar.ends_with(':') {
                    self.spelling(scalar);
                }
            }
        } else if let Ok(decoded) = STANDARD.decode(text) {
            self.value(&decoded, nesting);
        }
    }

    fn spelling(&mut self, secret: &str) {
        let (text, length) = (self.text, secret.len().min(RUN_BYTES));
        if length == 0 {
            return;
        }
        let is_in_word = |at: usize| text.get(at).is_some_and(u8::is_ascii_alphanumeric);
        let runs = self.runs.entry(length).or_insert_with(|| {
            let mut runs = HashMap::<_, Vec<_>>::new();
            for (at, run) in text.windows(length).enumerate() {
                if length >= SHORT_BYTES
                    || !(is_in_word(at.wrapping_sub(1)) || is_in_word(at + length))
                {
                    runs.entry(run).or_default().push(at);
                }
            }
            runs
        });
        for at in secret.as_bytes().windows(length).filter_map(|run| runs.remove(run)).flatten() {
            self.hidden[at..at + length].fill(true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn redacted(text: &str, cut_at: Option<usize>, secrets: &[&str]) -> String {
        let secrets = secrets.iter().map(|it| it.to_string()).collect();
        let [_, shown] =
            redact([Printed::default(), Printed { text: text.into(), cut_at }], Some(secrets));
        shown
    }

    #[test]
    fn a_secret_is_hidden_where_it_overlaps_is_shortened_or_is_cut() {
        assert_eq!(
            redacted("<abcdef> abc", None, &[r#""abcd""#, r#""cdef""#, r#""""#]),
            "<***> abc"
        );
        let long = [r#""sk-live-7Qx9-marmalade""#];
        assert_eq!(redacted("sk-live-7Qx9-m… sk-live", None, &long), "***… sk-live");
        assert_eq!(redacted("the key is: sk-live-7Qx", Some(23), &long), "the key is: ***");
    }

    #[test]
    fn a_short_secret_is_hidden_only_as_a_word() {
        let secret = [r#"{"cvv":123,"on":true}"#];
        assert_eq!(redacted("cvv=123 41234 true", None, &secret), "cvv=*** 41234 true");
    }
}
