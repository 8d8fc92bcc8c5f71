//! Turns a schema's files into a validator, once they are known to be safe to run.

use super::cost::{self, CostModel, Subject};
use super::documents::{self, Document, Gathered, ReadFile};
use super::pattern::{self, Patterns};
use super::{Reading, Rules, SchemaFiles, formats, references, walk};
use crate::model::text::{clipped, quoted};
use jsonschema::{PatternOptions, PatternSyntax, ValidationError, Validator};
use jsonschema_graph::SchemaGraph;
use parking_lot::Mutex;
use serde_json::Value;
use std::{collections::BTreeSet, sync::Arc};

/// All that compiling a schema yields.
pub struct Built {
    pub validators: Validators,
    pub cost: CostModel,
    pub files: SchemaFiles,
    pub warnings: Vec<String>,
}

/// Where a schema's validator comes from. Nearly every schema has a single one for all values.
pub enum Validators {
    One(Arc<Validator>),
    /// For look-around in `patternProperties`, which takes a validator that lists the value's names.
    ByNames {
        recipe: Recipe,
        last: Mutex<(BTreeSet<String>, Arc<Validator>)>,
    },
}

/// All that a validator is made from.
pub struct Recipe {
    documents: Vec<Document>,
    patterns: Arc<Patterns>,
    reading: Reading,
}

pub fn build(path: &str, reading: Reading, read: &ReadFile) -> Result<Built, String> {
    let Gathered { documents, files, mut patterns } = documents::gather(path, reading.rules, read)?;
    let in_file = |why: String| format!("{path}: {}", clipped(&why, 600));
    let (cost, mut warnings) = examine(&documents, &mut patterns, reading).map_err(in_file)?;
    warnings.extend(patterns.warnings());
    let recipe = Recipe { documents, patterns: patterns.into(), reading };
    let validator = recipe.validator(&BTreeSet::new()).map_err(in_file)?;
    let validators = match recipe.patterns.lists_names() {
        true => Validators::ByNames { recipe, last: Mutex::new((BTreeSet::new(), validator)) },
        false => Validators::One(validator),
    };
    Ok(Built { validators, cost, files, warnings })
}

/// Refuses a schema that is invalid or too costly, and otherwise gives its cost model and warnings.
fn examine(
    documents: &[Document],
    patterns: &mut Patterns,
    reading: Reading,
) -> Result<(CostModel, Vec<String>), String> {
    let (root, registry) = (&documents[0], documents::index(documents)?);
    jsonschema::meta::validate(&root.contents)
        .map_err(|error| place_and_cause(&error, patterns))?;
    if let Some(stray) = references::find_stray(&registry, &root.address) {
        return Err(format!("$ref {} leads to something that is not a schema", quoted(&stray)));
    }
    let graph = registry.resolver(root.address.clone()).lookup("").and_then(SchemaGraph::build);
    let graph = graph.map_err(|error| error.to_string())?;
    let cost = CostModel::new(&graph, documents, reading.rules, |shown, subject| {
        match (reading.rules, subject) {
            (Rules::First, _) => Ok(pattern::first_rules::weigh(shown)),
            (_, Subject::Strings) => patterns.use_on_strings(shown),
            (_, Subject::Names) => patterns.use_on_names(shown),
        }
    });
    let cost = cost.map_err(|fault| match fault.place {
        Some(place) => format!("at {}: {}", quoted(&patterns.as_written(&place)), fault.cause),
        None => fault.cause,
    })?;
    Ok((cost, formats::warnings(&graph, reading.assert_formats)))
}

fn place_and_cause(error: &ValidationError<'_>, patterns: &Patterns) -> String {
    let place = patterns.as_written(error.instance_path().as_str());
    // The metaschemas say only that a wrong `type` meets none of their alternatives.
    let advice = match place.ends_with("/type") && error.kind().keyword() == "anyOf" {
        true => "; the types are array, boolean, integer, null, number, object and string",
        false => "",
    };
    format!("at {}: {error}{advice}", quoted(&place))
}

impl Recipe {
    /// A validator for the values whose members all have one of these names.
    fn validator(&self, names: &BTreeSet<String>) -> Result<Arc<Validator>, String> {
        let (mut documents, lists) = (self.documents.clone(), self.patterns.list(names));
        for document in documents.iter_mut().filter(|_| !lists.is_empty()) {
            walk::subschemas(&mut document.contents, (), &mut |schema, ()| {
                walk::rename_patterns(schema, |shown| lists.get(&shown).cloned().unwrap_or(shown));
            });
        }
        let (root, registry) = (&documents[0], documents::index(&documents)?);
        // This engine does not backtrack.
        let engine = PatternOptions::regex().size_limit(pattern::PROGRAM_BYTES);
        let options = jsonschema::options()
            .offline()
            .with_registry(&registry)
            .with_base_uri(root.address.as_str());
        let patterns = self.patterns.clone();
        let options = match self.reading.rules {
            Rules::First => options.with_pattern_options(engine),
            Rules::Second => options
                .with_pattern_options(engine.syntax(PatternSyntax::Engine))
                .with_keyword("pattern", move |_, shown, _| {
                    patterns.keyword(shown).map_err(ValidationError::schema)
                }),
        };
        let built = formats::configure(options, self.reading.assert_formats).build(&root.contents);
        built.map(Arc::new).map_err(|error| place_and_cause(&error, &self.patterns))
    }
}

impl Validators {
    /// The validator for `value`, if there is one that needs no making.
    pub fn ready(&self, value: &Value) -> Option<Arc<Validator>> {
        match self {
            Self::One(validator) => Some(validator.clone()),
            Self::ByNames { last, .. } => {
                let (names, last) = (names_in(value), last.lock());
                names.is_subset(&last.0).then(|| last.1.clone())
            }
        }
    }

    /// The validator for `value`, unless it is too costly to make.
    pub fn make(&self, value: &Value) -> Option<Arc<Validator>> {
        let (ready, names) = (self.ready(value), || names_in(value));
        let (None, Self::ByNames { recipe, last }) = (&ready, self) else { return ready };
        let names = names();
        if !cost::LIMIT.covers(recipe.patterns.cost_of_listing(&names)) {
            return None;
        }
        let validator = recipe.validator(&names).ok()?;
        *last.lock() = (names, validator.clone());
        Some(validator)
    }
}

fn names_in(value: &Value) -> BTreeSet<String> {
    let (mut names, mut pending) = (BTreeSet::new(), vec![value]);
    while let Some(value) = pending.pop() {
        pending.extend(value.as_array().into_iter().flatten());
        for (name, member) in value.as_object().into_iter().flatten() {
            names.insert(name.clone());
            pending.push(member);
        }
    }
    names
}
