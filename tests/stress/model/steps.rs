//! Picks a tenant's next operation at random, and runs it on the host and on the model.

use super::{
    FILES, NAMESPACES, Tenant,
    comparing::{expected, seen},
    store::Place,
};
use crate::support::*;

const KEYS: [&str; 6] = ["B", "a", "a_", "ab", "b", "é"];

impl Tenant {
    pub(super) fn mutation(&mut self, kind: &str, at: &Place) -> Value {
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
            json!({"a": {"b": self.random.i64(-2..3)}, "c": [7, null, text, 7, {}]}),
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

    pub(super) async fn step(&mut self) {
        let install = self.random.usize(..2);
        let namespace = self.pick(&["data", "data", "other", "other", FILES]);
        let at: Place = (install, namespace.to_owned(), self.pick(&KEYS).to_owned());
        // Each host has the tenant for a while, and then finds that what it remembers is stale.
        if self.random.u8(..8) == 0 {
            self.hosts.reverse();
        }
        // A few requests are under way at a time, so their writes interleave.
        self.model.request = format!("r{}", self.model.history.len() / 16 + self.random.usize(..2));
        let ext = Ext {
            host: self.hosts[0].clone(),
            request: self.model.request.clone(),
            ..self.installs[install].clone()
        };
        let kinds = ["put", "put", "put", "delete", "increment", "patch"];
        let mut others: Vec<Place> = NAMESPACES[..2]
            .iter()
            .flat_map(|name| KEYS.map(|key| (install, name.to_string(), key.to_owned())))
            .collect();
        self.random.shuffle(&mut others);
        others.truncate(self.random.usize(1..5));
        match self.random.usize(..2422) {
            0..500 if at.1 == FILES => self.upload(&ext, &at).await,
            500..700 if at.1 == FILES => self.download(&ext, &at).await,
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
            }
            1999 => self.set_quotas().await,
            2000..2200 => self.query(&ext, &at).await,
            2200..2220 => self.delete_range(&ext, &at).await,
            2220..2240 => self.upgrade(&at).await,
            2240..2290 => self.revisions(&ext, &at).await,
            2290..2320 => self.revert(install).await,
            2320..2420 => self.totals(&ext, &at).await,
            _ => self.move_over().await,
        }
    }

    /// A move changes nothing that the model knows of.
    async fn move_over(&mut self) {
        self.databases.reverse();
        let to = self.databases[0].0;
        self.installs[0].cli(&format!("tenant move TENANT --to {to} --max-pause 3s")).await;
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
}
