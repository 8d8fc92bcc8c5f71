use alga_storage::http::{Request, Response};
use alga_storage::{Error, ErrorCode, Namespace, Result};
use serde_json::{json, value::RawValue};

// Any type that serde reads and writes will do. `RawValue` keeps a note exactly as it was sent.
const NOTES: Namespace<Box<RawValue>> = Namespace::new("notes");

alga_storage::export_handler!(handle);

fn handle(request: Request) -> Result<Response> {
    let segments = request.segments();
    let path: Vec<&str> = segments.iter().map(String::as_str).collect();
    match (request.method.as_str(), path.as_slice()) {
        ("GET", []) => {
            let visits = NOTES.increment("visits", 1)?.value;
            Response::json(200, &json!({ "visits": visits }))
        }
        ("PUT", ["notes", key]) => Response::json(200, &NOTES.put(key, &request.json()?)?),
        ("GET", ["notes", key]) => match NOTES.get(key)? {
            Some(note) => Response::json(200, &note.value),
            None => Err(Error::new(ErrorCode::NotFound, "no such note")),
        },
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}

#[cfg(test)]
mod tests;
