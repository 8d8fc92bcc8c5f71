//! Sizes as people write them.

use crate::model::text::quoted;

/// Reads a number of bytes, such as `4096`, `64MB` or `1.5GiB`. An MB is 1,000,000 bytes.
pub fn parse(text: &str) -> Result<i64, String> {
    let refuse = || format!("{} is not a size such as 4096, 64MB or 1.5GiB", quoted(text));
    // A fraction of a byte can only be a unit that was forgotten.
    if !text.contains(|it: char| it.is_ascii_alphabetic()) {
        return text.trim().parse().ok().filter(|bytes| *bytes >= 0).ok_or_else(refuse);
    }
    let bytes = parse_size::parse_size(text.trim()).map_err(|_| refuse())?;
    bytes.try_into().map_err(|_| format!("{} is too large", quoted(text)))
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn units_are_decimal_or_binary() {
        let sizes = [
            ("0", 0),
            ("4096", 4096),
            ("9223372036854775807", i64::MAX),
            ("12B", 12),
            ("64MB", 64_000_000),
            ("64 mib", 64 << 20),
            ("1.5GiB", 3 << 29),
            ("0.5k", 500),
        ];
        for (text, bytes) in sizes {
            assert_eq!(parse(text), Ok(bytes), "{text}");
        }
        for text in ["", "MB", "1.5", "-1", "-1MB", "1,5GB", "12 parsecs", "8EiB", "99EiB"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
