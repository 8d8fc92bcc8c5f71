//! The steps that list a key's revisions, and that revert a request.

use super::comparing::{expected, seen};
use super::store::{Place, Record, Store, place};
use super::{NAMESPACES, Tenant};
use crate::support::*;
use alga_host::admin::RevertOptions;
use std::collections::BTreeMap;

impl Store {
    /// For each key that a request has written, what it held before, and whether another has written it since.
    fn undoing(&self, install: usize, request: &str) -> BTreeMap<Place, (Option<Record>, bool)> {
        let mut found = BTreeMap::new();
        for (at, by, before) in self.history.iter().filter(|it| it.0.0 == install && it.1.is_some())
        {
            let before = before.clone().filter(|it| it.expires.is_none_or(|hour| hour > self.now));
            match (by.as_deref() == Some(request), found.get_mut(at)) {
                (true, None | Some((_, true))) => drop(found.insert(at.clone(), (before, false))),
                (false, Some((_, again))) => *again = true,
                _ => {}
            }
        }
        found
    }

    fn put_back(&mut self, at: &Place, target: &Option<Record>) -> Option<super::Change> {
        let mutation = target.as_ref().map_or(
            json!({"type": "delete"}),
            |it| json!({"type": "put", "value": it.value, "metadata": it.metadata, "file": it.file}),
        );
        let change = self.mutate(at, &mutation).unwrap();
        self.records
            .entry(at.clone())
            .and_modify(|it| it.expires = target.as_ref().unwrap().expires);
        change
    }
}

impl Tenant {
    pub(super) async fn revisions(&mut self, ext: &Ext, at: &Place) {
        let mut request =
            json!({"namespace": at.1, "key": at.2, "limit": self.random.usize(1..20)});
        if self.model.masks.contains(at) {
            return drop(refused(ext.call("history", request).await, "MASKED"));
        }
        let earlier = self.model.history.iter().rev().filter(|it| it.0 == *at).flat_map(|it| &it.2);
        let wanted =
            self.model.records.get(at).into_iter().chain(earlier).map(|it| expected(Some(it)));
        let mut found = Vec::new();
        loop {
            let page = ok(ext.call("history", request.clone()).await);
            found.extend(page["items"].as_array().unwrap().iter().map(seen));
            request["cursor"] = page["nextCursor"].clone();
            if request["cursor"].is_null() {
                return assert_eq!(found, Vec::from_iter(wanted), "{at:?}");
            }
        }
    }

    pub(super) async fn revert(&mut self, install: usize) {
        let recent = self.model.history.iter().rev().filter(|it| it.0.0 == install);
        let recent = Vec::from_iter(recent.filter_map(|it| it.1.clone()).take(12));
        if recent.is_empty() {
            return;
        }
        let (request, mut options) = (self.pick(&recent), RevertOptions::default());
        options.request = Some(request.clone());
        let report = self.hosts[0].admin("model").revert(self.installs[install].id, &options).await;
        let (report, undoing) = (json!(report.unwrap()), self.model.undoing(install, &request));
        let places = |list: &str| {
            Vec::from_iter(report[list].as_array().unwrap().iter().map(|it| place(install, it)))
        };
        let (done, skipped) = (places("changes"), places("reasons"));

        let (mut whole, mut refused) = (self.model.clone(), 0);
        for (at, (target, again)) in &undoing {
            let content =
                |it: &Record| (it.value.clone(), it.metadata.clone(), it.expires, it.file);
            let is_same = self.model.records.get(at).map(content) == target.as_ref().map(content);
            let is_listed = done.contains(at) || skipped.contains(at);
            // Two expiries in one of the model's hours may or may not be the same.
            let is_unsure = is_same && target.as_ref().is_some_and(|it| it.expires.is_some());
            assert!(is_unsure || is_listed != is_same, "{at:?} {report}");
            if *again || self.model.masks.contains(at) {
                assert!(!done.contains(at), "{at:?} {report}");
            } else if is_listed {
                whole.put_back(at, target);
                refused += usize::from(skipped.contains(at));
            }
        }
        let empty =
            Store { max_keys: whole.max_keys, max_bytes: whole.max_bytes, ..Store::default() };
        let namespaces = NAMESPACES.map(|name| (install, name.to_owned(), String::new()));
        let fits = namespaces
            .iter()
            .all(|at| !whole.has_duplicates(at) && empty.broken_quota(&whole, at).is_none());
        assert!(refused == 0 || !fits, "{report}");

        self.model.request = report["requestId"].as_str().unwrap().to_owned();
        for at in &done {
            self.unread.extend(self.model.put_back(at, &undoing[at].0));
        }
        assert!(!namespaces.iter().any(|at| self.model.has_duplicates(at)), "{report}");
    }
}
