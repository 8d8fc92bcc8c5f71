//! Random sequences of every operation, on the host and on an in-memory model. They must agree.

mod indexes;
mod queries;
mod store;

use crate::support::*;
use alga_host::Host;
use fastrand::Rng;
use futures_util::{FutureExt, StreamExt, stream};
use std::{
    collections::{BTreeMap, BTreeSet},
    panic::AssertUnwindSafe,
};
use store::{Change, Place, Record, Store, place};

const EPISODE: usize = 2000;
const EPISODES_AT_ONCE: usize = 6;
const NAMESPACES: [&str; 2] = ["data", "other"];
const KEYS: [&str; 6] = ["B", "a", "a_", "ab", "b", "é"];

on_every_backend!(the_host_agrees_with_the_model);

async fn the_host_agrees_with_the_model(db: Db) {
    let operations =
        if db.backend == Backend::Citus { scale(2000, 50_000) } else { scale(6000, 500_000) };
    let away = Db::sqlite();
    // Episodes run side by side through two hosts, so that their tenants share queues and commits.
    let db = db.beside("away", &away);
    let (origin, second) = (Ext::new(&db, Door::Library).await, db.host().await);
    let episodes = match std::env::var("ALGA_TEST_EPISODE") {
        Ok(number) => vec![number.parse().unwrap()],
        Err(_) => (0..operations / EPISODE).collect(),
    };
    let operations = episodes.len() * EPISODE;
    let play = async |number| {
        let played = AssertUnwindSafe(episode(&origin, &second, &away, number)).catch_unwind();
        played.await.is_err().then_some(number)
    };
    let outcomes = stream::iter(episodes).map(play).buffer_unordered(EPISODES_AT_ONCE);
    let failed: Vec<usize> = outcomes.filter_map(async |it| it).collect().await;
    assert!(
        failed.is_empty(),
        "episodes {failed:?} of seed {}; ALGA_TEST_EPISODE plays one",
        seed()
    );
    announce(&format!("{operations} operations on {:?} agree with the model", db.backend));
}

async fn episode(origin: &Ext, second: &Host, away: &Db, number: usize) {
    let mut random =
        Rng::with_seed(seed() * 1_000_000 + origin.db.backend as u64 * 100_000 + number as u64);
    let mut tenants = [
        Tenant::new(origin, second, away, random.fork()).await,
        Tenant::new(origin, second, away, random.fork()).await,
    ];
    for _ in 0..EPISODE {
        tenants[random.usize(..2)].step().await;
    }
    for tenant in &mut tenants {
        for (install, namespace) in
            [0, 1].into_iter().flat_map(|install| NAMESPACES.map(|name| (install, name)))
        {
            tenant.follow(install, namespace).await;
        }
        tenant.installs[0].verify().await;
    }
}

