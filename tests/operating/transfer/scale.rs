//! Each command's work grows no faster than its job.

use super::work::work_of;
use crate::support::*;
use alga_host::admin::{ImportOptions, MaskPolicy, Purge};
use std::io::sink;
use uuid::Uuid;

mod masks_cost_the_same_however_many_there_are {
    crate::support::case!(sqlite, Sqlite, super::masks_cost_the_same_however_many_there_are);
    crate::support::case!(postgres, Postgres, super::masks_cost_the_same_however_many_there_are);
}

mod installs_cost_the_same_however_many_there_are {
    crate::support::case!(sqlite, Sqlite, super::installs_cost_the_same_however_many_there_are);
    crate::support::case!(postgres, Postgres, super::installs_cost_the_same_however_many_there_are);
}

/// The export of a tenant with so many installs, each with so many masked records. They are under
/// one request, whose slug is given too.
pub async fn tenant_with(installs: usize, masks: usize) -> (Uuid, String, Vec<u8>) {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &small()).await;
    ok(ext.put("KEY", 1).await);
    let slug = ext.mask("KEY").await;
    let exported = ext.printed("tenant export TENANT --include-masked").await;
    let [header, tenant, install, request, mask, record, _] = *exported.lines().collect::<Vec<_>>()
    else {
        panic!("{exported}")
    };
    let mut request: Value = serde_json::from_str(request).unwrap();
    let note = request["history"][1].to_string();
    let (mut lines, mut history) = (vec![header.to_owned(), tenant.to_owned()], Vec::new());
    for _ in 0..installs {
        let id = Uuid::new_v4().to_string();
        let each = |line: &str| {
            let line = line.replace(&ext.id.to_string(), &id);
            (0..masks).map(move |n| line.replace("KEY", &format!("k{n}")))
        };
        history.extend(each(&note).map(|it| serde_json::from_str::<Value>(&it).unwrap()));
        lines.push(install.replace(&ext.id.to_string(), &id));
        lines.extend(each(mask).chain(each(record)));
    }
    request["history"] = history.into();
    lines.insert(3, request.to_string());
    lines.push(json!({"type": "end", "lines": lines.len()}).to_string());
    (ext.tenant, slug, lines.join("\n").into())
}

fn small() -> Folder {
    Folder::new(json!([{"name": "data"}, {"name": "other"}]), None)
}

/// Each item is a command, how much more it may cost, and its work at the smaller and the larger size.
fn check_growth(found: impl IntoIterator<Item = ((&'static str, i64), (i64, i64))>) {
    let found = Vec::from_iter(found);
    let excess = found.iter().filter(|((_, most), (few, many))| *few == 0 || *many > most * few);
    assert_eq!(excess.count(), 0, "{found:?}");
}

async fn masks_cost_the_same_however_many_there_are(db: Db) {
    db.ok("migrate").await;
    let mut work = Vec::new();
    for masks in [scale(1000, 10_000), scale(4000, 40_000)] {
        let (tenant, slug, file) = tenant_with(1, masks).await;
        work.push([
            work_of(&db, async |it| drop(it.import_tenant(&file[..], true).await.unwrap())).await,
            work_of(&db, async |it| drop(it.withdraw_mask_request(&slug, None).await.unwrap()))
                .await,
        ]);
        assert_eq!(db.count("masks", tenant).await, 0);
        db.ok("verify").await;
    }
    let verbs = [("tenant import", 6), ("mask withdraw", 6)];
    check_growth(verbs.into_iter().zip(work[0].into_iter().zip(work[1])));
}

async fn installs_cost_the_same_however_many_there_are(db: Db) {
    db.ok("migrate").await;
    let (mut work, folder) = (Vec::new(), small());
    for installs in [scale(100, 750), scale(400, 3000)] {
        let ((tenant, _, file), mut added) = (tenant_with(installs, 1).await, Uuid::nil());
        let record = br#"{"namespace": "data", "key": "k", "value": 1}"#;
        work.push([
            work_of(&db, async |it| drop(it.import_tenant(&file[..], false).await.unwrap())).await,
            work_of(&db, async |it| {
                let extension = it.read(folder.path()).await.unwrap();
                added = it.install(tenant, &extension, None).await.unwrap().install_id;
            })
            .await,
            work_of(&db, async |it| {
                it.import(added, &record[..], &ImportOptions::default()).await.unwrap();
            })
            .await,
            work_of(&db, async |it| {
                it.export_tenant(tenant, MaskPolicy::Include, sink()).await.unwrap();
            })
            .await,
            work_of(&db, async |it| {
                it.export_tenant(tenant, MaskPolicy::Skip, sink()).await.unwrap();
            })
            .await,
            work_of(&db, async |it| assert!(it.verify(None, false).await.unwrap().ok)).await,
            work_of(&db, async |it| {
                it.delete_tenant(tenant, Purge::MaskedToo).await.unwrap();
            })
            .await,
        ]);
    }
    let verbs = [
        ("tenant import", 6),
        ("install", 2),
        ("import", 2),
        ("tenant export", 6),
        ("tenant export --skip-masked", 6),
        ("verify", 6),
        ("tenant delete", 6),
    ];
    check_growth(verbs.into_iter().zip(work[0].into_iter().zip(work[1])));
}
