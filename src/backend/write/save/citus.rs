//! On Citus, a save is one call of `alga.save`, which the coordinator hands whole to the worker.

use super::changes::{Changes, PARTS, Part};
use crate::backend::driver::{Param, Statement};
use serde::{Serialize, Serializer};

const CALL: &str = "SELECT alga.save($1, $2, $3, $4, $5, $6, $7)";

pub fn statement(Changes { claim: mut params, parts, .. }: Changes<'_>) -> Statement<'_> {
    let lists = PARTS.iter().zip(&parts).map(|(part, rows)| {
        (part.name(), rows.iter().map(|row| Object(part, row)).collect::<Vec<_>>())
    });
    let mut json = Vec::new();
    // Writing plain values to memory cannot fail, and if it did the database would refuse the text.
    let _ = serde_json::Serializer::new(&mut json).collect_map(lists);
    params.push(Param::OwnedText(String::from_utf8(json).unwrap_or_default()));
    Statement::new(CALL, params)
}

/// A row as a JSON object, without the tenant.
struct Object<'a>(&'a Part, &'a [Param<'a>]);

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.columns().zip(self.1).skip(1))
    }
}
