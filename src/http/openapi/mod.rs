//! The OpenAPI document, generated from the route table and the types that read and write bodies.

pub mod admin;

use super::auth::{GATEWAY_HEADER, RUNNER_HEADER};
use super::invoke::execute::{EXTENSION_HEADER, ExecuteBody, Executed, TENANT_HEADER};
use super::schemas::{Schemas, names_in, reference};
use super::storage::conditions::GUARD_HEADER;
use super::storage::files::UploadQuery;
use super::storage::routes::{self, Route};
use crate::model::{limits, write::usage::InstallUsage};
use crate::storage::KeyRange;
use crate::storage::jobs::Job;
use crate::storage::wire::Operation;
use crate::storage::wire::requests::{
    BulkPutBody, ChangesBody, CommitBody, GetManyBody, GuardBody, IncrementBody, ListBody,
    PatchBody, PutBody, QueryBody,
};
use crate::storage::wire::responses::{CommitResults, Found, Matches, Page, Receipts, RecordJson};
use crate::storage::wire::{
    requests::{EnqueueBody, GetBody, HistoryBody, JobBody},
    responses::{Enqueued, Revisions},
};
use crate::storage::{ChangePage, Removal, TotalsOptions, TotalsPage};
use serde_json::{Value, json};
use utoipa::ToSchema;

const ERRORS: [(u16, &str); 11] = [
    (400, "VALIDATION_FAILED, or BULK_PARTIAL_FAILURE caused by it"),
    (401, "UNAUTHORIZED: the credential is missing or wrong"),
    (403, "UNAUTHORIZED: no grant, or the install is not active"),
    (404, "NOT_FOUND, or BULK_PARTIAL_FAILURE caused by it"),
    (408, "VALIDATION_FAILED: the body came too slowly"),
    (409, "REVISION_MISMATCH"),
    (413, "VALIDATION_FAILED: the body is too large"),
    (429, "RATE_LIMITED, QUOTA_EXCEEDED, or BULK_PARTIAL_FAILURE caused by it"),
    (451, "MASKED"),
    (500, "INTERNAL_ERROR"),
    (503, "The host is overloaded or not ready; see Retry-After"),
];

/// An operation's own fields, and a reference to its answer if it has one.
type Shapes = (Value, Option<Value>);

impl Schemas {
    fn of<Request: ToSchema, Answer: ToSchema>(&mut self) -> Shapes {
        (self.inline::<Request>(), Some(self.named::<Answer>()))
    }

    fn shapes(&mut self, operation: Operation) -> Shapes {
        match operation {
            Operation::Put => self.of::<PutBody, RecordJson>(),
            Operation::Get => self.of::<GetBody, RecordJson>(),
            Operation::History => self.of::<HistoryBody, Revisions>(),
            Operation::List => self.of::<ListBody, Page>(),
            Operation::Delete => (self.inline::<GuardBody>(), None),
            Operation::BulkPut => self.of::<BulkPutBody, Receipts>(),
            Operation::GetMany => self.of::<GetManyBody, Found>(),
            Operation::Increment => self.of::<IncrementBody, RecordJson>(),
            Operation::Patch => self.of::<PatchBody, RecordJson>(),
            Operation::Commit => self.of::<CommitBody, CommitResults>(),
            Operation::Changes => self.of::<ChangesBody, ChangePage>(),
            Operation::Query => self.of::<QueryBody, Matches>(),
            Operation::Totals => self.of::<TotalsOptions, TotalsPage>(),
            Operation::DeleteRange => self.of::<KeyRange, Removal>(),
            Operation::Enqueue => self.of::<EnqueueBody, Enqueued>(),
            Operation::GetJob => self.of::<JobBody, Job>(),
            Operation::CancelJob => (self.inline::<JobBody>(), None),
            Operation::Usage => (
                json!({"type": "object", "properties": {}}),
                self.of::<GuardBody, InstallUsage>().1,
            ),
        }
    }
}

