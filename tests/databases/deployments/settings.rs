//! Settings that come from a file with CRLF line ends, or from a secret that ends in a line break.

use crate::support::{
    server::{ADMIN_TOKEN, RUNNER_TOKEN, send},
    *,
};

fn padded(text: impl std::fmt::Display) -> String {
    format!(" \t{text}\r\n")
}

fn files(db: &Db) -> Vec<String> {
    let names = std::fs::read_dir(db.dir()).unwrap().map(|it| it.unwrap().file_name());
    names.map(|it| it.into_string().unwrap()).collect()
}

#[tokio::test]
async fn white_space_around_a_variable_or_a_flag_is_dropped() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let ext = Ext::new(&main, Door::Library).await;
    ok(ext.put("k", 1).await);
    let settings = [
        ("ALGA_DATABASE_URL", "--database", &*main.url),
        ("ALGA_ADMIN_TOKEN", "--admin-token", ADMIN_TOKEN),
        ("RUNNER_STORAGE_API_TOKEN", "--runner-token", RUNNER_TOKEN),
        ("ALGA_LISTEN", "--listen", "127.0.0.1:0"),
        ("ALGA_MAX_CONNECTIONS", "--max-connections", "4"),
        ("ALGA_IDLE_TIMEOUT", "--idle-timeout", "90s"),
        ("ALGA_MEMORY_MB", "--memory-mb", "64"),
        ("ALGA_LOG", "--log", "warn"),
    ];
    for form in ["variable", "flag", "flag="] {
        let mut command = Server::command(&main);
        command.env("ALGA_DATABASE_URL_EU", padded(&eu.url)).env("ALGA_TIMEOUT_MS", "\r");
        for (variable, flag, value) in settings {
            match form {
                "variable" => command.env(variable, padded(value)),
                "flag" => command.args([flag, &padded(value)]),
                _ => command.arg(format!("{flag}={}", padded(value))),
            };
        }
        let server = Server::from(&main, &mut command).await;
        assert_eq!(server.call(ext.id, "get", json!({"key": "k"})).await["value"], 1, "{form}");
        let metrics = server.client.get(format!("http://{}/metrics", server.admin));
        assert_eq!(send(metrics.bearer_auth(ADMIN_TOKEN)).await.0, 200, "{form}");
    }
    assert!(![files(&main), files(&eu)].concat().concat().contains('\r'));

    // Data is no setting.
    let mut put = main.command();
    put.args(["storage", "put", &ext.id.to_string(), "data", "--text", " k ", " v "]);
    assert!(put.output().await.unwrap().status.success());
    assert_eq!(ext.get(" k ").await["value"], " v ");
}

#[tokio::test]
async fn white_space_around_a_field_of_config_is_dropped() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let ext = Ext::new(&main.beside("eu", &eu), Door::Library).await;
    let mut config = main.config();
    config.database_url = format!("{}\r", main.url);
    config.more_databases.insert(padded("eu"), padded(&eu.url));
    config.allow_private_origins = vec![padded("https://wiki.internal"), padded("")];
    (config.outgoing_ca, config.outgoing_proxy) = (Some(padded("").into()), Some(padded("")));
    let host = alga_host::Host::open(config).await.unwrap();
    ok(Ext { host, ..ext }.put("k", 1).await);
    assert!(![files(&main), files(&eu)].concat().concat().contains('\r'));
}

case!(white_space_around_libpqs_variables_is_dropped, Postgres, async |db: Db| {
    let mut url = reqwest::Url::parse(&db.url).unwrap();
    let (name, user) = (url.path()[1..].to_owned(), url.username().to_owned());
    url.set_path("");
    url.set_username("").unwrap();
    let mut command = Db { url: url.into(), ..db.clone() }.command();
    command.env("PGDATABASE", padded(name)).env("PGUSER", padded(user));
    let output = command.args(["tenant", "create", "acme"]).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
});
