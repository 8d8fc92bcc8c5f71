//! Gives long numbers back the exponents that Postgres's jsonb spells out.

use super::metadata::canonical_number;

/// The same JSON, with an exponent in each number that JavaScript would write with one, if that
/// is shorter. No number's value changes.
pub fn with_exponents(json: &str) -> String {
    let (mut out, mut rest) = (String::new(), json);
    while let Some(start) = rest.find(|it: char| it == '"' || it.is_ascii_digit()) {
        let (before, from) = rest.split_at(start);
        let token;
        (token, rest) = from.split_at(token_length(from));
        let whole_digits = token.bytes().take_while(u8::is_ascii_digit).count();
        let is_long = whole_digits > 21 || token.starts_with("0.000000");
        let short = is_long.then(|| canonical_number(token)).filter(|it| it.len() < token.len());
        out.extend([before, short.as_deref().unwrap_or(token)]);
    }
    out + rest
}

/// The length of the string, or the number without its sign, that the text begins with.
fn token_length(text: &str) -> usize {
    let Some(string) = text.strip_prefix('"') else {
        let ends = |it: char| !it.is_ascii_digit() && !".eE+-".contains(it);
        return text.find(ends).unwrap_or(text.len());
    };
    let mut escaped = false;
    let end = string.bytes().position(|byte| {
        let ends = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        ends
    });
    end.map_or(text.len(), |at| at + 2)
}
