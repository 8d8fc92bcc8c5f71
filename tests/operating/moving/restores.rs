//! Databases that are restored from backups of before, during and after a move.

use super::{
    faults::STEPS,
    tripwire::{COMMIT, Halt, Tripwire},
    *,
};
use crate::support::cluster::{self, Cluster};
use std::{collections::BTreeMap, path::PathBuf, process::Command};

/// `main` and `eu`, each on a server of its own, and a tenant that lives in the first.
struct Pair {
    servers: [Cluster; 2],
    databases: [Db; 2],
    ext: Ext,
}

const MAIN: usize = 0;
const EU: usize = 1;

fn postgres_program(name: &str) -> Command {
    Command::new(PathBuf::from(run(cluster::script().arg("bindir")).trim()).join(name))
}

impl Pair {
    async fn new() -> Self {
        let ((source, main), (target, eu)) = (Db::own_postgres(), Db::own_postgres());
        main.beside("eu", &eu).ok("migrate").await;
        let ext = Ext::of(&main.beside("eu", &eu), Door::Library, &indexed()).await;
        Self { servers: [source, target], databases: [main, eu], ext }
    }

    fn dump(&self, side: usize) -> PathBuf {
        let file = self.ext.db.dir().join(uuid::Uuid::new_v4().to_string());
        let mut dump = postgres_program("pg_dump");
        dump.args(["--format=custom", "--schema=alga", &self.databases[side].url, "--file"]);
        run(dump.arg(&file));
        file
    }

    async fn restore(&self, side: usize, dump: &PathBuf) {
        self.databases[side].sql("DROP SCHEMA alga CASCADE").await;
        let mut restore = postgres_program("pg_restore");
        restore.args(["--no-owner", "--single-transaction", "--dbname", &self.databases[side].url]);
        run(restore.arg(dump));
    }

    async fn refusal(&self, line: &str) -> String {
        self.ext.db.refusal(&self.ext.fill(line)).await
    }

    async fn records(&self, side: usize) -> i64 {
        self.databases[side].count("records", self.ext.tenant).await
    }

    /// What a host that has just started reads.
    async fn value(&self, key: &str) -> Value {
        self.ext.elsewhere().await.get(key).await["value"].take()
    }

    /// Starts a move, and holds it after the first piece of records has arrived.
    async fn halt_while_copying(&self) -> (Tripwire, tokio::process::Child) {
        let wire = Tripwire::new(&["INSERT INTO alga.records", COMMIT], Halt::After);
        let [main, eu] = &self.databases;
        let across = main.beside("eu", &wire.in_front_of(eu).await);
        let mover = wire.halt(&across, &self.ext.fill("tenant move TENANT --to eu")).await;
        (wire, mover)
    }
}

