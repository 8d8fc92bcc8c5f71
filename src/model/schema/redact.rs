//! Words a secret's violation of its schema. Nothing of the value may show, and that includes the
//! names of its members, unless the schema itself has them.

use jsonschema::ValidationError;
use serde_json::Value;

/// The keywords whose masked messages hold only what the schema says. Others, such as
/// `additionalProperties`, list names from the value.
const SAFE_KEYWORDS: [&str; 11] = [
    "type",
    "required",
    "const",
    "enum",
    "format",
    "minimum",
    "maximum",
    "minLength",
    "maxLength",
    "minItems",
    "maxItems",
];

/// The violation's path and message.
pub fn describe(error: &ValidationError<'_>, value: &Value) -> (String, String) {
    let message = match error.kind().keyword() {
        keyword if SAFE_KEYWORDS.contains(&keyword) => error.masked().to_string(),
        _ => format!("value breaks the schema's rule {}", error.schema_path().as_str()),
    };
    (public_path(error, value), message)
}

/// The path as far as it is made of positions and declared names, and then `*` for the rest.
fn public_path(error: &ValidationError<'_>, value: &Value) -> String {
    let (rules, mut path) = (format!("{}/", error.evaluation_path().as_str()), String::new());
    for step in error.instance_path().as_str().split('/').skip(1) {
        let is_position = value.pointer(&path).is_some_and(Value::is_array);
        if !is_position && !rules.contains(&format!("/properties/{step}/")) {
            return path + "/*";
        }
        path.extend(["/", step]);
    }
    path
}
