//! Mistakes with secrets that nobody could see by reading them back.

use super::*;
use crate::support::database::SECRET_KEY;
use std::fs;

#[tokio::test]
async fn a_one_line_secret_with_white_space_around_it_gets_a_warning() {
    let secret = Ext::secret(&Db::sqlite()).await;
    let plain = secret.sibling().await;
    for (ext, flags, input, warns) in [
        (&secret, " --text", "tok-1\n\n", true),
        (&secret, " --text", " tok-1\n", true),
        (&secret, "", r#""tok-1\r""#, true),
        (&secret, " --text tok-1\t", "", true),
        (&secret, " --text", "tok-1\r\n", false),
        (&secret, " --text", "tok-1\ntok-2\n\n", false),
        (&plain, " --text", "tok-1\n\n", false),
    ] {
        let (file, mut put) = (ext.db.dir().join("input"), ext.db.command());
        fs::write(&file, input).unwrap();
        put.args(ext.fill(&format!("storage put ID data k{flags}")).split(' '));
        let output = put.stdin(fs::File::open(file).unwrap()).output().await.unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success() && !said.contains("tok-1"), "{said}");
        assert_eq!(said.contains("white space"), warns, "{flags:?} {input:?}: {said}");
    }
}

case!(keys_on_sqlite, Sqlite, a_host_that_lacks_a_key_warns_at_start);
case!(keys_on_postgres, Postgres, a_host_that_lacks_a_key_warns_at_start);

async fn a_host_that_lacks_a_key_warns_at_start(db: Db) {
    let start = async |db: &Db, keys: &[&str]| {
        Server::start(&Db { secret_keys: keys.join(","), ..db.clone() }, "").await
    };
    let warns = |server: &Server| server.log().contains("ALGA_SECRET_KEYS");
    let ext = Ext::secret(&db).await;
    assert!(!warns(&start(&db, &[]).await));
    ok(ext.put("k", SECRET).await);
    assert!(!warns(&start(&db, &[OTHER_KEY, SECRET_KEY]).await));
    for (db, keys) in [(&db, &[][..]), (&db, &[OTHER_KEY]), (&Db::sqlite().beside("eu", &db), &[])]
    {
        let server = start(db, keys).await;
        for _ in 0..10 {
            if !warns(&server) {
                one_second().await;
            }
        }
        assert!(warns(&server), "{}", server.log());
    }
}