fn indexed() -> Folder {
    Folder::new(json!([{"name": "data", "indexes": [{"name": "by-n", "fields": ["/n"]}]}]), None)
}

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|it| it.to_string()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_that_was_still_being_filled_is_never_served() {
    let pair = Pair::new().await;
    pair.ext.put_all(&numbered(1200)).await;
    let (wire, mut mover) = pair.halt_while_copying().await;
    let partial = pair.dump(EU);
    wire.release();
    assert!(mover.wait().await.unwrap().success());
    pair.restore(EU, &partial).await;

    let answer = pair.ext.elsewhere().await.get("999").await;
    mentions(&answer, &["tenant recover"]);
    assert_eq!(refused(answer, "INTERNAL_ERROR")["reason"], "moved");
    mentions(pair.ext.try_cli("verify").await, &["tenant recover"]);
    mentions(pair.refusal("tenant move TENANT --to main").await, &["tenant recover"]);
    mentions(pair.refusal("tenant recover TENANT --on eu").await, &["incomplete"]);
    assert_eq!(pair.ext.cli("tenant recover TENANT").await["on"], "main");
    assert_eq!((pair.value("999").await, pair.records(MAIN).await), (json!(1), 1200));
    pair.ext.cli("tenant move TENANT --to eu").await;
    assert_eq!(pair.records(EU).await, 1200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_never_goes_back_to_a_restored_copy() {
    let pair = Pair::new().await;
    ok(pair.ext.put("k", "old").await);
    let token = pair.ext.token("read").await;
    let before = pair.dump(MAIN);
    let idle = Server::start(&pair.ext.db, "").await;
    let get = async |server: &Server| server.call(pair.ext.id, "get", json!({"key": "k"})).await;
    ok(get(&idle).await);
    pair.ext.cli("tenant move TENANT --to eu").await;
    let informed = Server::start(&pair.ext.db, "").await;
    ok(informed.call(pair.ext.id, "put", json!({"key": "k", "value": "new"})).await);
    pair.restore(MAIN, &before).await;
    one_second().await;

    pair.servers[EU].order("crash", 0);
    one_second().await;
    refused(get(&informed).await, "INTERNAL_ERROR");
    // Nothing tells this one that the tenant has ever moved.
    let unaware = Server::start(&pair.ext.db, "").await;
    for key in numbered(20) {
        ok(unaware.call(pair.ext.id, "put", json!({"key": key, "value": "astray"})).await);
    }
    ok(unaware.call(pair.ext.id, "put", json!({"key": "k", "value": "astray"})).await);
    let path = format!("/api/ext-storage/install/{}/data/changes?latest=true", pair.ext.id);
    let stream = unaware.request("GET", &path).header("accept", "text/event-stream");
    let stream = stream.bearer_auth(token).send().await.unwrap().error_for_status().unwrap();
    pair.servers[EU].order("start", 0);
    let events = tokio::time::timeout(Duration::from_secs(60), stream.text()).await;
    mentions(events.expect("the stream stays on the restored copy").unwrap(), &["foreign"]);
    assert_eq!(get(&idle).await["value"], "new");
    for server in [&informed, &unaware] {
        eventually("it serves the newer copy", async || get(server).await["value"] == "new").await;
    }

    mentions(pair.ext.try_cli("verify").await, &["main", "eu", "tenant recover"]);
    for verb in ["tenant erase-copy TENANT --on main", "tenant move TENANT --to main"] {
        mentions(pair.refusal(verb).await, &["main", "tenant recover"]);
    }
    mentions(pair.refusal("tenant recover TENANT").await, &["--on"]);
    let recovered = pair.ext.cli("tenant recover TENANT --on eu").await;
    assert_eq!(recovered["carriedOver"], 20);
    mentions(&recovered["leftBehind"][0], &["main", r#"\"k\""#]);
    assert_eq!([pair.value("19").await, pair.value("k").await], ["astray", "new"]);

    // One of the writes is still nowhere else.
    mentions(pair.refusal("tenant erase-copy TENANT --on main").await, &["--force"]);
    assert_eq!(pair.records(MAIN).await, 21);
    pair.ext.cli("tenant erase-copy TENANT --on main --force").await;
    pair.ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_old_copy_is_served_again_once_the_new_one_is_lost() {
    let pair = Pair::new().await;
    let other = pair.ext.neighbour(&Folder::standard(None)).await;
    ok(other.put_with("brief", json!({"ttlSeconds": 60})).await);
    other.age(HOUR_MS).await;
    ok(pair.ext.put("k", 1).await);
    let before = pair.dump(EU);
    pair.ext.cli("tenant move TENANT --to eu").await;
    pair.restore(EU, &before).await;

    pair.ext.cli("sweep").await;
    assert_eq!(pair.databases[MAIN].count("records", other.tenant).await, 0);
    let verified = pair.ext.try_cli("verify").await;
    assert_eq!(verified["tenants"], 2);
    assert_eq!(column(&verified["findings"], "tenantId"), json!([pair.ext.tenant]));

    // Whoever cannot ask `eu` cannot know that the tenant is not being served there.
    let alone = &pair.databases[MAIN];
    mentions(alone.refusal(&pair.ext.fill("tenant recover TENANT")).await, &["eu", "--force"]);
    pair.servers[EU].order("crash", 0);
    mentions(pair.refusal("tenant recover TENANT").await, &["eu", "--force"]);
    pair.ext.cli("tenant recover TENANT --force").await;
    pair.servers[EU].order("start", 0);
    assert_eq!(pair.value("k").await, 1);
    pair.ext.cli("verify").await;
    pair.ext.cli("tenant delete TENANT --purge").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_command_erases_writes_that_only_an_unfinished_copy_has() {
    let pair = Pair::new().await;
    pair.ext.put_all(&numbered(1200)).await;
    let before = pair.dump(MAIN);
    ok(pair.ext.put("0", "later").await);
    let (wire, mut mover) = pair.halt_while_copying().await;
    mover.kill().await.unwrap();
    wire.cut();
    pair.restore(MAIN, &before).await;
    // The source's journal now reaches further than the copy's, with other writes.
    pair.ext.elsewhere().await.put_all(&["x", "y"]).await;

    for verb in ["move TENANT --to eu", "move TENANT --abort", "erase-copy TENANT --on eu"] {
        mentions(pair.refusal(&format!("tenant {verb}")).await, &["eu", "tenant recover"]);
    }
    assert_eq!(pair.ext.cli("tenant recover TENANT").await["leftBehind"], json!([]));
    assert_eq!([pair.value("0").await, pair.value("y").await], [json!("later"), json!(1)]);
    pair.ext.cli("tenant erase-copy TENANT --on eu").await;
    pair.ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn of_two_copies_that_are_equally_new_neither_is_served() {
    let (pair, us) = (Pair::new().await, Db::sqlite());
    let before = pair.dump(MAIN);
    pair.ext.cli("tenant move TENANT --to eu").await;
    ok(pair.ext.put("k", 1).await);
    pair.restore(MAIN, &before).await;
    let without_eu = pair.databases[MAIN].beside("us", &us);
    without_eu.ok(&pair.ext.fill("tenant move TENANT --to us")).await;

    let all = Ext { db: pair.ext.db.beside("us", &us), ..pair.ext.clone() };
    mentions(all.try_cli("storage get ID data k").await, &["eu", "us", "tenant recover"]);
    assert_eq!(all.cli("tenant recover TENANT").await["on"], "eu");
    assert_eq!(all.cli("storage get ID data k").await["value"], 1);
}

/// Each key's revision, doubled, and one more if that revision was then deleted.
async fn latest_writes(db: &Db) -> BTreeMap<i64, i64> {
    let both = "SELECT key, 2 * revision AS step FROM alga.records \
                UNION ALL SELECT key, 2 * revision + 1 FROM alga.tombstones";
    let sql = format!("SELECT key::bigint * 1000 + max(step) FROM ({both}) writes GROUP BY key");
    db.sql(&sql).await.into_iter().map(|it| (it / 1000, it % 1000)).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn any_mix_of_backups_ends_with_one_copy_that_has_every_write() {
    let (pair, mut random) = (Pair::new().await, fastrand::Rng::with_seed(seed()));
    let (ext, [main, eu]) = (&pair.ext, &pair.databases);
    ext.put_all(&numbered(700)).await;
    let mut write_some = async || {
        for _ in 0..12 {
            let key = random.usize(..800).to_string();
            ok(if random.bool() {
                ext.put(&key, json!({"n": key})).await
            } else {
                ext.delete(&key).await
            });
        }
    };
    let mut backups = vec![("before the move".to_owned(), [pair.dump(MAIN), pair.dump(EU)])];
    let (mut across, mut wires) = ([main.clone(), eu.clone()], Vec::new());
    for (step, words) in STEPS {
        let wire = Tripwire::new(words, Halt::After);
        across = [wire.in_front_of(&across[MAIN]).await, wire.in_front_of(&across[EU]).await];
        wires.push((step, wire));
    }
    write_some().await;
    let mut command = across[MAIN].beside("eu", &across[EU]).command();
    command.args(ext.fill("tenant move TENANT --to eu --max-pause 60s").split(' '));
    let mut mover = command.stdout(std::process::Stdio::null()).spawn().unwrap();
    for (at, (step, wire)) in wires.iter().enumerate() {
        mover = wire.until_tripped(mover).await;
        backups.push((format!("after {step}"), [pair.dump(MAIN), pair.dump(EU)]));
        // From the fence on, a write would wait for the mover or finish its work.
        if at < 4 {
            write_some().await;
        }
        wire.release();
    }
    assert!(mover.wait().await.unwrap().success());
    write_some().await;
    backups.push(("at the end".to_owned(), [pair.dump(MAIN), pair.dump(EU)]));

    // Each backup of either side is used at least once in the short form.
    let count = backups.len();
    let mut targets = Vec::from_iter(0..count);
    random.shuffle(&mut targets);
    let mixes = (0..scale(1, count)).flat_map(|round| (0..count).map(move |at| (at, round)));
    let mixes = mixes.map(|(at, round)| (at, targets[(at + round) % count]));
    for (source, target) in mixes.chain([(0, 4), (1, 5), (count - 1, 4)]) {
        let context = format!("main {}, eu {}", backups[source].0, backups[target].0);
        pair.restore(MAIN, &backups[source].1[MAIN]).await;
        pair.restore(EU, &backups[target].1[EU]).await;
        let mut expected = latest_writes(main).await;
        for (key, step) in latest_writes(eu).await {
            expected.entry(key).and_modify(|it| *it = step.max(*it)).or_insert(step);
        }

        if ext.try_cli("verify").await["ok"] != true {
            let recovered = ext.try_cli("tenant recover TENANT").await;
            assert_eq!(recovered["leftBehind"], json!([]), "{context}: {recovered}");
            assert_eq!(ext.try_cli("verify").await["findings"], json!([]), "{context}");
        }
        let mut served = Vec::new();
        for db in [main, eu] {
            if ["home", "leaving", "followed"].contains(&&*placement(db, ext.tenant).await) {
                served.push(latest_writes(db).await);
            }
        }
        assert!(served == [expected], "{context}: {} are served", served.len());
        ext.cli("storage put ID data 0 1").await;
    }
}
