//! What the guests of both drafts share: they take a JSON list of calls over `wasi:http`, and
//! answer with a list of the results. Bytes are written as strings, one character for each.

use crate::wasi::keyvalue::{
    atomics, batch,
    store::{self, Bucket, Error},
};
use serde_json::{Value, from_value, json};
use wasip2::http::types::{
    Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam,
};

struct Script;
wasip2::http::proxy::export!(Script);

#[derive(Default)]
struct State {
    /// Calls use the last. The others stay open.
    buckets: Vec<Bucket>,
    /// From the last listing.
    cursor: Value,
    of_draft: crate::Draft,
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

pub fn bytes(value: &Value) -> Vec<u8> {
    text(value).chars().map(|it| u8::try_from(it).unwrap()).collect()
}

pub fn shown(bytes: Option<Vec<u8>>) -> Value {
    json!(bytes.map(|bytes| bytes.into_iter().map(char::from).collect::<String>()))
}

pub fn list<T>(value: &Value, item: fn(&Value) -> T) -> Vec<T> {
    value.as_array().unwrap().iter().map(item).collect()
}

impl State {
    fn call(&mut self, call: &Value) -> Result<Value, Error> {
        let (name, first, second) = (text(&call[0]), &call[1], &call[2]);
        if name == "open" {
            self.buckets.push(store::open(&text(first))?);
            return Ok(Value::Null);
        }
        let bucket = self.buckets.last().unwrap();
        Ok(match name.as_str() {
            "close" => json!(self.buckets.pop().map(drop)),
            "get" => shown(bucket.get(&text(first))?),
            "print" => {
                let value = bucket.get(&text(first))?.unwrap();
                println!("{} {value:?}", String::from_utf8_lossy(&value));
                Value::Null
            }
            "set" => json!(bucket.set(&text(first), &bytes(second))?),
            "delete" => json!(bucket.delete(&text(first))?),
            "exists" => json!(bucket.exists(&text(first))?),
            "list" | "list-on" => {
                let cursor = if name == "list" { first } else { &self.cursor };
                let page = crate::list_keys(bucket, cursor)?;
                self.cursor = json!(page.cursor);
                json!({"keys": page.keys, "cursor": page.cursor})
            }
            "increment" => {
                let by = from_value(second.clone()).unwrap();
                json!(atomics::increment(bucket, &text(first), by)?)
            }
            "set-many" => {
                let pairs = list(first, |pair| (text(&pair[0]), bytes(&pair[1])));
                json!(batch::set_many(bucket, &pairs)?)
            }
            "delete-many" => json!(batch::delete_many(bucket, &list(first, text))?),
            _ => self.of_draft.call(bucket, &name, first)?,
        })
    }
}

impl wasip2::exports::http::incoming_handler::Guest for Script {
    fn handle(request: IncomingRequest, outlet: ResponseOutparam) {
        let (incoming, mut sent) = (request.consume().unwrap(), Vec::new());
        let stream = incoming.stream().unwrap();
        while let Ok(chunk) = stream.blocking_read(1 << 16) {
            sent.extend(chunk);
        }
        let (calls, mut state) =
            (serde_json::from_slice::<Vec<Value>>(&sent).unwrap(), State::default());
        let answer = |call| match state.call(call) {
            Ok(result) => result,
            Err(Error::NoSuchStore) => json!({"error": "no-such-store"}),
            Err(Error::AccessDenied) => json!({"error": "access-denied"}),
            Err(Error::Other(message)) => json!({"error": message}),
        };
        let answers = calls.iter().map(answer).collect::<Value>().to_string();
        let response = OutgoingResponse::new(Fields::new());
        let body = response.body().unwrap();
        ResponseOutparam::set(outlet, Ok(response));
        let stream = body.write().unwrap();
        for chunk in answers.as_bytes().chunks(4096) {
            stream.blocking_write_and_flush(chunk).unwrap();
        }
        drop(stream);
        OutgoingBody::finish(body, None).unwrap();
    }
}
