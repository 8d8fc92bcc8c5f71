//! What an operator learns of each tenant and each invocation: use, the log's times, and traces.

use crate::jobs::enqueue;
use crate::support::{server::send, service::Service, *};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use rustix::process::Signal;

crate::jobs::on_own_databases!(use_is_summed_over_hosts_and_kept_across_restarts);

async fn use_is_summed_over_hosts_and_kept_across_restarts(db: Db) {
    let busy = Ext::new(&db, Door::Guest).await;
    let sleepy = busy.neighbour(&Folder::standard(Some(&guest("probe")))).await;
    let idle = db.id("tenant create idle", "tenantId").await;
    let put = json!({"operation": "put", "namespace": "data", "key": "k", "value": 1});
    let mut servers = [
        Server::start(&db, "--timeout-ms 600").await,
        Server::start(&db, "--timeout-ms 60000").await,
    ];
    assert_eq!(send(servers[0].invoke(busy.id, "/spin", "")).await.0, 504);
    assert_eq!(send(servers[1].invoke(sleepy.id, "/sleep", "1500")).await.0, 200);
    assert_eq!(send(servers[1].invoke(busy.id, "/call", &put.to_string())).await.0, 200);
    for server in &servers {
        ok(send(server.internal(busy.id, &put)).await.1);
    }
    busy.cli("storage get ID data k").await;
    // One saves as it stops, and the other by itself.
    servers[0].signal(Signal::TERM);
    assert!(servers[0].child.wait().await.unwrap().success());
    let items = async || db.ok("usage --all").await["items"].take();
    eventually("both have saved", async || {
        column(&items().await, "storageCalls") == json!([3, 0, 0])
    })
    .await;
    drop(servers);

    let items = items().await;
    assert_eq!(column(&items, "tenantId"), json!([busy.tenant, sleepy.tenant, idle]));
    assert_eq!(
        (column(&items, "invocations"), column(&items, "keys")),
        (json!([2, 1, 0]), json!([1, 0, 0]))
    );
    let cpu_ms = |at: usize| items[at]["cpuMs"].as_u64().unwrap();
    assert!((1..1000).contains(&cpu_ms(0)) && (1..300).contains(&cpu_ms(1)), "{items}");
    mentions(db.printed("usage --all").await, &["idle"]);

    db.sql("UPDATE alga.activity SET hour = hour - 24").await;
    assert_eq!(column(&db.ok("usage --all").await["items"], "invocations"), json!([0, 0, 0]));
    busy.cli("invoke ID --path /count").await;
    assert_eq!(db.sql("SELECT count(*) FROM alga.activity").await, [1]);
    busy.cli("tenant delete TENANT --purge").await;
    assert_eq!(db.sql("SELECT count(*) FROM alga.activity").await, [0]);
}

#[tokio::test]
async fn each_invocation_has_a_line_that_says_where_its_time_went() {
    let (ext, service) = (Ext::new(&Db::sqlite(), Door::Guest).await, Service::plain().await);
    let caller = Folder::new(json!([]), Some(&guest("caller"))).allowing(&[&service.origin]);
    let caller = ext.sibling_of(&caller).await;
    let server = Server::from(&ext.db, &mut service.trusting_server(&ext.db)).await;
    let put = json!({"operation": "put", "namespace": "data", "key": "k", "value": 1});
    let call = json!([{"origin": service.origin, "path": "/never", "firstByteMs": 1100}]);
    for (id, install, path, body) in
        [("stores", ext.id, "/call", put), ("calls", caller.id, "/", call)]
    {
        send(server.invoke(install, path, &body.to_string()).header("x-request-id", id)).await;
    }
    let lines = || {
        let all = server
            .log()
            .lines()
            .filter_map(|it| serde_json::from_str(it).ok())
            .collect::<Vec<Value>>();
        Vec::from_iter(all.into_iter().filter(|it| it["message"] == "invoked"))
    };
    eventually("both are logged", async || lines().len() == 2).await;
    let [stores, calls] = lines().try_into().unwrap();
    let micros = |line: &Value, phase: &str| line[format!("{phase}_micros")].as_u64().unwrap();
    assert_eq!((&stores["span"]["request_id"], &stores["status"]), (&json!("stores"), &json!(200)));
    assert!(
        ["loading", "computing", "storage"].iter().all(|it| micros(&stores, it) > 0),
        "{stores}"
    );
    assert_eq!((micros(&stores, "services"), micros(&calls, "storage")), (0, 0));
    assert!(
        micros(&calls, "services") >= 1_100_000 && micros(&calls, "waiting") < 1_100_000,
        "{calls}"
    );
    // It was slow, and so is kept although it printed nothing.
    assert_eq!(server.output(caller.id).await[0]["micros"]["services"], calls["services_micros"]);
}