struct Tenant {
    installs: [Ext; 2],
    hosts: [Host; 2],
    /// With their names. It lives in the first.
    databases: [(&'static str, Db); 2],
    secret: BTreeSet<(usize, String)>,
    model: Store,
    random: Rng,
    unread: Vec<Change>,
    tokens: BTreeMap<(usize, String), Value>,
}

/// The parts of a record that do not depend on the clock.
fn seen(it: &Value) -> Value {
    json!([it["value"], it["metadata"], it["revision"], it["ttlExpiresAt"].is_string()])
}

fn expected(it: Option<&Record>) -> Value {
    it.map_or(seen(&Value::Null), |it| {
        json!([it.value, it.metadata, it.revision, it.expires.is_some()])
    })
}

impl Tenant {
    async fn new(origin: &Ext, second: &Host, away: &Db, random: Rng) -> Self {
        let first = origin.neighbour(&Folder::standard(None)).await;
        first.cli(&format!("mask create m{}", first.tenant)).await;
        let installs = [first.sibling().await, first];
        let mut tenant = Self {
            installs,
            hosts: [origin.host.clone(), second.clone()],
            databases: [("main", origin.db.clone()), ("away", away.clone())],
            secret: BTreeSet::new(),
            model: Store::default(),
            random,
            unread: Vec::new(),
            tokens: BTreeMap::new(),
        };
        tenant.set_quotas().await;
        for install in 0..2 {
            tenant.upgrade(&(install, NAMESPACES[0].into(), String::new())).await;
        }
        tenant
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    async fn set_quotas(&mut self) {
        let (keys, bytes) = (
            self.random.usize(3..7),
            [self.random.usize(60..170), self.random.usize(110..280), self.random.usize(200..460)],
        );
        (self.model.max_keys, self.model.max_bytes) = (keys, bytes);
        self.installs[0]
            .cli(&format!("quota set --tenant TENANT --max-keys {keys} --max-bytes {}", bytes[2]))
            .await;
        for ext in &self.installs {
            ext.cli(&format!("quota set --install ID --max-bytes {}", bytes[1])).await;
            for name in NAMESPACES {
                ext.cli(&format!(
                    "quota set --install ID --namespace {name} --max-bytes {}",
                    bytes[0]
                ))
                .await;
            }
        }
    }

    fn mutation(&mut self, kind: &str, at: &Place) -> Value {
        let current = self.model.records.get(at).map_or(0, |it| it.revision);
        let guard = self.pick(&[
            None,
            None,
            None,
            None,
            Some(0),
            Some(current),
            Some(current),
            Some(current + 1),
        ]);
        let text = "é".repeat(self.random.usize(..12));
        let documents = [
            json!(7),
            json!(i64::MAX),
            json!(text),
            json!({"a": {"b": 1}, "c": text}),
            json!({"a": {"b": null}, "c": null}),
            Value::Null,
        ];
        let ttl = if self.random.u8(..40) == 0 {
            Some(1)
        } else {
            self.pick(&[None, None, Some(3600), Some(7200), Some(86_400)])
        };
        let ttl = ttl.filter(|_| matches!(kind, "put" | "increment"));
        let metadata = self.pick(&[json!({}), json!({"m": 1}), json!({"m": 2})]);
        json!({
            "type": kind, "namespace": at.1, "key": at.2, "ifRevision": guard, "ttlSeconds": ttl,
            "value": self.pick(&documents), "patch": self.pick(&documents), "by": self.random.i64(-9..99),
            "metadata": (kind == "put").then_some(metadata),
        })
    }

    async fn step(&mut self) {
        let install = self.random.usize(..2);
        let at: Place = (install, self.pick(&NAMESPACES).to_owned(), self.pick(&KEYS).to_owned());
        // Each host has the tenant for a while, and then finds that what it remembers is stale.
        if self.random.u8(..8) == 0 {
            self.hosts.reverse();
        }
        let ext = Ext { host: self.hosts[0].clone(), ..self.installs[install].clone() };
        let kinds = ["put", "put", "put", "delete", "increment", "patch"];
        let mut others: Vec<Place> = NAMESPACES
            .iter()
            .flat_map(|name| KEYS.map(|key| (install, name.to_string(), key.to_owned())))
            .collect();
        self.random.shuffle(&mut others);
        others.truncate(self.random.usize(1..5));
        match self.random.usize(..2242) {
            0..900 => {
                let kind = self.pick(&kinds);
                let mutation = self.mutation(kind, &at);
                let answer = ext.call(kind, mutation.clone()).await;
                self.compare_write(install, &[], &[mutation], &answer, None);
            }
            900..1050 => {
                others.retain(|it| it.1 == at.1 && *it != at);
                let items: Vec<_> =
                    others.iter().chain([&at]).map(|it| self.mutation("put", it)).collect();
                let answer = ext.call("bulkPut", json!({"namespace": at.1, "items": items})).await;
                self.compare_write(install, &[], &items, &answer, Some("items"));
            }
            1050..1250 => {
                let checks: Vec<_> = Some(self.mutation("check", &at))
                    .into_iter()
                    .filter(|it| !it["ifRevision"].is_null())
                    .collect();
                let mut mutations = Vec::new();
                for other in &others {
                    let kind = self.pick(&kinds);
                    mutations.push(self.mutation(kind, other));
                }
                let answer =
                    ext.call("commit", json!({"checks": checks, "mutations": mutations})).await;
                self.compare_write(install, &checks, &mutations, &answer, Some("results"));
            }
            1250..1550 => {
                let request = self.mutation("get", &at);
                let (answer, record) =
                    (ext.call("get", request.clone()).await, self.model.records.get(&at));
                match record {
                    None => drop(refused(answer, "NOT_FOUND")),
                    _ if self.model.is_masked(&at) => drop(refused(answer, "MASKED")),
                    _ if !self.model.guard_holds(&at, &request["ifRevision"]) => {
                        drop(refused(answer, "REVISION_MISMATCH"))
                    }
                    _ => assert_eq!(seen(&answer), expected(record), "{at:?}"),
                }
            }
            1550..1650 => {
                let places: Vec<Place> =
                    others.into_iter().map(|it| (install, at.1.clone(), it.2)).collect();
                let answer = ext.call("getMany", json!({"namespace": at.1, "keys": places.iter().map(|it| &it.2).collect::<Vec<_>>()})).await;
                self.compare_read(&places, &answer);
            }
            1650..1850 => self.list(&ext, &at).await,
            1850..1910 => {
                let usage = ext.call("usage", json!({})).await;
                let namespace = usage["namespaces"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .find(|it| it["namespace"] == at.1)
                    .unwrap();
                let both = [&usage, namespace].map(|it| json!([it["keys"], it["bytes"]]));
                assert_eq!(both, [1, 2].map(|depth| json!(self.model.usage(&at, depth))));
            }
            1910..1965 => self.follow(install, &at.1).await,
            1965..1985 => {
                let hours = self.pick(&[1, 1, 2, 13]);
                self.databases[0].1.age(ext.tenant, hours * HOUR_MS).await;
                self.unread.extend(self.model.advance(hours));
            }
            1985..1995 => {
                let (on, at) = self
                    .model
                    .any_mask()
                    .filter(|_| self.random.bool())
                    .map_or((true, at), |at| (false, at));
                let (ext, state) =
                    (&self.installs[at.0], if on { "restricted" } else { "visible" });
                ext.cli(&format!(
                    "mask set m{} --install ID --namespace {} --key {} --state {state}",
                    ext.tenant, at.1, at.2
                ))
                .await;
                self.model.set_mask(at, on);
            }
            1995..1999 => {
                ext.cli("sweep --tenant TENANT").await;
                self.model.sweep();
            }
            1999 => self.set_quotas().await,
            2000..2200 => self.query(&ext, &at).await,
            2200..2220 => self.delete_range(&ext, &at).await,
            2220..2240 => self.upgrade(&at).await,
            _ => self.move_over().await,
        }
    }

    /// A move changes nothing that the model knows of.
    async fn move_over(&mut self) {
        self.databases.reverse();
        let to = self.databases[0].0;
        self.installs[0].cli(&format!("tenant move TENANT --to {to} --max-pause 3s")).await;
    }

    fn compare_read(&self, places: &[Place], answer: &Value) {
        let masked: Vec<_> = places.iter().filter(|it| self.model.is_masked(it)).collect();
        if masked.is_empty() {
            let found: Vec<_> = answer["items"]
                .as_array()
                .unwrap_or_else(|| panic!("{answer}"))
                .iter()
                .map(|it| (it["key"].clone(), seen(it)))
                .collect();
            let wanted = places.iter().map(|it| {
                (
                    json!(self.model.records.get(it).map(|_| &it.2)),
                    expected(self.model.records.get(it)),
                )
            });
            return assert_eq!(found, wanted.collect::<Vec<_>>());
        }
        let details = refused(answer.clone(), "MASKED");
        assert!(masked.iter().all(|it| details["masked"][&it.2].is_array()), "{details}");
    }

    async fn list(&mut self, ext: &Ext, at: &Place) {
        let (prefix, start, end) =
            (self.pick(&["", "", "a"]), self.pick(&["", "", "a_"]), self.pick(&["\u{ffff}", "b"]));
        let (filter, limit, reverse, skip) = (
            self.pick(&[None, None, Some(1)]),
            self.random.usize(1..5),
            self.random.bool(),
            self.random.bool(),
        );
        let matching = self.model.records.iter().filter(|(it, record)| {
            let in_range = (it.0, &it.1) == (at.0, &at.1)
                && it.2.starts_with(prefix)
                && (start..end).contains(&it.2.as_str());
            in_range
                && filter.is_none_or(|m| record.metadata["m"] == m)
                && !((skip || filter.is_some()) && self.model.is_masked(it))
        });
        let mut places: Vec<Place> = matching.map(|(it, _)| it.clone()).collect();
        if reverse {
            places.reverse();
        }
        let request = json!({
            "namespace": at.1, "keyPrefix": prefix, "startKey": start, "endKey": end, "limit": limit, "reverse": reverse,
            "metadataFilter": filter.map(|m| json!({"m": m})), "skipMasked": skip, "includeValues": true, "includeMetadata": true,
        });
        self.compare_pages(ext, "list", request, places).await;
    }

    /// Reads page after page, and gives the last answer.
    async fn compare_pages(
        &self,
        ext: &Ext,
        operation: &str,
        mut request: Value,
        mut places: Vec<Place>,
    ) -> Value {
        let limit = request["limit"].as_u64().unwrap() as usize;
        loop {
            let (page, answer): (Vec<_>, _) = (
                places.drain(..limit.min(places.len())).collect(),
                ext.call(operation, request.clone()).await,
            );
            self.compare_read(&page, &answer);
            if code(&answer) != "OK" {
                return answer;
            }
            assert_eq!(answer["nextCursor"].is_null(), places.is_empty());
            if places.is_empty() {
                return answer;
            }
            request["cursor"] = answer["nextCursor"].clone();
        }
    }

    /// `results` names the list in the answer of a call that takes several mutations.
    fn compare_write(
        &mut self,
        install: usize,
        checks: &[Value],
        mutations: &[Value],
        answer: &Value,
        results: Option<&str>,
    ) {
        let context = json!({"checks": checks, "mutations": mutations, "answer": answer});
        let well_formed = checks.iter().chain(mutations).filter(|it| it["ttlSeconds"] != 1);
        if well_formed
            .into_iter()
            .any(|it| self.model.blocked_by_mask(&place(install, it), it["type"].as_str().unwrap()))
        {
            return assert_eq!(code(answer), "MASKED", "{context}");
        }
        let stale = checks
            .iter()
            .filter(|it| !self.model.guard_holds(&place(install, it), &it["ifRevision"]));
        let mut failures: Vec<_> =
            stale.map(|it| json!([it["key"], "REVISION_MISMATCH"])).collect();
        let (after, changes, failed) = self.model.after(install, mutations);
        failures.extend(failed);
        let quota = changes.iter().find_map(|(place, ..)| self.model.broken_quota(&after, place));
        if failures.is_empty() && quota.is_none() {
            assert_eq!(code(answer), "OK", "{context}");
            for (at, it) in mutations.iter().enumerate() {
                let (result, record) = (
                    results.map_or(answer, |name| &answer[name][at]),
                    after.records.get(&place(install, it)),
                );
                assert_eq!(result["revision"], json!(record.map(|it| it.revision)), "{context}");
                assert_eq!(
                    result["value"],
                    json!(record.filter(|_| it["type"] != "put").map(|it| &it.value)),
                    "{context}"
                );
            }
            self.unread.extend(changes);
            self.model = after;
        } else if results.is_some() {
            let listed = answer["error"]["details"]["failures"]
                .as_array()
                .unwrap_or_else(|| panic!("{context}"));
            let (over, others): (Vec<_>, Vec<_>) = listed
                .iter()
                .map(|it| json!([it["key"], it["code"]]))
                .partition(|it| it[1] == "QUOTA_EXCEEDED");
            assert_eq!((others, !over.is_empty()), (failures, quota.is_some()), "{context}");
            assert_eq!(
                code(answer),
                if listed[0]["code"] == "REVISION_MISMATCH" {
                    "REVISION_MISMATCH"
                } else {
                    "BULK_PARTIAL_FAILURE"
                }
            );
        } else if let Some(details) = quota {
            assert_eq!(
                (code(answer), &answer["error"]["details"]),
                ("QUOTA_EXCEEDED", &details),
                "{context}"
            );
        } else {
            assert_eq!(code(answer), failures[0][1], "{context}");
        }
    }

    async fn follow(&mut self, install: usize, namespace: &str) {
        let token = self.tokens.entry((install, namespace.to_owned())).or_default();
        let page = self.installs[install]
            .call("changes", json!({"namespace": namespace, "resumeToken": token, "limit": 1000}))
            .await;
        *token = page["resumeToken"].clone();
        let told = page["items"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| json!([it["key"], it["type"], it["revision"]]));
        let due =
            self.unread.extract_if(.., |(at, ..)| (at.0, at.1.as_str()) == (install, namespace));
        // An expiry is told when it is noticed, so only its place among its own key's changes is fixed.
        let orders = |mut all: Vec<Value>| {
            let writes: Vec<_> = all.iter().filter(|it| it[1] != "expire").cloned().collect();
            all.sort_by_key(|it| it[0].to_string());
            (writes, all)
        };
        assert_eq!(
            orders(told.collect()),
            orders(due.map(|(at, kind, revision)| json!([at.2, kind, revision])).collect())
        );
    }
}
