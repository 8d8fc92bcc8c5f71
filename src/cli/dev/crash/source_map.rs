//! Source maps, which say where each piece of a JavaScript bundle was written.

use serde::Deserialize;
use std::{collections::HashMap, fs, path::Path};

const FOLDER: &str = "build";
const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/// Those in a project's `build/`, by the name of their bundle.
pub struct SourceMaps(HashMap<String, SourceMap>);

#[derive(Deserialize)]
struct SourceMap {
    sources: Vec<String>,
    mappings: String,
}

impl SourceMaps {
    /// A map that cannot be read is passed over.
    pub fn read(project: &Path) -> Self {
        let read = |entry: fs::DirEntry| {
            let bundle = entry.file_name().to_str()?.strip_suffix(".map")?.to_owned();
            Some((bundle, serde_json::from_slice(&fs::read(entry.path()).ok()?).ok()?))
        };
        let files = fs::read_dir(project.join(FOLDER)).into_iter().flatten().flatten();
        Self(files.filter_map(read).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The place as `file:line`, with the file's path from the project. All numbers count from 1.
    pub fn find(&self, bundle: &str, line: u32, column: u32) -> Option<String> {
        let map = self.0.get(bundle)?;
        let [source, line] = map.find(line.checked_sub(1)?, i64::from(column) - 1)?;
        let file = map.sources.get(usize::try_from(source).ok()?)?;
        let file = file.strip_prefix("../").map_or_else(|| format!("{FOLDER}/{file}"), Into::into);
        Some(format!("{file}:{}", line + 1))
    }
}

impl SourceMap {
    /// `mappings` has a group for each line of the bundle, and in it a segment for each piece: its
    /// column, then its source, line and column. Each number is the step from the segment before.
    fn find(&self, line: u32, column: i64) -> Option<[i64; 2]> {
        let (mut origin, mut found) = ([0; 2], None);
        for (number, group) in (0..=line).zip(self.mappings.split(';')) {
            let mut start = 0;
            for segment in group.split(',').filter(|it| !it.is_empty()) {
                let steps = decode(segment)?;
                start += steps.first()?;
                origin.iter_mut().zip(&steps[1..]).for_each(|(value, step)| *value += step);
                if number == line && (start <= column || found.is_none()) {
                    found = Some((steps.len() > 1).then_some(origin));
                }
            }
        }
        found?
    }
}

/// Numbers in base 64, five bits to a digit and the lowest first. A sixth bit says that more follow,
/// and a number's lowest bit is its sign.
fn decode(segment: &str) -> Option<Vec<i64>> {
    let (mut numbers, mut value, mut shift) = (Vec::new(), 0_u32, 0);
    for letter in segment.bytes() {
        let digit = DIGITS.iter().position(|it| *it == letter)? as u32;
        value |= (digit & 31).checked_shl(shift)?;
        shift += 5;
        if digit & 32 == 0 {
            numbers.push(i64::from(value >> 1) * if value & 1 == 1 { -1 } else { 1 });
            (value, shift) = (0, 0);
        }
    }
    Some(numbers)
}