#[tokio::test]
async fn traces_reach_the_collector_without_keys_or_values() {
    let (ext, collector) = (crate::jobs::worker(&Db::sqlite()).await, Service::plain().await);
    let caller = Folder::new(json!([]), Some(&guest("caller"))).allowing(&[&collector.origin]);
    let caller = ext.sibling_of(&caller).await;
    let mut command = collector.trusting_server(&ext.db);
    command
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.origin)
        .env("OTEL_BSP_SCHEDULE_DELAY", "50");
    let server = Server::from(&ext.db, command.args(["--log", "debug"])).await;

    let (trace, parent) = ("0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331");
    let put =
        json!({"operation": "put", "namespace": "data", "key": "hush-key", "value": "hush-value"});
    let request = server.invoke(ext.id, "/call?hush-query", &put.to_string());
    ok(send(request.header("traceparent", format!("00-{trace}-{parent}-01"))).await.1);
    send(server.invoke(ext.id, "/print", "hush-output")).await;
    send(server.as_runner("GET", &format!("/api/ext-storage/install/{}/data/hush-absent", ext.id)))
        .await;
    let call = json!([{"origin": collector.origin, "path": "/hush-path", "method": "hush"}]);
    send(server.invoke(caller.id, "/", &call.to_string())).await;
    enqueue(&ext, json!({"note": "hush-payload"}), json!({"key": "hush-job"})).await;

    let spans = || {
        let exports = collector.requests().into_iter().filter(|it| it.uri() == "/v1/traces");
        let exports = exports.map(|it| ExportTraceServiceRequest::decode(it.into_body()).unwrap());
        let scopes = exports.flat_map(|it| it.resource_spans).flat_map(|it| it.scope_spans);
        Vec::from_iter(scopes.flat_map(|it| it.spans))
    };
    eventually("the job is traced", async || spans().iter().any(|it| it.name == "job")).await;
    let spans = spans();
    let of_trace = |name: &str| {
        spans.iter().find(|it| it.name == name && hex::encode(&it.trace_id) == trace).unwrap()
    };
    assert_eq!(hex::encode(&of_trace("request").parent_span_id), parent);
    assert_eq!(of_trace("invocation").parent_span_id, of_trace("request").span_id);
    assert_eq!(of_trace("storage put").parent_span_id, of_trace("invocation").span_id);
    assert!(spans.iter().any(|it| it.name == "fetch" && !it.parent_span_id.is_empty()));
    assert!(!format!("{spans:?}").contains("hush"), "{spans:?}");
}

#[tokio::test]
async fn a_collector_that_never_answers_delays_nothing() {
    let (ext, collector) = (Ext::new(&Db::sqlite(), Door::Library).await, Service::plain().await);
    let mut command = Server::command(&ext.db);
    command.env("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", format!("{}/never", collector.origin));
    command.env("OTEL_BSP_MAX_QUEUE_SIZE", "8").env("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "4");
    let mut server = Server::from(&ext.db, &mut command).await;
    for _ in 0..50 {
        ok(server.call(ext.id, "usage", json!({})).await);
    }
    // All of that, and stopping, happened while the first export was still waiting.
    server.signal(Signal::TERM);
    assert!(server.child.wait().await.unwrap().success());
    assert_eq!(collector.requests().len(), 1);
}

#[tokio::test]
async fn a_quiet_log_is_json_with_ids_and_traces_can_be_turned_off() {
    let (ext, collector) = (Ext::new(&Db::sqlite(), Door::Guest).await, Service::plain().await);
    for (name, off) in [("OTEL_SDK_DISABLED", "TRUE\r"), ("OTEL_TRACES_EXPORTER", "none")] {
        let mut command = Server::command(&ext.db);
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.origin).env(name, off);
        let command = command.env("ALGA_TYPO", "1").args(["--log", "warn"]);
        let mut server = Server::from(&ext.db, command).await;
        send(server.invoke(ext.id, "/trap", "").header("x-request-id", "mine")).await;
        server.signal(Signal::TERM);
        assert!(server.child.wait().await.unwrap().success());
        let log = server.log();
        let lines: Vec<Value> = log.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
        mentions(&lines[0]["message"], &["ALGA_TYPO"]);
        assert!(lines.iter().any(|it| it["span"]["request_id"] == "mine"), "{log}");
    }
    assert_eq!(collector.requests().len(), 0);
}
