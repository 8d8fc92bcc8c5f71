//! Bounds the work of a schema check before it starts, since the validator cannot be interrupted.
//!
//! A dry run walks the schema and the value together, taking every branch, and gives up when its
//! budget is spent. A unit is roughly a nanosecond of the validator's worst case.

use super::SchemaFiles;
use jsonschema_graph::{Keyword, Position, SchemaGraph};
use serde_json::Value;
use std::collections::{HashMap, HashSet};

pub const OUTSIDE_FOLDER: &str =
    "a $ref may name only the schema itself or a file inside the extension's folder";

const SUBSCHEMA: u64 = 1000;
const COMPARED_BYTE: u64 = 2;
const PATTERN_STATE_BYTE: u64 = 4;
const MAX_SUBSCHEMAS: usize = 10_000;
const MAX_PATTERN_STATES: u64 = 100_000;
/// Compiling and dropping a validator recurse along chains of subschemas.
const MAX_CHAIN: usize = 1000;

#[derive(Clone, Copy)]
pub struct Budget {
    units: u64,
    depth: usize,
}

/// Small enough for a request thread and a guest's stack.
pub const INLINE: Budget = Budget { units: 1000 * SUBSCHEMA, depth: 32 };
pub const LIMIT: Budget = Budget { units: 500_000 * SUBSCHEMA, depth: 1024 };
/// What one subschema may expand to without moving into the value.
const IN_PLACE: Budget = Budget { units: 20_000 * SUBSCHEMA, depth: 64 };

pub struct CostModel(Vec<Node>);

#[derive(Default)]
struct Node {
    fixed: u64,
    /// For each byte of a string, and of each member's name.
    string_byte: u64,
    name_byte: u64,
    /// `unevaluated…` keywords run their siblings again to learn what those covered.
    repeats_siblings: bool,
    in_place: Vec<usize>,
    members: HashMap<String, Vec<usize>>,
    other_members: Vec<usize>,
    any_member: Vec<usize>,
    names: Vec<usize>,
    items: HashMap<usize, Vec<usize>>,
    any_item: Vec<usize>,
}

impl CostModel {
    pub fn new(graph: &SchemaGraph<'_>, files: &SchemaFiles) -> Result<Self, String> {
        check_shape(graph, files)?;
        let mut nodes = Vec::new();
        for id in graph.nodes() {
            let mut node = Node::weigh(graph.node(id).contents());
            for edge in graph.edges(id) {
                node.repeats_siblings |= matches!(
                    edge.keyword,
                    Keyword::UnevaluatedProperties | Keyword::UnevaluatedItems
                );
                let list = match edge.position {
                    Position::Instance => &mut node.in_place,
                    Position::Member(name) => node.members.entry(name.to_owned()).or_default(),
                    Position::AnyMember if edge.keyword == Keyword::AdditionalProperties => {
                        &mut node.other_members
                    }
                    Position::AnyMember => &mut node.any_member,
                    Position::MemberName => &mut node.names,
                    Position::Item(at) => node.items.entry(at).or_default(),
                    Position::AnyItem => &mut node.any_item,
                };
                list.push(edge.target.index());
            }
            nodes.push(node);
        }
        let states: u64 = nodes.iter().map(|node| node.string_byte + node.name_byte).sum();
        if states / PATTERN_STATE_BYTE > MAX_PATTERN_STATES {
            return Err("its patterns are too costly; use fewer or smaller counted repeats".into());
        }
        let model = Self(nodes);
        let mut all = LIMIT.units;
        for id in graph.nodes() {
            let mut left = IN_PLACE.units;
            let walked = model.walk(id.index(), &Value::Null, &mut left, IN_PLACE.depth);
            all =
                walked.and_then(|()| all.checked_sub(IN_PLACE.units - left)).ok_or_else(|| {
                    let place = graph.node(id).pointer();
                    format!(
                        "at {place:?}: it refers to itself without end, or is too costly to check"
                    )
                })?;
        }
        Ok(model)
    }

    pub fn fits(&self, value: &Value, Budget { mut units, depth }: Budget) -> bool {
        self.walk(0, value, &mut units, depth).is_some()
    }

    fn walk(&self, node: usize, value: &Value, left: &mut u64, depth: usize) -> Option<()> {
        let (node, depth) = (&self.0[node], depth.checked_sub(1)?);
        let sized = match value {
            Value::String(text) => text.len() as u64 * (1 + node.string_byte),
            Value::Array(items) => items.len() as u64 * 50,
            Value::Object(members) => {
                members.keys().map(|name| 50 + name.len() as u64 * (1 + node.name_byte)).sum()
            }
            _ => 0,
        };
        *left = left.checked_sub(node.fixed + sized)?;
        let mut apply = |children: Option<&Vec<usize>>, value: &Value| {
            children.into_iter().flatten().try_for_each(|&it| self.walk(it, value, left, depth))
        };
        for _ in 0..=u8::from(node.repeats_siblings) {
            apply(Some(&node.in_place), value)?;
            for (name, member) in value.as_object().into_iter().flatten() {
                apply(node.members.get(name).or(Some(&node.other_members)), member)?;
                apply(Some(&node.any_member), member)?;
                if !node.names.is_empty() {
                    apply(Some(&node.names), &Value::from(name.as_str()))?;
                }
            }
            for (at, item) in value.as_array().into_iter().flatten().enumerate() {
                apply(node.items.get(&at), item)?;
                apply(Some(&node.any_item), item)?;
            }
        }
        Some(())
    }
}

