//! Bounds the work of a schema check before it starts, since the validator cannot be interrupted.
//!
//! A dry run walks the schema and the value together, taking every branch, and gives up when its
//! budget is spent. A unit is roughly a nanosecond of the validator's worst case.

use super::pattern::{self, Weight};
use super::{Rules, documents::Document, drafts};
use jsonschema::Draft;
use jsonschema_graph::{Keyword, NodeId, Position, SchemaGraph};
use serde_json::Value;
use std::collections::{HashMap, HashSet};

const SUBSCHEMA: u64 = 1000;
const COMPARED_BYTE: u64 = 2;
const FORMAT_BYTE: u64 = 100;
const MAX_SUBSCHEMAS: usize = 10_000;
/// Compiling and dropping a validator recurse along chains of subschemas.
const MAX_CHAIN: usize = 1000;
const DYNAMIC_ANCHORS: [&str; 2] = ["$dynamicAnchor", "$recursiveAnchor"];

/// How much work a check may take, and how deeply it may recurse.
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

impl Budget {
    pub fn covers(self, units: u64) -> bool {
        units <= self.units
    }
}

/// What a pattern is matched against.
#[derive(Clone, Copy)]
pub enum Subject {
    Strings,
    Names,
}

/// Why a schema is refused, and the pointer to the subschema if one is to blame.
pub struct Fault {
    pub place: Option<String>,
    pub cause: String,
}

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self { place: None, cause }
    }
}

/// A node for each subschema, the root first. Nodes refer to each other by position.
pub struct CostModel(Vec<Node>);

/// What applying one subschema costs, and which others it applies to which parts of the value.
#[derive(Default)]
struct Node {
    fixed: u64,
    /// For each byte of a string, and of each member's name.
    string_byte: u64,
    name_byte: u64,
    pattern_states: u64,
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
    pub fn new(
        graph: &SchemaGraph<'_>,
        documents: &[Document],
        rules: Rules,
        mut weigh_pattern: impl FnMut(&str, Subject) -> Result<Weight, String>,
    ) -> Result<Self, Fault> {
        check_shape(graph, documents)?;
        let blame = |id, cause| Fault { place: Some(graph.node(id).pointer().into()), cause };
        let metaschemas = whole_metaschemas(graph);
        let mut nodes = Vec::new();
        for id in graph.nodes() {
            let node = Node::weigh(graph.node(id), rules, &mut weigh_pattern);
            let mut node = node.map_err(|cause| blame(id, cause))?;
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
                // The parts of a metaschema refer dynamically to the whole of it.
                let dynamic = matches!(edge.keyword, Keyword::DynamicRef | Keyword::RecursiveRef);
                let target = graph.node(edge.target);
                let anchored = DYNAMIC_ANCHORS.iter().any(|it| target.contents().get(it).is_some());
                let whole = metaschemas
                    .get(&target.draft())
                    .filter(|_| dynamic && anchored && is_standard(target));
                list.push(whole.unwrap_or(&edge.target).index());
            }
            nodes.push(node);
        }
        if nodes.iter().map(|node| node.pattern_states).sum::<u64>() > pattern::MAX_STATES {
            return Err(pattern::TOO_COSTLY.to_owned().into());
        }
        let model = Self(nodes);
        let mut all = LIMIT.units;
        for id in graph.nodes() {
            let mut left = IN_PLACE.units;
            let walked = model.walk(id.index(), &Value::Null, &mut left, IN_PLACE.depth);
            all =
                walked.and_then(|()| all.checked_sub(IN_PLACE.units - left)).ok_or_else(|| {
                    blame(id, "it refers to itself without end, or is too costly to check".into())
                })?;
        }
        Ok(model)
    }

    /// Whether checking this value is sure to stay within the budget.
    pub fn fits(&self, value: &Value, Budget { mut units, depth }: Budget) -> bool {
        self.walk(0, value, &mut units, depth).is_some()
    }

    /// Takes the cost of applying a node to a value off `left`. `None` if that or the depth runs
    /// out.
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
    fn weigh(
        subschema: &jsonschema_graph::Node<'_>,
        rules: Rules,
        weigh_pattern: &mut impl FnMut(&str, Subject) -> Result<Weight, String>,
    ) -> Result<Self, String> {
        let schema = subschema.contents();
        let compared = ["enum", "const", "required", "dependentRequired"].into_iter();
        let compared: usize =
            compared.filter_map(|it| schema.get(it)).map(|it| it.to_string().len()).sum();
        let mut node =
            Self { fixed: SUBSCHEMA + compared as u64 * COMPARED_BYTE, ..Self::default() };
        if let Some(pattern) = schema["pattern"].as_str() {
            let Weight { states, per_byte } = weigh_pattern(pattern, Subject::Strings)?;
            (node.pattern_states, node.string_byte) = (states, per_byte);
        }
        for (pattern, _) in schema["patternProperties"].as_object().into_iter().flatten() {
            let Weight { states, per_byte } = weigh_pattern(pattern, Subject::Names)?;
            node.pattern_states += states;
            node.name_byte += per_byte;
        }
        if rules != Rules::First {
            // A matcher also works at the end of the text, so an empty one is not free.
            node.fixed += node.string_byte + node.name_byte;
            node.string_byte += if schema.get("format").is_some() { FORMAT_BYTE } else { 0 };
        }
        Ok(node)
    }
}

fn is_standard(subschema: &jsonschema_graph::Node<'_>) -> bool {
    subschema.resource().authority().is_some_and(|it| it.host() == "json-schema.org")
}

fn whole_metaschemas(graph: &SchemaGraph<'_>) -> HashMap<Draft, NodeId> {
    let is_whole = |id: &NodeId| {
        let node = graph.node(*id);
        node.pointer().is_empty()
            && drafts::metaschema(node.draft()) == Some(node.resource().as_str())
    };
    graph.nodes().filter(is_whole).map(|id| (graph.node(id).draft(), id)).collect()
}

fn check_shape(graph: &SchemaGraph<'_>, documents: &[Document]) -> Result<(), String> {
    if graph.nodes().count() > MAX_SUBSCHEMAS {
        return Err(format!("it has more than {MAX_SUBSCHEMAS} subschemas"));
    }
    let standard = graph.nodes().map(|id| graph.node(id)).filter(|node| is_standard(node));
    let mut anchors: HashSet<_> = standard
        .flat_map(|node| DYNAMIC_ANCHORS.iter().filter_map(|it| node.contents().get(it)))
        .map(Value::to_string)
        .collect();
    let files: HashMap<_, _> = documents.iter().map(|it| (&it.path, &it.contents)).collect();
    if !files.values().all(|contents| anchors_are_distinct(contents, &mut anchors)) {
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
            name if DYNAMIC_ANCHORS.contains(&name) && !member.is_object() => {
                seen.insert(member.to_string())
            }
            _ => anchors_are_distinct(member, seen),
        }),
        Value::Array(items) => items.iter().all(|item| anchors_are_distinct(item, seen)),
        _ => true,
    }
}
