//! The tests' guest. `/call` makes any storage call; the other paths misbehave or test the sandbox.

wit_bindgen::generate!({ path: "../../../wit" });

mod calls;

use alga::storage::{store, types::Write};
use exports::alga::storage::handler::{Guest, Request, Response};
use serde_json::json;
use std::{hint::black_box, time::Duration};

struct Probe;
export!(Probe);

impl Guest for Probe {
    fn handle(request: Request) -> Response {
        let body = String::from_utf8_lossy(&request.body).into_owned();
        let parsed = body.parse::<usize>();
        let number = || parsed.clone().unwrap();
        let text = match request.path.split('?').next().unwrap() {
            "/call" => calls::run(&body),
            "/leak" => {
                let answer = calls::run(&body);
                println!("{answer}");
                eprintln!("{body}");
                let value = answer.split("value").last().unwrap();
                let headers = vec![(value.into(), String::new())];
                return Response { status: 200, headers, body: Vec::new() };
            }
            "/.alga/jobs/migrate" => migrate(),
            path if path.starts_with("/.alga/jobs/") => return run_job(&request.headers, &body),
            "/report" => return report(number()),
            "/put-text" => calls::put_text(body),
            "/delete-all" => calls::delete_all(&body),
            "/respond" => {
                let (status, headers) = serde_json::from_str(&body).unwrap();
                return Response { status, headers, body: b"page".to_vec() };
            }
            "/spin" => loop {
                black_box(());
            },
            "/unrolled" => unrolled_host_calls(),
            "/sleep" => {
                std::thread::sleep(Duration::from_millis(number() as u64));
                "awake".into()
            }
            "/hoard" => {
                let hoard: Vec<_> = (0..number()).map(|_| black_box(vec![1_u8; 1 << 20])).collect();
                hoard.len().to_string()
            }
            "/recurse" => recurse(0).to_string(),
            "/trap" => panic!("on purpose"),
            "/print" => {
                println!("{body}");
                eprintln!("to stderr");
                "printed".into()
            }
            "/flood" => {
                let line = "x".repeat(4000);
                (0..number()).for_each(|_| println!("{line}"));
                "flooded".into()
            }
            "/huge-argument" => {
                let write = Write { key: "huge".into(), value: "1".repeat(number()), metadata: None, ttl_seconds: None, if_revision: None };
                format!("{:?}", store::put("data", &write).map_err(|error| error.code))
            }
            "/huge-response" => "x".repeat(number()),
            "/count" => count_calls().to_string(),
            "/reach" => json!({
                "variables": std::env::vars().count(),
                "files": std::fs::read_dir("/").is_ok() || std::fs::read_dir(".").is_ok(),
                "network": can_open_a_socket(),
                "seconds": std::time::UNIX_EPOCH.elapsed().unwrap().as_secs(),
                "random": std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0),
            })
            .to_string(),
            _ => json!({
                "method": request.method, "path": request.path, "headers": request.headers, "body": body,
                "tenantId": request.context.tenant_id, "installId": request.context.install_id,
                "requestId": request.context.request_id,
            })
            .to_string(),
        };
        Response { status: 200, headers: Vec::new(), body: text.into_bytes() }
    }
}

/// Writes so many lines of 1,000 bytes as a file, in one commit with a record, and answers with that file.
fn report(lines: usize) -> Response {
    use alga::storage::{atomic, files};
    let content_type = Some("text/csv".into());
    let options =
        files::FileOptions { content_type, metadata: None, ttl_seconds: None, if_revision: None };
    let [upload, _left_open] =
        ["é.csv", "never"].map(|key| files::begin_upload("data", key, &options).unwrap());
    (0..lines).for_each(|line| {
        files::write_upload(&upload, format!("{line:0999}\n").as_bytes()).unwrap()
    });
    let (namespace, key) = ("other".into(), "reports".into());
    let count =
        atomic::CounterUpdate { namespace, key, by: 1, ttl_seconds: None, if_revision: None };
    let done =
        files::commit_files(&[], &[atomic::Step::Counter(count)], &[upload], &[], false).unwrap();
    let atomic::Outcome::Put(receipt) = &done.outcomes[1] else { panic!("no receipt") };
    assert_eq!(
        files::read_file("data", "é.csv", receipt.revision, None, 1997, 3).unwrap(),
        b"01\n"
    );
    Response {
        status: 200,
        headers: vec![("x-alga-file".into(), "data/%C3%A9.csv".into())],
        body: Vec::new(),
    }
}

