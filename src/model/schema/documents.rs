//! Gathers a schema and the files that it refers to.

use super::locate::{self, OUTSIDE_FOLDER};
use super::{Rules, SchemaFiles, drafts, pattern::Patterns, respell::respell};
use crate::model::{input::tree, limits, text::quoted};
use jsonschema::{Draft, ReferencingError, Registry, Retrieve, Uri, uri};
use parking_lot::Mutex;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::{error::Error, sync::Arc};

const MAX_DOCUMENTS: usize = 256;
/// The search also opens files that turn out not to be meant. Each try counts as some bytes read.
const MAX_SEARCH_BYTES: usize = 64 * limits::MIB;
const BYTES_PER_TRY: usize = 16 * limits::KIB;

/// Gives the text at a path in the extension's folder, or says why it cannot.
pub type ReadFile = dyn Fn(&str) -> Result<String, String> + Send;

/// One file, as the validator is given it.
#[derive(Clone)]
pub struct Document {
    pub path: String,
    /// What a `$ref` called it.
    pub address: Uri<String>,
    /// What its own `$ref`s are relative to: its `$id`, or else its address.
    base: Uri<String>,
    pub draft: Draft,
    pub contents: Value,
}

/// A schema with every file that it refers to, both parsed and as the text that is stored.
pub struct Gathered {
    /// The schema itself is the first.
    pub documents: Vec<Document>,
    pub files: SchemaFiles,
    pub patterns: Patterns,
}

pub fn gather(path: &str, rules: Rules, read: &ReadFile) -> Result<Gathered, String> {
    let found = Gathered {
        documents: Vec::new(),
        files: SchemaFiles::new(),
        patterns: Patterns::default(),
    };
    let mut search =
        Search { read, rules, found, bytes: 0, searched: 0, inherited: Draft::Draft202012 };
    let root = search.load(path)?;
    search.inherited = search.inherited.detect(&root);
    if search.inherited == Draft::Unknown {
        return Err(format!("{path}: $schema names no known draft (4, 6, 7, 2019-09 or 2020-12)"));
    }
    search.add(path, locate::uri_of(path)?, root)?;
    // In rounds and in order, so that the stored files are found again just as they were at install.
    loop {
        let wanted = Wanted::default();
        let prepared = registry(&search.found.documents, wanted.clone()).map(drop);
        let (wanted, known) = (std::mem::take(&mut *wanted.0.lock()), search.found.documents.len());
        let mut missing = BTreeMap::new();
        for address in wanted {
            if let Err(why) = search.find(&address)? {
                missing.insert(address, why);
            }
        }
        // One that is missing may yet be declared inside a file that this round added.
        if search.found.documents.len() == known {
            let complete = match missing.is_empty() {
                true => prepared,
                false => registry(&search.found.documents, Missing(missing)).map(drop),
            };
            return complete.map(|()| search.found).map_err(|why| format!("{path}: {why}"));
        }
    }
}

/// The documents, and those of the standard metaschemas that they name.
pub fn index(documents: &[Document]) -> Result<Registry<'_>, String> {
    registry(documents, Missing(BTreeMap::new()))
}

fn registry(documents: &[Document], rest: impl Retrieve + 'static) -> Result<Registry<'_>, String> {
    let resources = documents
        .iter()
        .map(|it| (it.address.as_str(), it.draft.create_resource_ref(&it.contents)));
    let registry = Registry::new().retriever(rest).extend(resources);
    registry.and_then(|it| it.prepare()).map_err(|error| match error {
        ReferencingError::Unretrievable { uri, source } if locate::is_in_folder(&uri) => {
            source.to_string()
        }
        ReferencingError::Unretrievable { uri, source } => {
            format!("cannot find {}: {source}", quoted(&uri))
        }
        other => other.to_string(),
    })
}

/// Notes each document that the registry lacks, and lets it go on.
#[derive(Clone, Default)]
struct Wanted(Arc<Mutex<BTreeSet<Uri<String>>>>);

impl Retrieve for Wanted {
    fn retrieve(&self, address: &Uri<String>) -> Result<Value, Box<dyn Error + Send + Sync>> {
        self.0.lock().insert(address.clone());
        Ok(true.into())
    }
}

/// Says why a document cannot be had.
struct Missing(BTreeMap<Uri<String>, String>);

impl Retrieve for Missing {
    fn retrieve(&self, address: &Uri<String>) -> Result<Value, Box<dyn Error + Send + Sync>> {
        Err(self.0.get(address).map_or(OUTSIDE_FOLDER, String::as_str).into())
    }
}

/// The state of [`gather`]: what it has found, and how much of its limits it has used.
struct Search<'a> {
    read: &'a ReadFile,
    rules: Rules,
    found: Gathered,
    bytes: usize,
    searched: usize,
    /// The draft of a file that names none.
    inherited: Draft,
}

