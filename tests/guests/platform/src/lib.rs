//! A guest of the platform's world. At `/calls` it makes the calls that its body lists, each as a
//! function's name and its arguments, and answers with what came of each.

wit_bindgen::generate!({ path: "../../../src/runtime/platform/runner.wit" });

use alga::extension::{
    clients, context, http, invoicing, logging, scheduler, secrets, services, storage,
    types::{
        ClientsListInput, ContextData, CreateManualInvoiceInput, CreateScheduleInput, DiscountType,
        HttpHeader, HttpRequest, ManualInvoiceItemInput, ServiceBillingMethod, ServiceItemKind,
        ServicesListInput, StorageEntry, UpdateScheduleInput,
    },
    ui_proxy, user, user_v2,
};
use serde_json::{Value, json};
use std::hint::black_box;

struct Platform;
export!(Platform);

impl Guest for Platform {
    fn handler(request: ExecuteRequest) -> ExecuteResponse {
        let HttpRequest { method, url, headers, body } = request.http;
        let answer = match url.as_str() {
            "/nothing" => return ExecuteResponse { status: 204, headers: Vec::new(), body: None },
            "/calls" => {
                let calls: Vec<Value> = serde_json::from_slice(&body.unwrap()).unwrap();
                calls.iter().map(call).collect()
            }
            _ => json!({
                "method": method, "url": url, "headers": shown_headers(headers), "body": body,
                "context": shown_context(request.context),
            }),
        };
        let headers = vec![HttpHeader { name: "X-Guest".into(), value: "plätform".into() }];
        ExecuteResponse { status: 200, headers, body: Some(answer.to_string().into()) }
    }
}

fn shown_headers(headers: Vec<HttpHeader>) -> Value {
    headers.into_iter().map(|it| (it.name, it.value)).collect()
}

fn shown_context(it: ContextData) -> Value {
    json!([it.request_id, it.tenant_id, it.extension_id, it.install_id, it.version_id])
}

/// Bytes are shown as text where they are text.
fn shown_bytes(bytes: Vec<u8>) -> Value {
    String::from_utf8(bytes).map_or_else(|error| error.into_bytes().into(), Value::from)
}

fn shown_entry(it: StorageEntry) -> Value {
    json!([it.namespace, it.key, shown_bytes(it.value), it.revision])
}

/// An error is shown as the name of its case, after a `!`.
fn shown<T, E: std::fmt::Debug>(result: Result<T, E>, show: impl FnOnce(T) -> Value) -> Value {
    result.map(show).unwrap_or_else(|error| {
        let debug = format!("{error:?}");
        let case = debug.split('"').nth(1).or_else(|| debug.rsplit("::").next()).unwrap();
        format!("!{}", case.to_lowercase().replace('-', "")).into()
    })
}

fn call(call: &Value) -> Value {
    let text = |at: usize| call[at].as_str().unwrap();
    let bytes = |at: usize| match &call[at] {
        Value::String(text) => text.clone().into_bytes(),
        Value::Number(count) => vec![b'x'; count.as_u64().unwrap() as usize],
        list => serde_json::from_value(list.clone()).unwrap(),
    };
    match text(0) {
        "context" => shown_context(context::get_context()),
        "get" => shown(storage::get(text(1), text(2)), shown_entry),
        "put" => {
            let (namespace, key, revision) = (text(1).into(), text(2).into(), call[4].as_u64());
            let entry = StorageEntry { namespace, key, value: bytes(3), revision };
            shown(storage::put(&entry), |it| json!(it.revision.filter(|_| it.value == entry.value)))
        }
        "delete" => shown(storage::delete(text(1), text(2)), |()| Value::Null),
        "list" => shown(storage::list_entries(text(1), call[2].as_str()), |entries| {
            entries.into_iter().map(shown_entry).collect()
        }),
        "secret" => shown(secrets::get(text(1)), Value::from),
        "secrets" => secrets::list_keys().into(),
        "log" => {
            let message = String::from_utf8(bytes(1)).unwrap();
            logging::log_info(&message);
            logging::log_warn(&message);
            logging::log_error(&message);
            Value::Null
        }
        "fetch" => {
            let headers = vec![HttpHeader { name: "x-from".into(), value: "güest".into() }];
            let (method, url, body) =
                (text(1).into(), text(2).into(), call.get(3).map(|_| bytes(3)));
            shown(http::fetch(&HttpRequest { method, url, headers, body }), |it| {
                json!([it.status, it.body.map(shown_bytes), shown_headers(it.headers)["location"]])
            })
        }
        "user" => shown(user::get_user(), |it| {
            json!([
                it.tenant_id,
                it.client_name,
                it.user_id,
                it.user_email,
                it.user_name,
                it.user_type
            ])
        }),
        "user-v2" => shown(user_v2::get_user(), |it| {
            json!([it.client_name, it.user_id, it.client_id, it.additional_fields])
        }),
        "business" => business(),
        "route" => shown(ui_proxy::call_route(text(1), None), |_| Value::Null),
        "allocate" => black_box(bytes(1)).len().into(),
        "spin" => loop {
            black_box(());
        },
        other => panic!("no function {other}"),
    }
}

/// Calls every function of the five interfaces that need the platform's server.
fn business() -> Value {
    fn refusal<T, E: std::fmt::Debug>(result: Result<T, E>) -> Value {
        shown(result, |_| "answered".into())
    }
    let outcome = |success: bool, error: Option<String>| json!([success, error.is_some()]);
    let (name, enabled) = (Some("nightly".to_owned()), Some(true));
    let (endpoint, cron) = ("GET /".to_owned(), "0 0 * * *".to_owned());
    let created = scheduler::create_schedule(&CreateScheduleInput {
        endpoint,
        cron,
        timezone: None,
        enabled,
        name: name.clone(),
        payload: None,
    });
    let update = UpdateScheduleInput {
        endpoint: None,
        cron: None,
        timezone: None,
        enabled,
        name,
        payload: None,
    };
    let (updated, deleted) =
        (scheduler::update_schedule("s", &update), scheduler::delete_schedule("s"));
    let item = ManualInvoiceItemInput {
        service_id: "s".into(),
        quantity: 1.5,
        description: "work".into(),
        rate: 100.0,
        is_discount: Some(true),
        discount_type: Some(DiscountType::Fixed),
        applies_to_item_id: None,
        applies_to_service_id: None,
    };
    let invoiced = invoicing::create_manual_invoice(&CreateManualInvoiceInput {
        client_id: "c".into(),
        items: vec![item],
        invoice_date: None,
        due_date: None,
        po_number: None,
    });
    let (page, page_size) = (Some(1), Some(10));
    let of_clients = ClientsListInput { search: None, include_inactive: None, page, page_size };
    let of_services = ServicesListInput {
        search: None,
        item_kind: Some(ServiceItemKind::Product),
        is_active: None,
        billing_method: Some(ServiceBillingMethod::Usage),
        page,
        page_size,
    };
    json!({
        "ui-proxy": [refusal(ui_proxy::call_route("/route", Some(b"{}")))],
        "scheduler": [
            refusal(scheduler::list_schedules()), refusal(scheduler::get_schedule("s")),
            refusal(scheduler::get_endpoints()), outcome(created.success, created.error),
            outcome(updated.success, updated.error), outcome(deleted.success, deleted.error),
        ],
        "invoicing": [outcome(invoiced.success, invoiced.error)],
        "clients": [refusal(clients::list_clients(&of_clients)), refusal(clients::get_client("c"))],
        "services": [refusal(services::list_services(&of_services)), refusal(services::get_service("s"))],
    })
}