pub fn json_content(schema: Value) -> Value {
    json!({"application/json": {"schema": schema}})
}

fn name_schema(name: &str) -> Value {
    match name {
        "installId" => json!({"type": "string", "format": "uuid"}),
        "namespace" => {
            json!({"type": "string", "pattern": "^[^\\x00]+$", "minLength": 1, "maxLength": limits::FIRST_USE_NAMESPACE_CHARS,
                "description": format!("If the install declares its namespaces: up to {} of a-z, 0-9, _ and -", limits::NAMESPACE_CHARS)})
        }
        "key" => {
            json!({"type": "string", "pattern": "^[^/\\x00]+$", "minLength": 1, "maxLength": limits::STORED_KEY_CHARS,
                "description": format!("If the install declares its namespaces: up to {} characters", limits::KEY_CHARS)})
        }
        _ => json!({"type": "string"}),
    }
}

fn path_parameters(path: &str) -> Vec<Value> {
    names_in(path).map(|name| json!({"name": name, "in": "path", "required": true, "schema": name_schema(name)})).collect()
}

pub fn responses(answer: Option<Value>) -> Value {
    let mut all = match answer {
        Some(schema) => json!({"200": {"description": "Done", "content": json_content(schema)}}),
        None => json!({"204": {"description": "Done"}}),
    };
    for (status, description) in ERRORS {
        all[status.to_string()] =
            json!({"description": description, "content": json_content(reference("Error"))});
    }
    all
}

/// In a query string a field cannot be null, and an object is JSON text.
pub fn query_parameter(name: &str, mut schema: Value) -> Value {
    if let Some(kind) = schema["type"].get(0).cloned() {
        schema["type"] = kind;
    }
    let mut parameter = json!({"name": name, "in": "query"});
    match schema["type"] == "object" {
        true => parameter["content"] = json_content(schema),
        false => parameter["schema"] = schema,
    }
    parameter
}

/// Adds what an operation on one record has: guards in headers, and the record's tag.
fn add_conditions(described: &mut Value) {
    let header = |name, description, schema| json!({"name": name, "in": "header", "description": description, "schema": schema});
    let tag = r#"(W/)?"[^"]*""#;
    let list = format!(r"^[ \t]*(\*|[ \t,]*{tag}([ \t]*,[ \t,]*{tag})*[ \t,]*)[ \t]*$");
    let (revision, tags) = (
        json!({"type": "integer", "format": "int64", "minimum": 0}),
        json!({"type": "string", "pattern": list}),
    );
    let headers = [
        header(GUARD_HEADER, "As `ifRevision`", &revision),
        header("If-Match", "Act only on a record that has one of these tags; `*` is any", &tags),
        header("If-None-Match", "Act unless the record has one of these tags; `*` is any", &tags),
    ];
    if let Some(parameters) = described["parameters"].as_array_mut() {
        parameters.extend(headers);
    }
    let responses = &mut described["responses"];
    responses["412"] = json!({
        "description": "REVISION_MISMATCH: If-Match or If-None-Match does not hold",
        "content": json_content(reference("Error")),
    });
    for status in ["200", "304"] {
        if let Some(response) = responses.get_mut(status) {
            response["headers"]["ETag"] = json!({"description": "The record's revision, in quotes", "schema": {"type": "string"}});
        }
    }
}

