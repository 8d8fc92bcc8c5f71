//! Other people's text, on its way in from files and on its way out to messages and terminals.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::borrow::Cow;

/// The first `chars` characters, with an ellipsis if there were more.
pub fn clipped(text: &str, chars: usize) -> Cow<'_, str> {
    match text.char_indices().nth(chars) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// Untrusted text for a message: short, in quotes, with control characters escaped.
pub fn quoted(text: &str) -> String {
    format!("{:?}", clipped(&without_password(text), super::limits::KEY_CHARS))
}

/// The text, or only the scheme of a URL that may hold a password. Where that ends cannot be told
/// if it is not percent-encoded.
pub fn without_password(text: &str) -> Cow<'_, str> {
    let has_password = |rest: &str| {
        rest.contains("password=") || rest.split_once(':').is_some_and(|it| it.1.contains('@'))
    };
    match text.split_once("://") {
        Some((scheme, rest)) if has_password(rest) => format!("{scheme}://…").into(),
        _ => text.into(),
    }
}

/// Escapes what a terminal would act on, as JSON does. Line feeds and tabs stay.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        // Unicode's bidirectional controls, and its separators of lines and paragraphs.
        let reorders = matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        );
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            shown.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            shown.push(character);
        }
    }
    shown
}

/// The encoding of a JSON file, and the length of its byte-order mark.
///
/// JSON starts with an ASCII character, so a zero byte shows UTF-16 even without a mark.
pub fn sniff_encoding(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// Decodes a whole JSON file. Broken text is refused, since a replacement would change its meaning.
pub fn decode_file(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let (encoding, mark) = sniff_encoding(bytes);
    let bytes = &bytes[mark..];
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(|| {
        let (lossy, _) = encoding.decode_without_bom_handling(bytes);
        let before = lossy.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        format!("line {line} is not valid {}; save the file as UTF-8", encoding.name())
    })
}
