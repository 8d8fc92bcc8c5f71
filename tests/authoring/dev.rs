//! `dev`, as an author meets it: edits, mistakes and exceptions, in each language.

use crate::support::{projects::Project, server::*, service::Service, *};
use std::{
    fs,
    process::Stdio,
    time::{Duration, Instant},
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Child,
};

/// The first build installs a toolchain.
const TIMEOUT: Duration = Duration::from_secs(900);

struct Dev {
    process: Child,
    db: Db,
    project: Project,
    curl: String,
    console: String,
}

impl Dev {
    async fn start(project: Project) -> Self {
        let db = Db::sqlite();
        let mut process = db
            .command()
            .args(["dev", "--listen", "127.0.0.1:0", "--timeout-ms", "600000"])
            .arg(project.path())
            .env("CARGO_TARGET_DIR", repo("target/guests"))
            .env("ALGA_CACHE_DIR", db.dir().join("cache"))
            .stdout(Stdio::piped())
            .stderr(fs::File::create(db.dir().join("dev.log")).unwrap())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut dev = Self { process, db, project, curl: String::new(), console: String::new() };
        mentions(dev.outcome_after(0).await, &["Ready in"]);
        while dev.console.is_empty() {
            let line = lines.next_line().await.unwrap().expect("dev ended");
            if line.contains("curl ") {
                dev.curl = line;
            } else if line.contains("http://admin:") {
                dev.console = line.trim().to_owned();
            }
        }
        dev
    }

    fn log(&self) -> String {
        fs::read_to_string(self.db.dir().join("dev.log")).unwrap()
    }

    /// What the log gains after `start`, up to where a change has been served or refused.
    async fn outcome_after(&self, start: usize) -> String {
        let started = Instant::now();
        loop {
            let said = self.log().split_off(start);
            if ["for changes.", "keeps serving.", "for a change."]
                .iter()
                .any(|it| said.contains(it))
            {
                return said;
            }
            assert!(started.elapsed() < TIMEOUT, "dev has only said: {said}");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.project.path().join(file)).unwrap()
    }