fn rest_operation(route: &Route, (fields, answer): Shapes) -> Value {
    let mut parameters = path_parameters(&route.path());
    let mut described = json!({
        "operationId": route.operation,
        "summary": route.summary,
        "security": [{"bearer": []}],
        "responses": responses(answer),
    });
    if route.has_body() {
        described["requestBody"] = json!({"required": true, "content": json_content(fields)});
    } else {
        for (name, schema) in fields["properties"].as_object().into_iter().flatten() {
            let mut parameter = query_parameter(name, schema.clone());
            if fields["required"].as_array().is_some_and(|it| it.contains(&json!(name))) {
                parameter["required"] = true.into();
            }
            parameters.push(parameter);
        }
    }
    if route.operation == Operation::Changes {
        described["description"] = "With `Accept: text/event-stream`, an endless stream with one event for each \
                                    change. An event's id is a resume token, and `Last-Event-ID` is honoured."
            .into();
    }
    described["parameters"] = parameters.into();
    if route.operation == Operation::Get {
        described["responses"]["304"] =
            json!({"description": "If-None-Match names the record's tag"});
    }
    if route.operation.names_a_record() {
        add_conditions(&mut described);
    }
    described
}

/// The internal endpoint takes the same fields, and in the body what REST has in the path.
fn internal_body(route: &Route, mut fields: Value) -> Value {
    let mut required = fields["required"].as_array().cloned().unwrap_or_default();
    for name in names_in(&route.path()).filter(|name| *name != "installId") {
        fields["properties"][name] = name_schema(name);
        required.push(name.into());
    }
    fields["properties"]["operation"] = json!({"type": "string", "enum": [route.operation]});
    required.push("operation".into());
    fields["required"] = required.into();
    fields
}

fn invocation() -> Value {
    let operation = |method: &str| {
        let mut described = json!({
            "operationId": format!("invoke-{method}"),
            "summary": "Run the extension, which sees /{path}; path may hold slashes",
            "description": "The extension also gets the methods that this document cannot list. Its public routes need no credential.",
            "security": [{"bearer": []}, {"runner": []}],
            "parameters": path_parameters("/{installId}/{path}"),
            "responses": {"default": {"description": "The extension's response, or the host's error"}},
        });
        if matches!(method, "put" | "post" | "patch") {
            let bytes = json!({"schema": {"type": "string", "format": "binary"}});
            described["requestBody"] = json!({
                "description": "Whatever the extension takes, of any type",
                "content": {"application/octet-stream": bytes},
            });
        }
        (method.to_owned(), described)
    };
    ["get", "put", "post", "delete", "patch", "head", "options", "trace"]
        .into_iter()
        .map(operation)
        .collect()
}

fn execution((call, answer): Shapes) -> Value {
    // Not `required`, which would promise a 4xx: the platform's gateway expects a 200 here too.
    let header = |name, what| {
        let description = format!("{what}. Without it, the answer's body has the status 400.");
        json!({"name": name, "in": "header", "description": description, "schema": {"type": "string"}})
    };
    json!({
        "operationId": "execute",
        "summary": "Run an extension for the platform's gateway",
        "description": "Once the call is authenticated and read, the answer is 200, and its body has the \
                        guest's response or the host's refusal.",
        "security": [{"runner": []}, {"gateway": []}],
        "parameters": [
            header(TENANT_HEADER, "The tenant's UUID"),
            header(EXTENSION_HEADER, "The extension's id"),
        ],
        "requestBody": {"required": true, "content": json_content(call)},
        "responses": responses(answer),
    })
}

fn files(schemas: &mut Schemas) -> Value {
    let bytes = json!({"*/*": {"schema": {"type": "string", "format": "binary"}}});
    let described = |id, summary, fields: Value, answer| {
        let fields = fields["properties"].as_object().into_iter().flatten();
        let fields = fields.map(|(name, schema)| query_parameter(name, schema.clone()));
        let parameters = Vec::from_iter(path_parameters(routes::FILE).into_iter().chain(fields));
        let security = json!([{"bearer": []}, {"runner": []}]);
        let mut described = json!({"operationId": id, "summary": summary, "security": security, "parameters": parameters, "responses": responses(Some(answer))});
        add_conditions(&mut described);
        described
    };
    let mut put = described(
        "putFile",
        "Store a file of up to 100 MiB",
        schemas.inline::<UploadQuery>(),
        schemas.named::<RecordJson>(),
    );
    put["requestBody"] = json!({"content": bytes});
    let mut get = described(
        "getFile",
        "Read a file, or one `Range` of it",
        schemas.inline::<GetBody>(),
        Value::Null,
    );
    get["responses"]["200"]["content"] = bytes.clone();
    get["responses"]["206"] = json!({"description": "The range", "content": bytes});
    get["responses"]["304"] = json!({"description": "The client has this revision"});
    get["responses"]["416"] = json!({"description": "The range lies past the end"});
    json!({"put": put, "get": get})
}

