//! Source maps, which say where each piece of a JavaScript bundle was written.

use oxc_sourcemap::SourceMap;
use std::{collections::HashMap, fs, path::Path};

const FOLDER: &str = "build";

/// Those in a project's `build/`, by the name of their bundle.
pub struct SourceMaps(HashMap<String, SourceMap<'static>>);

impl SourceMaps {
    /// A map that cannot be read is passed over.
    pub fn read(project: &Path) -> Self {
        let read = |entry: fs::DirEntry| {
            let bundle = entry.file_name().to_str()?.strip_suffix(".map")?.to_owned();
            let text = fs::read_to_string(entry.path()).ok()?;
            Some((bundle, SourceMap::from_json_string(&text).ok()?.into_owned()))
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
        let (line, column) = (line.checked_sub(1)?, column.saturating_sub(1));
        let token = map.lookup_token_approx(&map.generate_lookup_table(), line, column)?;
        let file = map.get_source(token.get_source_id()?)?;
        let file = file.strip_prefix("../").map_or_else(|| format!("{FOLDER}/{file}"), Into::into);
        Some(format!("{file}:{}", token.get_src_line() + 1))
    }
}
