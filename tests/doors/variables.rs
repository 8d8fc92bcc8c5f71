//! Settings in files, and variables that are no settings.

use crate::support::{database::SECRET_KEY, server::send, *};
use std::fs;

#[tokio::test]
async fn a_secret_or_a_url_can_be_in_a_file_as_editors_save_it() {
    let (ext, other) = (Ext::secret(&Db::sqlite()).await, Db::sqlite());
    let utf16 = |text: &str| {
        Vec::from_iter(format!("\u{feff}{text}\r\n").encode_utf16().flat_map(u16::to_le_bytes))
    };
    let mut command = Server::command(&ext.db);
    for (name, content) in [
        ("ALGA_DATABASE_URL", format!("\u{feff}{}\r\n", ext.db.url).into_bytes()),
        ("ALGA_DATABASE_URL_EU", other.url.clone().into()),
        ("ALGA_SECRET_KEYS", utf16(SECRET_KEY)),
        ("ALGA_ADMIN_TOKEN", "the-admins-secret\n".into()),
        ("RUNNER_STORAGE_API_TOKEN", "  the-runners-secret\n\n".into()),
    ] {
        fs::write(ext.db.dir().join(name), content).unwrap();
        command.env_remove(name).env(format!("{name}_FILE"), name);
    }
    let server = Server::from(&ext.db, &mut command).await;
    ok(server.call(ext.id, "put", json!({"key": "k", "value": 1})).await);
    assert_eq!(ext.get("k").await["value"], 1);
    let create = server.client.post(format!("http://{}/api/admin/tenants", server.admin));
    ok(send(create.bearer_auth("the-admins-secret").json(&json!({"name": "far", "on": "eu"})))
        .await
        .1);
    assert!(!server.log().contains("no setting"));
}

#[tokio::test]
async fn a_file_that_gives_no_setting_stops_the_command() {
    let db = Db::sqlite();
    for (name, content) in [
        ("empty", &b" \n"[..]),
        ("binary", b"\xff\0"),
        ("commented", b"sqlite://.alga/alga.db\r\n# was u:hunter2@old\r\n"),
        ("good", db.url.as_bytes()),
    ] {
        fs::write(db.dir().join(name), content).unwrap();
    }
    for (file, also_given, cause) in [
        ("postgres://u:hunter2@absent/", "", "cannot be read"),
        ("empty", "", "is empty"),
        ("binary", "", "is not text"),
        ("commented", "", "more than one line"),
        ("/dev/zero", "", "larger than"),
        ("good", &*db.url, "is set too"),
    ] {
        let mut command = db.command();
        command.env("ALGA_DATABASE_URL", also_given).env("ALGA_DATABASE_URL_FILE", file);
        let output = command.args(["tenant", "create", "acme"]).output().await.unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        mentions(&said, &["ALGA_DATABASE_URL_FILE", cause]);
        assert!(
            !output.status.success()
                && !said.contains("hunter2")
                && !db.dir().join(".alga").exists()
        );
    }
}

#[tokio::test]
async fn an_unknown_variable_is_named_with_the_nearest() {
    let db = Db::sqlite();
    for (name, nearest) in [
        ("ALGA_DATABSE_URL", "ALGA_DATABASE_URL?"),
        ("ALGA_ADMIN_TOKEN_FLIE", "ALGA_ADMIN_TOKEN_FILE?"),
        ("ALGA_RUNNER_TOKEN", "RUNNER_STORAGE_API_TOKEN?"),
        ("ALGA_TIMEOUT", "ALGA_TIMEOUT_MS?"),
    ] {
        let mut command = db.command();
        command.env(name, "hunter2").env("ALGA_MAX_JOBS", "1").args(["tenant", "create", name]);
        let output = command.output().await.unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        mentions(&said, &[name, nearest]);
        assert!(
            output.status.success() && said.lines().count() == 1 && !said.contains("hunter2"),
            "{said}"
        );
    }
}