impl Node {
    fn weigh(schema: &Value) -> Self {
        let compared = ["enum", "const", "required", "dependentRequired"].into_iter();
        let compared: usize =
            compared.filter_map(|it| schema.get(it)).map(|it| it.to_string().len()).sum();
        let name_patterns = schema["patternProperties"].as_object().into_iter().flatten();
        Self {
            fixed: SUBSCHEMA + compared as u64 * COMPARED_BYTE,
            string_byte: schema["pattern"].as_str().map_or(0, pattern_byte_cost),
            name_byte: name_patterns.map(|(pattern, _)| pattern_byte_cost(pattern)).sum(),
            ..Self::default()
        }
    }
}

/// A matcher may be in every state of the pattern at each byte, and `{n,m}` copies states.
fn pattern_byte_cost(pattern: &str) -> u64 {
    let (mut outer, mut states, mut last) = (Vec::new(), 0_u64, 0_u64);
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        let mut atom = 1;
        match character {
            '\\' => {
                let takes_braces = matches!(characters.next(), Some('p' | 'P' | 'u'));
                if takes_braces && characters.as_str().starts_with('{') {
                    characters.find(|&it| it == '}');
                }
            }
            '[' => {
                while let Some(inner) = characters.next().filter(|&it| it != ']') {
                    if inner == '\\' {
                        characters.next();
                    }
                }
            }
            '(' => {
                outer.push(std::mem::take(&mut states));
                continue;
            }
            ')' => atom = std::mem::replace(&mut states, outer.pop().unwrap_or(0)),
            '{' => {
                let bounds: String = characters.by_ref().take_while(|&it| it != '}').collect();
                let most = bounds.split(',').filter_map(|it| it.trim().parse::<u32>().ok()).max();
                atom = last * u64::from(most.unwrap_or(1)) + bounds.len() as u64;
            }
            _ => {}
        }
        last = atom.min(2 * MAX_PATTERN_STATES);
        states = (states + last).min(2 * MAX_PATTERN_STATES);
    }
    (states + outer.iter().sum::<u64>()) * PATTERN_STATE_BYTE
}

fn check_shape(graph: &SchemaGraph<'_>, files: &SchemaFiles) -> Result<(), String> {
    if graph.nodes().count() > MAX_SUBSCHEMAS {
        return Err(format!("it has more than {MAX_SUBSCHEMAS} subschemas"));
    }
    // The registry has the drafts' own schemas built in, so a `$ref` to one needs no retrieval.
    if graph.nodes().any(|id| graph.node(id).resource().as_str().contains("//json-schema.org/")) {
        return Err(OUTSIDE_FOLDER.into());
    }
    let mut anchors = HashSet::new();
    let mut documents = files.values().filter_map(|text| crate::model::tree::parse(text).ok());
    if !documents.all(|document| anchors_are_distinct(&document, &mut anchors)) {
        return Err("a dynamic anchor is declared twice; overriding one is not supported".into());
    }
    let components = graph.components();
    let mut order: Vec<_> = graph.nodes().collect();
    order.sort_by_key(|&id| components.of(id));
    let mut chain = HashMap::new();
    for id in order {
        let own = components.of(id);
        let reached = graph.edges(id).iter().map(|edge| components.of(edge.target));
        let below = reached.filter(|&it| it != own).filter_map(|it| chain.get(&it).copied()).max();
        let length = components.members(own).len() + below.unwrap_or(0);
        if length > MAX_CHAIN {
            return Err(format!("it chains more than {MAX_CHAIN} subschemas"));
        }
        let longest = chain.entry(own).or_insert(0);
        *longest = length.max(*longest);
    }
    Ok(())
}

/// With one declaration of each, a dynamic reference goes where the graph says it does.
fn anchors_are_distinct(value: &Value, seen: &mut HashSet<String>) -> bool {
    match value {
        Value::Object(members) => members.iter().all(|(name, member)| match name.as_str() {
            "$dynamicAnchor" | "$recursiveAnchor" if !member.is_object() => {
                seen.insert(member.to_string())
            }
            _ => anchors_are_distinct(member, seen),
        }),
        Value::Array(items) => items.iter().all(|item| anchors_are_distinct(item, seen)),
        _ => true,
    }
}
