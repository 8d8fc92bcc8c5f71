//! An install is named by its id, by the start of its id, or as `TENANT/EXTENSION-NAME`.

use super::*;
use uuid::Uuid;

on_every_backend!(a_name_stands_for_one_install_or_lists_the_candidates);

async fn a_name_stands_for_one_install_or_lists_the_candidates(db: Db) {
    let (tenant, stem) =
        (format!("eu/{}", Uuid::new_v4()), Uuid::new_v4().to_string()[..13].to_owned());
    let [low, high] =
        ["0000-0000-000000000000", "ffff-ffff-ffffffffffff"].map(|end| format!("{stem}-{end}"));
    let (folder, name) =
        (named(Folder::standard(None), "@scope/notes", "1"), format!("{tenant}/@scope/notes"));
    let found = async |name: &str| db.ok(&format!("show {name}")).await["installId"].clone();
    db.ok(&format!("tenant create {tenant}")).await;
    let first = db.ok(&format!("install {folder} --tenant {tenant} --id {low}")).await;
    assert_eq!(first["warnings"], json!([]));
    for name in [&name, &stem, &stem.to_uppercase(), &stem.replace('-', ""), &format!("{stem}-")] {
        assert_eq!(found(name).await, low, "{name}");
    }
    for absent in [format!("{stem}-1"), format!("{tenant}/notes"), "nobody/notes".to_owned()] {
        refused(db.cli(&format!("show {absent}")).await, "NOT_FOUND");
    }

    let second = db.ok(&format!("install {folder} --tenant {tenant} --id {high}")).await;
    mentions(&second["warnings"], &["duplicate", &low, "upgrade"]);
    for ambiguous in [&name, &stem] {
        let answer = db.cli(&format!("disable {ambiguous}")).await;
        mentions(&answer["error"]["message"], &[&low, &high, &name]);
        assert_eq!(
            column(&refused(answer, "VALIDATION_FAILED")["candidates"], "state"),
            json!(["active", "active"])
        );
    }
    assert_eq!(found(&format!("{stem}-f")).await, high);

    // The name follows the install that is in use, but not where the other may be meant.
    db.ok(&format!("uninstall {low}")).await;
    assert_eq!(found(&name).await, high);
    for line in [format!("restore {name}"), format!("uninstall {name} --purge")] {
        assert_eq!(refused(db.cli(&line).await, "VALIDATION_FAILED")["reason"], "ambiguous");
    }
    let successor = db.ok(&format!("upgrade {name} {folder}")).await["installId"].clone();
    assert_eq!(found(&name).await, successor);
    db.ok(&format!("uninstall {} --purge", successor.as_str().unwrap())).await;
    assert_eq!(db.ok(&format!("restore {name}")).await["installId"], low);
}

#[tokio::test]
async fn every_verb_takes_a_name_in_the_same_place() {
    let (db, folder) =
        (Db::sqlite(), named(Folder::standard(Some(&guest("nothing"))), "notes", "1"));
    db.ok("tenant create acme").await;
    db.ok(&format!("install {folder} --tenant acme")).await;
    db.ok("mask create case").await;
    let mask = "--namespace data --key other --state visible";
    let lines = [
        "invoke NAME",
        "storage put NAME data k 1",
        "storage get NAME data k",
        "storage list NAME data",
        "export NAME -o file",
        "storage delete NAME data k",
        "import NAME file",
        "storage delete-range NAME data --all",
        "audit NAME",
        "usage NAME",
        "revoke NAME --namespace other --access read",
        "quota set NAME --max-keys 9",
        "quota set --install NAME --max-keys 9",
        "token create NAME --access read",
        "token create --access read --install NAME",
        "token list NAME",
        "token list --install NAME",
        &format!("mask set case NAME {mask}"),
        &format!("mask set --install NAME case {mask}"),
        &format!("upgrade NAME --force {folder}"),
    ];
    for line in lines {
        db.ok(&line.replace("NAME", "acme/notes")).await;
    }
    let wrong = [
        "token list",
        "token list a --install b",
        "quota set --max-keys 1",
        "quota set a --tenant acme --max-keys 1",
        "upgrade acme/notes",
        &format!("upgrade acme/notes {folder} --all"),
        &format!("upgrade acme/notes {folder} --tenant acme"),
    ];
    for line in wrong {
        invalid(db.cli(line).await, "arguments");
    }
    // An unset variable in a script must not stand for the only install.
    let unset = db.command().args(["disable", ""]).output().await.unwrap();
    mentions(String::from_utf8_lossy(&unset.stderr), &["TENANT/EXTENSION-NAME"]);
    for line in ["installs", "show acme/notes", "mask show case"] {
        mentions(db.printed(line).await, &[" acme "]);
    }
}
