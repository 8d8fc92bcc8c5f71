//! The five interfaces that go to the platform's server, against a mock of that.

use super::*;
use crate::support::server::{RUNNER_TOKEN, send};
use axum::{extract::Request, response::IntoResponse};
use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::Mutex;
use std::sync::Arc;

const BUSINESS: [&str; 5] = [
    "cap:ui.proxy",
    "cap:scheduler.manage",
    "cap:invoice.manual.create",
    "cap:client.read",
    "cap:service.read",
];

/// Keeps each request as `[target, headers, body]`.
struct Mock {
    origin: String,
    seen: Arc<Mutex<Vec<Value>>>,
    status: Arc<Mutex<u16>>,
}

impl Mock {
    async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let (seen, status) = (Arc::<Mutex<Vec<_>>>::default(), Arc::new(Mutex::new(200)));
        let mock = Self { origin, seen: seen.clone(), status: status.clone() };
        let answer = async move |request: Request| {
            let (head, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            let body: Value = serde_json::from_slice(&body).unwrap_or_default();
            let headers = Value::from_iter(
                head.headers.iter().map(|(name, it)| (name.as_str(), it.to_str().unwrap())),
            );
            let reply = reply(head.uri.path(), body["operation"].as_str().unwrap_or_default());
            seen.lock().push(json!([format!("{} {}", head.method, head.uri), headers, body]));
            (http::StatusCode::from_u16(*status.lock()).unwrap(), reply.to_string()).into_response()
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
        mock
    }

    async fn serve(&self, db: &Db) -> Server {
        let mut command = Server::command(db);
        command
            .env("STORAGE_API_BASE_URL", &self.origin)
            .env("UI_PROXY_BASE_URL", format!("{}/ui/", self.origin));
        Server::from(db, &mut command).await
    }

    fn take(&self) -> Vec<Value> {
        std::mem::take(&mut self.seen.lock())
    }
}

fn reply(path: &str, operation: &str) -> Value {
    let schedule = json!({"id": "s", "endpointPath": "/", "endpointMethod": "GET", "cron": "c", "timezone": "UTC", "enabled": true, "payload": {"aB": 1}});
    let service = json!({"serviceId": "s", "serviceName": "n", "itemKind": "product", "billingMethod": "usage", "defaultRate": 5, "unitOfMeasure": "h", "isActive": true, "sku": null});
    let client = json!({"clientId": "c", "clientName": "n", "isInactive": false});
    match operation {
        "createManualInvoice" => json!({"success": true, "invoice": {"invoiceId": "i"}}),
        _ if path.contains("scheduler") => {
            json!({"success": true, "schedules": [schedule], "schedule": schedule, "endpoints": []})
        }
        _ => {
            let item = if path.contains("clients") { client } else { service };
            json!({"items": [item], "totalCount": 1, "page": 1, "pageSize": 10, "item": null})
        }
    }
}

async fn execute(server: &Server, ext: &Ext, providers: &[&str], calls: Value) -> Value {
    let call = json!({
        "context": {"tenant_id": ext.tenant, "install_id": ext.id, "extension_id": "e"},
        "http": {"method": "POST", "path": "/calls", "body_b64": STANDARD.encode(calls.to_string())},
        "providers": providers,
        "user": {"user_id": "u", "user_email": "u@example.com", "user_name": "U", "user_type": "client"},
        "secret_envelope": {"ciphertext_b64": STANDARD.encode(r#"{"api_key": "key"}"#)},
    });
    let answer = send(server.execute(ext.tenant).json(&call)).await.1;
    serde_json::from_slice(&STANDARD.decode(answer["body_b64"].as_str().unwrap()).unwrap()).unwrap()
}

#[tokio::test]
async fn calls_are_forwarded_as_the_platforms_runner_sends_them() {
    let (ext, mock) = (install(&Db::sqlite(), with_guest(&BUSINESS)).await, Mock::start().await);
    let server = mock.serve(&ext.db).await;
    let business =
        async || execute(&server, &ext, &BUSINESS, json!([["business"]])).await[0].take();
    let (done, two) = (json!([true, false]), ["answered"; 2]);
    let expected = json!({
        "ui-proxy": ["answered"], "invoicing": [done], "clients": two, "services": two,
        "scheduler": ["answered", "answered", "answered", done, done, done],
    });
    assert_eq!(business().await, expected);

    let (seen, user) = (mock.take(), json!({"userId": "u", "userType": "client"}));
    let item = json!({"serviceId": "s", "quantity": 1.5, "description": "work", "rate": 100.0, "isDiscount": true, "discountType": "fixed"});
    for (name, body) in [
        (
            "scheduler",
            json!({"operation": "update", "scheduleId": "s", "enabled": true, "name": "nightly"}),
        ),
        ("scheduler", json!({"operation": "getEndpoints"})),
        (
            "invoicing",
            json!({"operation": "createManualInvoice", "clientId": "c", "items": [item]}),
        ),
        ("clients", json!({"operation": "get", "input": {"clientId": "c"}, "user": user})),
        (
            "services",
            json!({"operation": "list", "user": user, "input": {"itemKind": "product", "billingMethod": "usage", "page": 1, "pageSize": 10}}),
        ),
    ] {
        let sent = seen
            .iter()
            .find(|it| it[2] == body)
            .unwrap_or_else(|| panic!("{body} is not in {seen:?}"));
        assert_eq!(sent[0], format!("POST /api/internal/ext-{name}/install/{}", ext.id));
        assert_eq!(sent[1]["x-runner-auth"], RUNNER_TOKEN);
    }
    let proxied = &seen.iter().find(|it| it[0] == "POST /ui/e/route").unwrap()[1];
    assert_eq!((&proxied["x-api-key"], &proxied["x-user-id"]), (&json!("key"), &json!("u")));
    assert!(proxied["x-runner-auth"].is_null());

    for (status, proxy, scheduler, clients) in [
        (400, "!badrequest", "!validationfailed", "!invalidinput"),
        (403, "!denied", "!denied", "!notallowed"),
        (404, "!routenotfound", "!notfound", "!internal"),
        (429, "!denied", "!quotaexceeded", "!internal"),
    ] {
        *mock.status.lock() = status;
        let said = business().await;
        assert_eq!(
            json!([said["ui-proxy"][0], said["scheduler"][0], said["clients"][0]]),
            json!([proxy, scheduler, clients])
        );
        assert_eq!(said["invoicing"][0], json!([false, true]));
    }
}

#[tokio::test]
async fn nothing_is_forwarded_without_the_capability_or_out_of_the_proxys_path() {
    let (ext, mock) = (install(&Db::sqlite(), with_guest(&BUSINESS)).await, Mock::start().await);
    let server = mock.serve(&ext.db).await;
    let lacking = ext.sibling_of(&with_guest(&[])).await;
    let declaring = ext.sibling_of(&Folder::standard(Some(&guest("platform")))).await;
    for (ext, providers) in [(&ext, &[][..]), (&lacking, &BUSINESS), (&declaring, &BUSINESS)] {
        assert!(
            !execute(&server, ext, providers, json!([["business"]]))
                .await
                .to_string()
                .contains("answered")
        );
    }
    let routes =
        ["/api/../x", "/.\t./x", "", "/api/v1/a?b=c", "/%2e%2e/x\\..\\y"].map(|it| ["route", it]);
    let said = execute(&server, &ext, &BUSINESS, json!(routes)).await;
    assert_eq!(said, json!(["!badrequest", "!badrequest", "!badrequest", null, null]));
    let targets = Vec::from_iter(mock.take().into_iter().map(|mut it| it[0].take()));
    assert_eq!(targets, ["GET /ui/api/v1/a?b=c", "GET /ui/e/%252e%252e/x%5C..%5Cy"]);
}
