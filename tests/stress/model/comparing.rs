//! Holds the host's answers to what the model says that they must be.

use super::{
    Tenant,
    store::{Place, Record, place},
};
use crate::support::*;

/// The parts of a record that do not depend on the clock.
pub(super) fn seen(it: &Value) -> Value {
    json!([it["value"], it["metadata"], it["revision"], it["ttlExpiresAt"].is_string()])
}

pub(super) fn expected(it: Option<&Record>) -> Value {
    it.map_or(seen(&Value::Null), |it| {
        json!([it.value, it.metadata, it.revision, it.expires.is_some()])
    })
}

impl Tenant {
    pub(super) fn compare_read(&self, places: &[Place], answer: &Value) {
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

    /// Reads page after page, and gives the last answer.
    pub(super) async fn compare_pages(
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
    pub(super) fn compare_write(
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

    pub(super) async fn follow(&mut self, install: usize, namespace: &str) {
        let due =
            self.unread.extract_if(.., |(at, ..)| (at.0, at.1.as_str()) == (install, namespace));
        let due = Vec::from_iter(due.map(|(at, kind, revision)| json!([at.2, kind, revision])));
        let token = self.tokens.entry((install, namespace.to_owned())).or_default();
        let mut told = Vec::new();
        for attempt in 0..10 {
            let request = json!({"namespace": namespace, "resumeToken": token, "limit": 1000});
            let page = self.installs[install].call("changes", request).await;
            *token = page["resumeToken"].clone();
            let items = page["items"].as_array().unwrap().iter();
            let items = items.map(|it| json!([it["key"], it["type"], it["revision"]]));
            // A read waits only briefly for expired records to be removed. Nothing else may come late.
            told.extend(items.inspect(|it| assert!(attempt == 0 || it[1] == "expire", "{it}")));
            if told.len() >= due.len() {
                break;
            }
        }
        // An expiry is told when it is noticed, so only its place among its own key's changes is fixed.
        let orders = |mut all: Vec<Value>| {
            let writes: Vec<_> = all.iter().filter(|it| it[1] != "expire").cloned().collect();
            all.sort_by_key(|it| it[0].to_string());
            (writes, all)
        };
        assert_eq!(orders(told), orders(due));
    }
}
