//! On Citus, a save is one call of a function, which the coordinator hands whole to the worker.

use super::changes::{Changes, PARTS};
use crate::backend::driver::{Param, Statement};
use crate::backend::tables::edits::Edit;
use serde::{Serialize, Serializer};

const CALL: &str = "SELECT alga.save($1, $2, $3, $4, $5, $6, $7)";
const CALL_WITH_ENTRIES: &str = "SELECT alga.save_with_entries($1, $2, $3, $4, $5, $6, $7, $8)";

pub fn statement(Changes { claim: mut params, parts }: Changes<'_>) -> Statement<'_> {
    let (entries, others): (Vec<_>, Vec<_>) =
        PARTS.iter().zip(&parts).partition(|(part, _)| part.1.name == "entries");
    params.push(as_json(&others));
    if entries.iter().all(|(_, rows)| rows.is_empty()) {
        return Statement::new(CALL, params);
    }
    params.push(as_json(&entries));
    Statement::new(CALL_WITH_ENTRIES, params)
}

/// An object with each part's rows under its name.
fn as_json(parts: &[(&Edit, &Vec<Vec<Param<'_>>>)]) -> Param<'static> {
    let lists = parts.iter().map(|(part, rows)| {
        let name = format!("{:?}_{}", part.0, part.1.name).to_lowercase();
        (name, rows.iter().map(|row| Object(part, row)).collect::<Vec<_>>())
    });
    let mut json = Vec::new();
    // Writing plain values to memory cannot fail, and if it did the database would refuse the text.
    let _ = serde_json::Serializer::new(&mut json).collect_map(lists);
    Param::OwnedText(String::from_utf8(json).unwrap_or_default())
}

/// A row as a JSON object, without the tenant.
struct Object<'a>(&'a Edit, &'a [Param<'a>]);

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.columns().zip(self.1).skip(1))
    }
}
