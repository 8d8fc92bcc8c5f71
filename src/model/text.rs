//! Other people's text, on its way in from files and on its way out to messages and terminals.

use encoding_rs::UTF_8;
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

pub const NOT_TEXT: &str = "is not text in UTF-8, or in UTF-16 with a byte-order mark; \
                            unpack the file, or save it as UTF-8";

/// Decodes a whole file. Broken text is refused, since a replacement would change its meaning.
pub fn decode_file(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let (text, _, is_broken) = UTF_8.decode(bytes);
    match text.find(|it| it == '\0' || (is_broken && it == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(format!("line {} {NOT_TEXT}", text[..at].split('\n').count())),
        None => Ok(text),
    }
}
