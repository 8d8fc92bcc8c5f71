//! What routes say of themselves in the OpenAPI document.

use serde_json::{Map, Value, json};
use utoipa::ToSchema;

/// The named schemas, gathered as they are referred to.
#[derive(Default)]
pub struct Schemas(pub Map<String, Value>);

impl Schemas {
    pub fn inline<T: ToSchema>(&mut self) -> Value {
        let mut nested = Vec::new();
        T::schemas(&mut nested);
        self.0.extend(nested.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!(T::schema())
    }

    /// A reference to the type's schema.
    pub fn named<T: ToSchema>(&mut self) -> Value {
        let schema = self.inline::<T>();
        self.0.insert(T::name().into(), schema);
        reference(&T::name())
    }
}

pub fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub fn names_in(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter_map(|slot| slot.strip_prefix('{')?.strip_suffix('}'))
}