/// Turns each record's `name`, which must be a string, into `names`.
fn migrate() -> String {
    let listed = calls::run(r#"{"operation":"list","namespace":"data","includeValues":true}"#);
    let listed: serde_json::Value = serde_json::from_str(&listed).unwrap();
    for record in listed["items"].as_array().unwrap() {
        let patch = json!({"name": null, "names": [record["value"]["name"].as_str().unwrap()]});
        let key = record["key"].as_str().unwrap();
        alga::storage::atomic::patch("data", key, &patch.to_string(), None).unwrap();
    }
    String::new()
}

/// The payload says what to do, in this order. `ATTEMPT` in it stands for the attempt's number.
fn run_job(headers: &[(String, String)], payload: &str) -> Response {
    #[derive(Default, serde::Deserialize)]
    #[serde(default)]
    struct Script {
        first: Vec<Box<serde_json::value::RawValue>>,
        /// Waits until this key of `other` exists.
        until: Option<String>,
        calls: Vec<Box<serde_json::value::RawValue>>,
        /// So many attempts answer 500, with these headers.
        failures: u32,
        headers: Vec<(String, String)>,
    }
    let attempt = &headers.iter().find(|it| it.0 == "x-alga-attempt").unwrap().1;
    let script: Script =
        serde_json::from_str(&payload.replace("ATTEMPT", attempt)).unwrap_or_default();
    script.first.iter().for_each(|call| drop(calls::run(call.get())));
    while script.until.as_ref().is_some_and(|key| store::get("other", key, None).is_err()) {
        std::thread::sleep(Duration::from_millis(50));
    }
    let refusal = script
        .calls
        .iter()
        .map(|call| calls::run(call.get()))
        .find(|it| it.starts_with(r#"{"error""#));
    let fails = refusal.is_some() || attempt.parse::<u32>().unwrap() <= script.failures;
    let body = refusal.unwrap_or("on purpose".into()).into();
    Response { status: if fails { 500 } else { 200 }, headers: script.headers, body }
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}

/// Always 1, if every invocation gets a fresh instance.
fn count_calls() -> u32 {
    static CALLS: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(1);
    CALLS.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
}

fn can_open_a_socket() -> bool {
    use wasip2::sockets::{network::IpAddressFamily::Ipv4, tcp_create_socket, udp_create_socket};
    tcp_create_socket::create_tcp_socket(Ipv4).is_ok()
        || udp_create_socket::create_udp_socket(Ipv4).is_ok()
}

/// Hundreds of slow host calls with no loop or function between them, where wasmtime would look up.
fn unrolled_host_calls() -> String {
    #[cfg_attr(target_family = "wasm", link(wasm_import_module = "wasi:io/streams@0.2.0"))]
    unsafe extern "C" {
        #[link_name = "[method]output-stream.write"]
        fn write(stream: u32, bytes: *const u8, length: usize, result: *mut [u32; 4]);
    }
    macro_rules! eight_times {
        ($call:expr) => {{
            $call;
            $call;
            $call;
            $call;
            $call;
            $call;
            $call;
            $call;
        }};
    }
    let (stdout, bytes, mut result) =
        (wasip2::cli::stdout::get_stdout(), vec![0_u8; 100 << 20], [0; 4]);
    let (stream, start, length) = (stdout.handle(), bytes.as_ptr(), bytes.len());
    // SAFETY: this is the function's canonical ABI, and both buffers outlive the calls.
    unsafe {
        eight_times!(eight_times!(eight_times!(write(stream, start, length, &raw mut result))))
    };
    "finished".into()
}
