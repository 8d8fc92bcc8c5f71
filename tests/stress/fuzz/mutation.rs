//! Small random changes to an input that is sound.

use crate::support::*;
use fastrand::Rng;

const FRAGMENTS: [&str; 24] = [
    "{",
    "}",
    "[",
    "]",
    "\"",
    ",",
    ":",
    "\\",
    " ",
    "\n",
    "null",
    "-",
    "0",
    "1e999",
    "18446744073709551616",
    "\\u0000",
    "\\ud800",
    "é",
    "\u{feff}",
    "\0",
    "../",
    "{}",
    "[]",
    "\"\"",
];

pub fn mutate(random: &mut Rng, original: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..3) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..6));
        let replacement = match random.u8(..6) {
            0 => Vec::new(),
            1 => vec![random.u8(..)],
            2 => bytes[start..end].repeat(random.usize(2..80)),
            3 => vec![random.alphanumeric() as u8; end - start],
            _ => FRAGMENTS[random.usize(..FRAGMENTS.len())].into(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

pub fn mutate_text(random: &mut Rng, original: &str) -> String {
    String::from_utf8_lossy(&mutate(random, original.as_bytes())).into_owned()
}

/// Puts another value at some place in a document, which reaches deeper than broken syntax does.
fn mutate_tree(random: &mut Rng, value: &mut Value) {
    let children: Vec<&mut Value> = match value {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(members) => members.values_mut().collect(),
        _ => Vec::new(),
    };
    if random.u8(..8) > 0
        && let Some(child) = random.choice(children)
    {
        return mutate_tree(random, child);
    }
    let odd = [
        json!(null),
        json!(-1),
        json!(u64::MAX),
        json!(i64::MAX),
        json!(""),
        json!("\0"),
        json!("#"),
        json!([]),
        json!({}),
        json!(true),
        json!("9999-12-30T00:00:00Z"),
    ];
    *value = random.choice(odd).unwrap();
}

pub fn mutate_document(random: &mut Rng, text: &str) -> Vec<u8> {
    if random.bool() {
        return mutate(random, text.as_bytes());
    }
    let mut tree = serde_json::from_str(text).unwrap();
    mutate_tree(random, &mut tree);
    tree.to_string().into()
}