impl Search<'_> {
    fn load(&mut self, path: &str) -> Result<Value, String> {
        self.searched += BYTES_PER_TRY;
        let text = (self.read)(path).map_err(|why| format!("{path}: {why}"))?;
        self.searched += text.len();
        tree::parse(&text).map_err(|why| match tree::likely_slip(&text, &why) {
            Some(slip) => format!("{path}: {why}; {slip}"),
            None => format!("{path}: {why}"),
        })
    }

    /// Adds the file that `address` means. The inner error says why there is none.
    fn find(&mut self, address: &Uri<String>) -> Result<Result<(), String>, String> {
        let known = &self.found.documents;
        if known.iter().any(|document| document.base == *address) {
            return Ok(Ok(()));
        }
        self.searched += BYTES_PER_TRY;
        if self.searched > MAX_SEARCH_BYTES {
            return Err(format!(
                "{}: it refers to too many files; {OUTSIDE_FOLDER}",
                known[0].path
            ));
        }
        let mut certain: Vec<_> = locate::path_of(address).into_iter().collect();
        if certain.is_empty() {
            certain.extend(
                known.iter().filter_map(|it| locate::by_position(address, &it.base, &it.path)),
            );
        }
        certain.dedup();
        let guessed = known.iter().flat_map(|it| locate::by_name(address, &it.path));
        let guessed: BTreeSet<_> = guessed.collect();
        let mut first_fault = None;
        for path in certain {
            match self.load(&path) {
                Ok(contents) => return self.add(&path, address.clone(), contents).map(Ok),
                Err(why) => first_fault = first_fault.or(Some(why)),
            }
        }
        for path in guessed {
            let Ok(contents) = self.load(&path) else { continue };
            let id = id_of(&contents, self.inherited.detect(&contents), &locate::uri_of(&path)?);
            if id.as_ref() == Some(address) {
                return self.add(&path, address.clone(), contents).map(Ok);
            }
        }
        Ok(Err(match first_fault {
            Some(why) if locate::is_in_folder(address.as_str()) => why,
            Some(why) => format!("{why}; {OUTSIDE_FOLDER}"),
            None => OUTSIDE_FOLDER.into(),
        }))
    }

    fn add(&mut self, path: &str, address: Uri<String>, mut contents: Value) -> Result<(), String> {
        let (text, limit) = (contents.to_string(), limits::SCHEMA_BYTES);
        let current = self.rules != Rules::First;
        let Gathered { documents, files, patterns } = &mut self.found;
        // A file that is reached under two names is held twice.
        if current || !files.contains_key(path) {
            self.bytes += text.len();
        }
        if self.bytes > limit {
            return Err(format!("{path}: a schema and its files may total {limit} bytes"));
        }
        files.insert(path.to_owned(), text);
        let mut draft = self.inherited.detect(&contents);
        if current {
            if documents.len() == MAX_DOCUMENTS {
                return Err(format!("{path}: a schema may have {MAX_DOCUMENTS} files"));
            }
            if draft == Draft::Draft202012
                && contents.get("$schema").is_none()
                && let Some(older) = drafts::older_than_default(&mut contents)
                && let Some(members) = contents.as_object_mut()
            {
                members.insert("$schema".into(), drafts::metaschema(older).into());
                draft = older;
            }
            respell(&mut contents, draft, &locate::uri_of(path)?, patterns);
        }
        let base = id_of(&contents, draft, &address).unwrap_or_else(|| address.clone());
        let twin = documents.iter().find(|it| current && it.base == base && it.path != path);
        if let Some(twin) = twin {
            let id = quoted(base.as_str());
            return Err(format!("{path}: its $id {id} is also that of {}", twin.path));
        }
        documents.push(Document { path: path.into(), address, base, draft, contents });
        Ok(())
    }
}

fn id_of(contents: &Value, draft: Draft, address: &Uri<String>) -> Option<Uri<String>> {
    uri::resolve_against(&address.borrow(), draft.create_resource_ref(contents).id()?).ok()
}
