//! The admin API's part of the OpenAPI document.

use super::{json_content, query_parameter, responses};
use crate::http::admin_api::route::{Input, Route};
use crate::http::admin_api::{ACTOR_HEADER, files::JSON_LINES, routes};
use crate::http::schemas::{Schemas, names_in};
use crate::model::limits::MIB;
use serde_json::{Value, json};

pub fn describe(paths: &mut Value, schemas: &mut Schemas) {
    for route in routes::all() {
        paths[&route.path][route.method.as_str().to_lowercase()] = operation(&route, schemas);
    }
}

fn path_parameter(name: &str) -> Value {
    let mut schema = json!({"type": "string", "minLength": 1});
    let description = match name {
        "tenant" => "A name or a UUID",
        "install" => "A UUID, the start of one, or TENANT/EXTENSION-NAME with its slash as %2F",
        "slug" => "A masking request's name",
        _ => {
            schema["format"] = "uuid".into();
            "A UUID"
        }
    };
    json!({"name": name, "in": "path", "required": true, "description": description, "schema": schema})
}

fn operation(route: &Route, schemas: &mut Schemas) -> Value {
    let mut parameters: Vec<_> = names_in(&route.path).map(path_parameter).collect();
    parameters.push(json!({
        "name": ACTOR_HEADER,
        "in": "header",
        "description": "Who acts, for the audit trail; the request's id by default",
        "schema": {"type": "string"},
    }));
    let mut described = json!({
        "operationId": format!("admin-{}", route.id),
        "summary": route.summary,
        "tags": ["admin"],
        "security": [{"admin": []}],
        "responses": responses(Some(route.report.map_or(json!({}), |report| report(schemas)))),
    });
    if route.report.is_none() {
        described["responses"]["200"] =
            json!({"description": "The export, as JSON Lines", "content": {JSON_LINES: {}}});
    }
    let options = (route.options)(schemas);
    if matches!(route.input, Input::Body) {
        let required = options["required"].get(0).is_some();
        described["requestBody"] = json!({"required": required, "content": json_content(options)});
    } else {
        let fields = options["properties"].as_object().into_iter().flatten();
        parameters.extend(fields.map(|(name, schema)| query_parameter(name, schema.clone())));
    }
    if let Input::File(kind) = route.input {
        described["requestBody"] = json!({
            "required": true,
            "description": format!("{}; up to {} MiB", kind.description, kind.limit / MIB as u64),
            "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
        });
    }
    described["parameters"] = parameters.into();
    described
}
