//! Rotating keys in a shell that may lack a database's URL.

use super::*;
use crate::support::database::SECRET_KEY;

#[tokio::test(flavor = "multi_thread")]
async fn a_rotation_notices_a_database_that_it_was_not_given() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let (stays, both) = (Ext::secret(&main).await, main.beside("eu", &eu));
    ok(stays.put("k", SECRET).await);
    // Its old copy has no secret namespace, and so nothing that a rotation would look at.
    let moves = Ext::new(&both, Door::Library).await;
    moves.cli("tenant move TENANT --to eu").await;
    ok(moves.sibling_of(&Folder::standard(None).all_secret()).await.put("k", SECRET).await);
    let rotating = |db: &Db| Db { secret_keys: format!("{OTHER_KEY},{SECRET_KEY}"), ..db.clone() };
    let (lacking, whole) = (rotating(&main), rotating(&both));

    for is_erased in [false, true] {
        if is_erased {
            moves.cli("tenant erase-copy TENANT --on main").await;
        }
        for line in ["secret rotate", "secret status"] {
            let report = lacking.cli(line).await;
            assert_eq!(
                json!([report["ok"], report["databases"], report["unchecked"]]),
                json!([false, ["main"], ["eu"]])
            );
            assert_eq!(column(&report["keys"], "values"), json!([1, 0]));
            assert_eq!(column(&report["keys"], "needed"), json!([true, true]));
            let said = String::from_utf8(lacking.output(line).await.stdout).unwrap();
            assert!(said.contains("ALGA_DATABASE_URL_EU") && !said.contains("no longer"), "{said}");
        }
    }
    mentions(whole.printed("secret rotate").await, &["main, eu", "Key 2 is no longer needed"]);
    // A name is only what one shell calls a database.
    rotating(&main.beside("europe", &eu)).ok("secret status").await;
    moves.cli("tenant delete TENANT --purge").await;
    whole.ok("secret status").await;
}