    /// In one step, so that `dev` cannot see half a file.
    fn write(&self, file: &str, text: &str) {
        let (path, draft) = (self.project.path().join(file), self.project.path().join(".draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, text).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// Returns what `dev` says of the edit.
    async fn edit(&self, file: &str, text: &str) -> String {
        let start = self.log().len();
        self.write(file, text);
        self.outcome_after(start).await
    }

    /// Runs the line that `dev` printed. Returns the answer, and what was logged meanwhile.
    fn visit(&self, path: &str) -> (Value, String) {
        let (start, line) = (self.log().len(), format!("{}{path} -s --noproxy '*'", self.curl));
        let body = run(std::process::Command::new("sh").args(["-c", &line]));
        (serde_json::from_str(&body).expect(&body), self.log().split_off(start))
    }

    /// The client and the log both get `expected`, and the log gets nothing else.
    fn crashes(&self, path: &str, expected: &str) {
        let (answer, logged) = self.visit(path);
        assert_eq!(answer["error"]["message"], expected, "{logged}");
        let lines: Vec<_> = logged.lines().filter_map(|it| it.strip_prefix("   http | ")).collect();
        assert_eq!(lines.join("\n").split_once(" -> 500: ").unwrap().1, expected);
        assert_eq!(lines.len(), logged.lines().count(), "{logged}");
    }

    fn compilations(&self) -> usize {
        fs::read_dir(self.db.dir().join("cache/alga-compiled")).unwrap().count()
    }

    /// With the signal that lets it stop a build that it has started ahead.
    async fn stop(mut self) -> Project {
        run(std::process::Command::new("kill").arg(self.process.id().unwrap().to_string()));
        assert!(self.process.wait().await.unwrap().success());
        self.project
    }
}

#[tokio::test]
async fn dev_swaps_code_in_and_survives_a_failed_build() {
    let dev = Dev::start(Project::new("rust", "edited")).await;
    let (answer, logged) = dev.visit("");
    assert_eq!(answer, json!({"visits": 1}));
    mentions(logged, &["storage | increment \"notes/visits\" -> OK"]);
    assert_eq!(send(client().get(&dev.console)).await.0, 200);

    let original = dev.read("src/lib.rs");
    let starting_with = |code: &str| {
        let handler = "fn handle(request: Request) -> Result<Response> {";
        let (before, after) = original.split_once(handler).unwrap();
        (format!("{before}{handler}\n{code}{after}"), before.lines().count() + 2)
    };
    mentions(dev.edit("src/lib.rs", "not rust").await, &["The last good build keeps serving"]);
    assert_eq!(dev.visit("").0, json!({"visits": 2}));

    let (code, line) =
        starting_with(r#"assert!(request.path == "/", "on\npurpose"); println!("edited");"#);
    mentions(dev.edit("src/lib.rs", &code).await, &["Ready in"]);
    let (answer, logged) = dev.visit("");
    assert_eq!(answer, json!({"visits": 3}));
    mentions(logged, &["stdout | edited"]);
    dev.crashes("boom", &format!("panic: on\npurpose\n    at src/lib.rs:{line}:1"));

    let service = Service::plain().await;
    let origin = &service.origin;
    let (code, _) = starting_with(&format!("alga_storage::fetch::Fetch::get({origin:?}).send()?;"));
    mentions(dev.edit("src/lib.rs", &code).await, &["Ready in"]);
    let (answer, logged) = dev.visit("");
    refused(answer, "UNAUTHORIZED");
    mentions(logged, &[&format!(r#""alga.http": {{ "allow": ["{origin}"] }}"#)]);
    assert_eq!(service.connections(), 0);
    assert!(
        dev.project.path().join(".alga/alga.db").exists() && !dev.db.dir().join("alga.db").exists(),
        "dev used ALGA_DATABASE_URL"
    );
}

#[tokio::test]
async fn only_an_edit_of_a_source_runs_the_build() {
    let dev = Dev::start(Project::new("rust", "declared")).await;
    let (start, manifest) = (dev.log().len(), dev.read("manifest.json"));
    for file in ["README.md", "tests/more.rs", "docs/plan.txt"] {
        dev.write(file, "edited");
    }
    dev.write("schemas/note.json", r#"{"type": "string"}"#);

    dev.edit("manifest.json", &manifest.replace(r#""notes""#, r#""note""#)).await;
    let answer = dev.visit("").0;
    mentions(answer["error"]["message"].as_str().unwrap(), &[r#"nearest name is "note""#]);
    refused(answer, "UNAUTHORIZED");

    mentions(dev.edit("manifest.json", "{").await, &["manifest.json", "keeps serving"]);
    let with_schema = r#""notes", "schemaReference": "schemas/note.json""#;
    dev.edit("manifest.json", &manifest.replace(r#""notes""#, with_schema)).await;
    refused(dev.visit("").0, "VALIDATION_FAILED");
    dev.edit("schemas/note.json", r#"{"type": "integer"}"#).await;
    assert_eq!(dev.visit("").0, json!({"visits": 1}));

    let said = dev.log().split_off(start);
    assert!(!said.contains("Building") && said.matches("Ready in").count() == 3, "{said}");
}

#[tokio::test]
async fn anything_in_src_but_a_test_runs_the_build() {
    let (db, folder) = (Db::sqlite(), Folder::standard(None).with("build.sh", ":"));
    let folder = folder.with("src/main.ts", "import './test/grading.ts';");
    let mut dev = db.command();
    dev.args(["dev", "--listen", "127.0.0.1:0"]).arg(folder.path());
    let mut dev = dev.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(dev.stderr.take().unwrap()).lines();
    let sources = "coverage/plan.ts build/plan.ts dist/plan.ts target/plan.rs .generated/api.ts \
        load.wasm.ts eslint.config.ts test/grading.ts";
    let mut built = async |file: &str| {
        let ready =
            async { while !log.next_line().await.unwrap().unwrap().contains("Ready in") {} };
        tokio::time::timeout(Duration::from_secs(30), ready).await.expect(file);
    };
    built("the first build").await;
    for file in sources.split(' ') {
        let path = folder.path().join("src").join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "").unwrap();
        built(file).await;
    }
}

const THROWING_TYPESCRIPT: &str = r#"import { json, Namespace, serve, Transaction } from "alga-storage";
import { fail } from "./fail.ts";
export interface Erased { lines: "that the bundle lacks" }
export const handler = serve(async ({ path }) => {
  if (path === "/nested") fail("two\nlines");
  await new Promise((resolve) => setTimeout(resolve, 1));
  if (path === "/late") throw new Error("late", { cause: new TypeError("why") });
  if (path === "/timer") await new Promise(() => setTimeout(() => { throw new Error("tick"); }, 1));
  if (path === "/plain") throw "words";
  const notes = new Namespace<unknown>("notes");
  if (path === "/release") return json(notes.put("released", true));
  if (path === "/held") {
    while (!notes.get("released")) await new Promise((resolve) => setTimeout(resolve, 200));
    throw new Error("held");
  }
  new Transaction().check(notes, "absent", 0).put(notes, "a", "hunter2").delete(notes, "b").commit();
  return json(typeof fetch);
});
"#;

#[tokio::test]
async fn typescript_is_compiled_once_and_throws_at_its_own_lines() {
    let project = Project::new("typescript", "throwing");
    let fail = "\nexport function fail(why: string): never {\n  throw new RangeError(why);\n}\n";
    fs::write(project.path().join("src/fail.ts"), fail).unwrap();
    let dev = Dev::start(project).await;
    assert_eq!(dev.visit("").0, json!({"visits": 1}));
    mentions(dev.edit("src/main.ts", THROWING_TYPESCRIPT).await, &["Ready in"]);
    assert_eq!(dev.compilations(), 1);
    let (answer, logged) = dev.visit("");
    assert_eq!(answer, "function");
    let steps =
        r#"commit [check "notes/absent" at revision 0, put "notes/a", delete "notes/b"] -> OK"#;
    assert!(logged.contains(steps) && !logged.contains("hunter2"), "{logged}");

    // The lines are those of the build that is being served, not of the one that failed.
    let mistyped = format!("\n\nconst count: number = 'one';\n{THROWING_TYPESCRIPT}");
    mentions(dev.edit("src/main.ts", &mistyped).await, &["TS2322", "keeps serving"]);
    dev.crashes("nested", "RangeError: two\nlines\n    at src/fail.ts:3\n    at src/main.ts:5");
    dev.crashes("late", "Error: late\n    at src/main.ts:7\ncaused by why\n    at src/main.ts:7");
    dev.crashes("plain", r#"thrown value: "words""#);
    dev.crashes("timer", "Error: tick\n    at src/main.ts:8");

    let said = dev.edit("src/main.ts", &format!("{THROWING_TYPESCRIPT}fail('early');")).await;
    mentions(said, &["\nRangeError: early\n    at src/fail.ts:3\n    at src/main.ts:19\nerror"]);

    // A request that outlasts its build keeps that build's lines.
    let (start, line) = (dev.log().len(), format!("{}held -s --noproxy '*'", dev.curl));
    let held =
        std::thread::spawn(move || run(std::process::Command::new("sh").args(["-c", &line])));
    eventually("the request is held", async || dev.log()[start..].contains("released")).await;
    mentions(dev.edit("src/main.ts", &format!("\n\n{THROWING_TYPESCRIPT}")).await, &["Ready in"]);
    dev.visit("release");
    mentions(held.join().unwrap(), &[r"Error: held\n    at src/main.ts:14"]);
    dev.stop().await;
}

const LAZY_PYTHON: &str = r#"from datetime import datetime
from alga_storage import Extension, json_response

class Handler(Extension):
    def respond(self, request):
        if request.path == "/nested":
            from helpers.fail import fail
            fail()
        if request.path == "/nothing":
            return None
        import csv
        return json_response([
            datetime.strptime("29 Feb 2024", "%d %b %Y").isoformat(),
            "bücher.example".encode("idna").decode(),
            b"\x80".decode("cp1252"),
            next(csv.reader(['a,"b,c"'])),
            str(__import__("fractions").Fraction(2, 4)),
        ])
"#;
const FAILING_PYTHON: &str = r#"def fail():
    try:
        {}["missing"]
    except KeyError as error:
        raise ValueError("two\n  lines") from error
"#;

#[tokio::test]
async fn python_is_compiled_once_imports_late_and_raises_at_its_own_lines() {
    let project = Project::new("python", "lazy");
    fs::create_dir(project.path().join("src/helpers")).unwrap();
    fs::write(project.path().join("src/helpers/fail.py"), FAILING_PYTHON).unwrap();
    let dev = Dev::start(project).await;
    let said = dev.edit("src/app.py", "import json\n\ndef broken(:\n").await;
    mentions(&said, &["SyntaxError", "at src/app.py:3", "keeps serving"]);
    assert!(!said.contains("Traceback"), "{said}");
    assert_eq!(dev.visit("").0, json!({"visits": 1}));

    mentions(dev.edit("src/app.py", LAZY_PYTHON).await, &["Ready in"]);
    assert_eq!(dev.compilations(), 1);
    let expected =
        json!(["2024-02-29T00:00:00", "xn--bcher-kva.example", "€", ["a", "b,c"], "1/2"]);
    assert_eq!(dev.visit("").0, expected);
    dev.crashes(
        "nested",
        "ValueError: two\n  lines\n    at src/helpers/fail.py:5\n    at src/app.py:8\n\
         caused by KeyError: 'missing'\n    at src/helpers/fail.py:3",
    );
    dev.crashes("nothing", "TypeError: respond must return a Response, not NoneType");

    // What dev has built is what is installed, where a client learns nothing of an exception.
    let (project, db) = (dev.stop().await, Db::sqlite());
    let ext = Ext::at(&db, Door::Library, project.path()).await;
    let server = Server::start(&db, "--timeout-ms 60000").await;
    assert_eq!(send(server.invoke(ext.id, "/", "")).await, (200, expected));
    let (status, answer) = send(server.invoke(ext.id, "/nested", "")).await;
    let answer = answer.to_string();
    assert!(status == 500 && !answer.contains("ValueError") && !answer.contains(".py"), "{answer}");
}
