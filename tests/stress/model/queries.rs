//! The steps that query an index or a total, change a namespace's indexes or secrecy, or remove a range.

use super::{
    FILES, NAMESPACES, Tenant,
    indexes::{Index, Scalar},
    store::Place,
};
use crate::support::*;

const FIELDS: [&[&str]; 4] = [&[""], &["/c"], &["/a/b", "/c"], &["/c", "/a/b"]];

impl Tenant {
    pub(super) async fn upgrade(&mut self, at: &Place) {
        let mut indexes = Vec::new();
        for name in &["first", "second"][..self.pick(&[0, 1, 2, 2])] {
            let fields = self.pick(&FIELDS);
            let each = Some("/c").filter(|it| fields.contains(it) && self.random.bool());
            indexes.push(Index { name, fields, unique: self.random.bool(), each });
        }
        let (namespace, mut secret) = ((at.0, at.1.clone()), self.secret.clone());
        let was_secret = secret.remove(&namespace);
        let total = self.pick(&[None, None, Some(&[][..]), Some(FIELDS[1])]);
        let is_indexed = !indexes.is_empty() || total.is_some();
        if !is_indexed && at.1 != FILES {
            secret.insert(namespace.clone());
        }
        let mut after = self.model.clone();
        after.indexes.insert(namespace.clone(), indexes);
        after.totals.remove(&namespace);
        after.totals.extend(total.map(|it| (namespace.clone(), it)));
        let total = |fields| json!({"name": "total", "groupBy": fields, "sum": ["/a/b", "/size"]});
        let totals =
            |name: &str| Value::from_iter(after.totals.get(&(at.0, name.into())).map(total));
        let declared = |name: &str| json!({"name": name, "files": name == FILES, "totals": totals(name), "indexes": after.indexes_of(&(at.0, name.into(), "".into())), "secret": secret.contains(&(at.0, name.into()))});
        let folder = Folder::new(json!(NAMESPACES.map(declared)), None);
        let (force, keep) = (self.pick(&["", " --force"]), self.pick(&["", " --keep-id"]));
        let answer =
            self.installs[at.0].try_cli(&format!("upgrade ID {folder}{force}{keep}")).await;
        let becomes_plain = was_secret && !secret.contains(&namespace);
        if becomes_plain && (force.is_empty() || is_indexed) {
            mentions(&answer["error"]["message"], &["secret", "--force"]);
        } else if after.has_duplicates(at) {
            assert_eq!(refused(answer, "VALIDATION_FAILED")["reason"], "unique");
        } else if let Some(quota) = self.model.broken_quota(&after, at).filter(|_| force.is_empty())
        {
            assert_eq!(refused(answer, "QUOTA_EXCEEDED")["scope"], quota["scope"]);
        } else {
            self.installs[at.0].id = ok(answer)["installId"].as_str().unwrap().parse().unwrap();
            (self.model, self.secret) = (after, secret);
        }
    }

    pub(super) async fn query(&mut self, ext: &Ext, at: &Place) {
        let name = self.pick(&["first", "first", "second"]);
        let Some(&index) = self.model.indexes_of(at).iter().find(|it| it.name == name) else {
            return invalid(
                ext.call("query", json!({"namespace": at.1, "index": name})).await,
                "index",
            );
        };
        let values = [json!(null), json!(1), json!(7), json!(50), json!(""), json!("ééé")];
        let equals: Vec<_> =
            (0..self.random.usize(..index.fields.len())).map(|_| self.pick(&values[..2])).collect();
        let [from, to] = [(); 2].map(|()| (self.random.u8(..4) == 0).then(|| self.pick(&values)));
        let (prefix, limit, reverse) = (
            self.pick(&[None, None, None, Some("éé")]),
            self.random.usize(1..4),
            self.random.bool(),
        );
        let scalar = |value: &Value| Scalar::of(value).unwrap();
        let matches = |(entry, place): &(Vec<Scalar>, Place)| {
            let next = &entry[equals.len()];
            entry.iter().zip(&equals).all(|(it, value)| *it == scalar(value))
                && from.iter().all(|from| *next >= scalar(from))
                && to.iter().all(|to| *next < scalar(to))
                && prefix
                    .is_none_or(|prefix| matches!(next, Scalar::Text(it) if it.starts_with(prefix)))
                && !self.model.is_masked(place)
        };
        let entries = self.model.entries(at, &index).into_iter();
        let mut places: Vec<_> = entries.filter(matches).map(|(_, place)| place).collect();
        if reverse {
            places.reverse();
        }
        let mut request = json!({
            "namespace": at.1, "index": name, "equals": equals, "prefix": prefix, "limit": limit, "reverse": reverse,
            "includeValues": true, "includeMetadata": true,
        });
        let is_backwards = from.iter().zip(&to).any(|(from, to)| scalar(from) > scalar(to));
        for (field, bound) in [("from", from), ("to", to)] {
            bound.into_iter().for_each(|bound| request[field] = bound);
        }
        if is_backwards {
            return invalid(ext.call("query", request).await, "from");
        }
        let last = self.compare_pages(ext, "query", request, places).await;
        assert_eq!(last["masked"], self.model.has_masks(at));
    }

    pub(super) async fn totals(&mut self, ext: &Ext, at: &Place) {
        let answer = ext.call("totals", json!({"namespace": at.1, "name": "total"})).await;
        if !self.model.totals.contains_key(&(at.0, at.1.clone())) {
            return invalid(answer, "name");
        }
        let mut groups = std::collections::BTreeMap::<_, [i64; 2]>::new();
        let places = self
            .model
            .records
            .keys()
            .filter(|it| (it.0, &it.1) == (at.0, &at.1) && !self.model.is_masked(it));
        for (group, addend) in places.filter_map(|it| self.model.addend(it)) {
            let [count, sum] = groups.entry(group).or_default();
            (*count, *sum) = (*count + 1, *sum + addend);
        }
        let read = |it: &Value| {
            let group = it["group"].as_array().unwrap().iter().flat_map(Scalar::of).collect();
            let sum = it["sums"].as_array().unwrap().iter().flat_map(Value::as_i64).sum();
            (group, [it["count"].as_i64().unwrap(), sum])
        };
        assert_eq!(
            Vec::from_iter(ok(answer)["items"].as_array().unwrap().iter().map(read)),
            Vec::from_iter(groups)
        );
    }

    pub(super) async fn delete_range(&mut self, ext: &Ext, at: &Place) {
        let (prefix, limit, skip) =
            (self.pick(&["", "a", "b"]), self.random.usize(1..4), self.random.bool());
        let in_range = |it: &&Place| (it.0, &it.1) == (at.0, &at.1) && it.2.starts_with(prefix);
        let places = self.model.records.keys().filter(in_range);
        let places: Vec<_> =
            places.filter(|it| !(skip && self.model.is_masked(it))).cloned().collect();
        let (piece, rest) = places.split_at(limit.min(places.len()));
        let request =
            json!({"namespace": at.1, "keyPrefix": prefix, "limit": limit, "skipMasked": skip});
        let answer = ext.call("deleteRange", request).await;
        if piece.iter().any(|it| self.model.is_masked(it)) {
            return drop(refused(answer, "MASKED"));
        }
        assert_eq!(answer, json!({"deleted": piece.len(), "more": !rest.is_empty()}));
        for place in piece {
            self.unread.extend(self.model.mutate(place, &json!({"type": "delete"})).unwrap());
        }
    }
}