/// Every route, those of the admin address included.
pub fn document() -> Value {
    let (mut schemas, mut paths) =
        (Schemas::default(), json!({"/api/ext/{installId}/{path}": invocation()}));
    let (mut bodies, mut answers) = (Vec::new(), Vec::new());
    for route in &routes::REST {
        let shapes = schemas.shapes(route.operation);
        bodies.push(internal_body(route, shapes.0.clone()));
        answers.extend(shapes.1.clone().filter(|answer| !answers.contains(answer)));
        paths[route.path()][route.method.as_str().to_lowercase()] = rest_operation(route, shapes);
    }
    // A delete, if the manifest has the platform's form.
    let success = json!({"success": {"type": "boolean"}});
    answers.push(json!({"type": "object", "required": ["success"], "properties": success}));
    let mut internal_responses = responses(Some(json!({"anyOf": answers})));
    internal_responses["204"] = json!({"description": "Deleted"});
    paths[routes::INTERNAL]["post"] = json!({
        "operationId": "internal",
        "summary": "Any storage operation, for the platform's runner",
        "description": "Only an operation on one record takes a guard in a header, or has an ETag.",
        "security": [{"runner": []}],
        "parameters": path_parameters(routes::INTERNAL),
        "requestBody": {"required": true, "content": json_content(json!({"oneOf": bodies}))},
        "responses": internal_responses,
    });
    add_conditions(&mut paths[routes::INTERNAL]["post"]);
    paths[routes::FILE] = files(&mut schemas);
    paths[routes::EXECUTE]["post"] = execution(schemas.of::<ExecuteBody, Executed>());
    for (path, summary) in [
        ("/healthz", "The process is up"),
        ("/readyz", "The database answers"),
        ("/openapi.json", "This document"),
    ] {
        let responses = responses(Some(json!({"type": "object"})));
        paths[path]["get"] = json!({"summary": summary, "responses": {"200": responses["200"], "503": responses["503"]}});
    }
    admin::describe(&mut paths, &mut schemas);
    assemble(paths, schemas)
}

/// Only the routes of the admin API, for tools that are pointed at the admin address.
pub fn admin_document() -> Value {
    let (mut schemas, mut paths) = (Schemas::default(), json!({}));
    admin::describe(&mut paths, &mut schemas);
    assemble(paths, schemas)
}

fn assemble(paths: Value, mut schemas: Schemas) -> Value {
    let error = json!({"type": "object", "required": ["code", "message", "details"], "properties": {
        "code": {"type": "string"}, "message": {"type": "string"}, "details": {"type": "object"},
    }});
    schemas.0.insert(
        "Error".into(),
        json!({"type": "object", "required": ["error"], "properties": {"error": error}}),
    );
    json!({
        "openapi": "3.1.0",
        "info": {"title": "alga-host", "version": env!("CARGO_PKG_VERSION")},
        "tags": [{"name": "admin", "description": "Served on the admin address only"}],
        "paths": paths,
        "components": {"schemas": schemas.0, "securitySchemes": {
            "admin": {"type": "http", "scheme": "bearer", "description": "ALGA_ADMIN_TOKEN"},
            "bearer": {"type": "http", "scheme": "bearer"},
            "runner": {"type": "apiKey", "in": "header", "name": RUNNER_HEADER},
            "gateway": {"type": "apiKey", "in": "header", "name": GATEWAY_HEADER},
        }},
    })
}
