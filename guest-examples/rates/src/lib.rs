//! Exchange rates, from a service that needs an API key and charges for each call.

use alga_storage::fetch::Fetch;
use alga_storage::http::{Request, Response};
use alga_storage::{Error, ErrorCode, Namespace, Result, Write};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// One record holds both, so that no one can point a stored key at another URL.
#[derive(Serialize, Deserialize)]
struct Account {
    #[serde(default = "usual_url")]
    url: String,
    key: String,
}

fn usual_url() -> String {
    "https://api.example.com/v1/rates".into()
}

const SECRETS: Namespace<Account> = Namespace::new("secrets");
const CACHE: Namespace<Value> = Namespace::new("cache");
const ACCOUNT: &str = "account";
const CACHE_SECONDS: u32 = 3600;

alga_storage::export_handler!(handle);

fn handle(request: Request) -> Result<Response> {
    let segments = request.segments();
    let path: Vec<&str> = segments.iter().map(String::as_str).collect();
    match (request.method.as_str(), path.as_slice()) {
        ("PUT", ["account"]) => {
            SECRETS.put(ACCOUNT, &request.json()?)?;
            Ok(Response::empty(204))
        }
        ("GET", ["rates", currency]) => rates(currency),
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}

fn rates(currency: &str) -> Result<Response> {
    if currency.len() != 3 || !currency.bytes().all(|letter| letter.is_ascii_uppercase()) {
        return Err(Error::invalid("currency", "a currency is three capital letters, such as EUR"));
    }
    if let Some(cached) = CACHE.get(currency)? {
        return Response::json(200, &cached.value);
    }
    let no_account = || Error::new(ErrorCode::NotFound, "no key is set; PUT /account with one");
    let account = SECRETS.get(ACCOUNT)?.ok_or_else(no_account)?.value;
    let answer = Fetch::get(account.url)
        .query("base", currency)
        .header("authorization", format!("Bearer {}", account.key))
        .send()?;
    if !answer.is_ok() {
        // Its body is not passed on, since a service's complaint may quote the key.
        return Response::json(502, &json!({ "serviceStatus": answer.status }));
    }
    let rates: Value = answer.json()?;
    CACHE.write(Write::new(currency, &rates).ttl_seconds(CACHE_SECONDS))?;
    Response::json(200, &rates)
}
