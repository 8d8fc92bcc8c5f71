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
    // The time's first two digits become a 15, which is years ago.
    db.sql(&format!(
        "{}; UPDATE alga.records SET value = replace(value, '\"at\":{}', '\"at\":15') WHERE {record}; \
         UPDATE alga.scopes SET wake_at = 0 WHERE {} AND name = '.jobs'; COMMIT",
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
