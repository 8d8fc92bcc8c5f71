//! Schedules. Time passes by moving back what a schedule's record says it has dealt with.

use super::*;

fn scheduled(cron: &str) -> Folder {
    let schedule = json!({"name": "s", "cron": cron, "timeZone": "Asia/Kathmandu", "queue": "work", "payload": gated("ticks")});
    Folder::standard(Some(&guest("probe")))
        .capable("alga.jobs", json!({"queues": [{"name": "work"}], "schedules": [schedule]}))
}

/// Waits until a host has noted a schedule with this timing, and then makes years pass for it.
async fn miss_ticks(ext: &Ext, cron: &str) {
    let (db, record) = (&ext.db, format!("{} AND key = 'schedule/s'", ext.db.of(ext.tenant)));
    let is_known =
        format!("SELECT count(*) FROM alga.records WHERE {record} AND value LIKE '%{cron}%'");
    eventually("a host has seen it", async || db.sql(&is_known).await == [1]).await;
    // The time's first two digits become a 15, which is years ago. The new head keeps a host that is
    // in the middle of its turn from going to sleep.
    db.sql(&format!(
        "{}; UPDATE alga.records SET value = replace(value, '\"at\":{}', '\"at\":15') WHERE {record}; \
         UPDATE alga.scopes SET wake_at = 0, head = head - 1 WHERE {} AND name = '.jobs'; COMMIT",
        db.lock(ext.tenant), jiff::Timestamp::now().as_millisecond() / 100_000_000_000, db.of(ext.tenant),
    ))
    .await;
}

case!(hosts_make_one_job_of_all_the_ticks_that_they_missed, Postgres, async |db| {
    let ext = Ext::of(&db, Door::Library, &scheduled("0 9 29 2 *")).await;
    let hosts = together(3, async |_| ext.elsewhere().await).await;
    let _runners = Vec::from_iter(hosts.iter().map(runner));
    let schedule = async || ext.cli("schedule list ID").await["items"][0].clone();
    let is_ahead =
        async || schedule().await["nextAt"].as_str() > Some(&jiff::Timestamp::now().to_string());
    mentions(&schedule().await["nextAt"], &["-02-29T03:"]);

    // The second time, the first one's job is unfinished.
    for _ in 0..2 {
        miss_ticks(&ext, "29 2").await;
        eventually("the tick is dealt with", &is_ahead).await;
    }
    let id = schedule().await["lastJobId"].clone();
    assert_eq!(ext.cli("schedule run ID s").await["jobId"], id);
    assert_eq!(column(&ext.cli("job list ID").await["items"], "jobId"), json!([id]));
    open_gate(&ext).await;
    until_done(&ext, id.as_str().unwrap()).await;
    until_done(&ext, ext.cli("schedule run ID s").await["jobId"].as_str().unwrap()).await;
    assert_eq!(ext.get("ticks").await["value"], 2);
    refused(ext.try_cli("schedule run ID t").await, "NOT_FOUND");
});

#[tokio::test(flavor = "multi_thread")]
async fn a_tick_outlasts_restarts_but_not_an_edit() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &scheduled("0 9 29 2 *")).await;
    open_gate(&ext).await;
    let first = runner(&ext);
    miss_ticks(&ext, "29 2").await;
    drop(first);
    let second = runner(&ext.elsewhere().await);
    eventually("it has fired", async || ext.get("ticks").await["value"] == 1).await;
    drop(second);

    ext.cli("disable ID").await;
    miss_ticks(&ext, "29 2").await;
    let earlier = scheduled("0 8 29 2 *");
    ext.cli(&format!("upgrade ID {earlier} --keep-id")).await;
    ext.cli("enable ID").await;
    let _third = runner(&ext.elsewhere().await);
    let edited =
        "SELECT count(*) FROM alga.records WHERE key = 'schedule/s' AND value LIKE '%0 8 29%'";
    eventually("a host has seen the edit", async || ext.db.sql(edited).await == [1]).await;
    assert_eq!(ext.cli("audit ID").await.to_string().matches("job.enqueue").count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_schedule_that_comes_back_makes_up_for_nothing() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &scheduled("0 9 29 2 *")).await;
    let first = runner(&ext);
    let known = "SELECT count(*) FROM alga.records WHERE key = 'schedule/s'";
    eventually("a host has seen it", async || ext.db.sql(known).await == [1]).await;
    drop(first);
    let without = Folder::with_jobs(Some(&guest("probe")));
    ext.cli(&format!("upgrade ID {without} --keep-id")).await;
    assert_eq!(ext.db.sql(known).await, [0]);
    ext.verify().await;
}

#[tokio::test]
async fn a_job_that_is_stranded_in_a_dropped_queue_does_not_stop_its_schedule() {
    let version = |queue: &str| {
        let schedule = json!({"name": "s", "cron": "0 9 29 2 *", "queue": queue});
        Folder::standard(Some(&guest("probe")))
            .capable("alga.jobs", json!({"queues": [{"name": queue}], "schedules": [schedule]}))
    };
    let (ext, renamed) =
        (Ext::of(&Db::sqlite(), Door::Library, &version("old")).await, version("new"));
    ext.cli("schedule run ID s").await;
    ext.cli(&format!("upgrade ID {renamed} --keep-id --force")).await;
    ext.cli("schedule run ID s").await;
    assert_eq!(column(&ext.cli("job list ID").await["items"], "queue"), json!(["old", "new"]));
}

#[tokio::test]
async fn a_payload_is_kept_exactly_or_refused() {
    let ext = worker(&Db::sqlite()).await;
    let server = Server::start(&ext.db, "--max-jobs 0").await;
    for payload in ["1e999", "12345678901234567890123", r#""\ud800""#] {
        let folder = scheduled("0 9 29 2 *")
            .edited(|it| it["capabilities"]["alga.jobs"]["schedules"][0]["payload"] = "?".into());
        let manifest = std::fs::read_to_string(folder.path().join("manifest.json")).unwrap();
        let folder = folder.with("manifest.json", manifest.replace(r#""?""#, payload));
        mentions(ext.db.cli(&format!("check {folder}")).await, &["payload", "kept exactly"]);

        ext.raw(&format!(r#"{{"operation":"enqueue","queue":"work","payload":{payload}}}"#)).await;
        mentions(ext.db.printed(&ext.fill("job list ID")).await, &["waiting"]);
        mentions(ext.db.printed(&ext.fill("job list ID --json")).await, &[payload]);
        for api in ["api", "api/admin"] {
            let url = format!("http://{}/{api}/installs/{}/jobs", server.admin, ext.id);
            let answer = server.client.get(url).bearer_auth(server::ADMIN_TOKEN).send().await;
            mentions(answer.unwrap().text().await.unwrap(), &[payload]);
        }
    }
}
