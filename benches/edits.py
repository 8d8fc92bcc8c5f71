"""Times how long `alga-host dev` takes to serve an edit of a new project.

python3 benches/edits.py target/release/alga-host python code:10 code:0 manifest:0

Each case is what to edit, and the seconds to pause before each edit. Figures go to standard output.
"""

import http.client
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

ROUNDS = int(os.environ.get("ROUNDS", "3"))
TIMEOUT_SECONDS = 120
CODE = {"rust": "src/lib.rs", "typescript": "src/main.ts", "python": "src/app.py"}


def wait_for(served: dict[str, str], method: str, path: str, text: str) -> None:
    url, deadline = urlsplit(served["url"]), time.monotonic() + TIMEOUT_SECONDS
    headers = {"Authorization": f"Bearer {served['token']}"}
    while time.monotonic() < deadline:
        connection = http.client.HTTPConnection(url.netloc)
        connection.request(method, url.path + path, "{}" if method == "PUT" else None, headers)
        if text in connection.getresponse().read().decode():
            return
        time.sleep(0.1)
    raise TimeoutError(f"{text!r} was never served")


def edit_code(project: Path, language: str, served: dict[str, str], mark: str) -> None:
    source = project / CODE[language]
    source.write_text(source.read_text().replace("no such route", f"no such route {mark}"))
    wait_for(served, "GET", "nowhere", mark)


def edit_manifest(project: Path, language: str, served: dict[str, str], mark: str) -> None:
    """Gives the namespace a new schema, whose refusal names the mark."""
    (project / "note.json").write_text(json.dumps({"required": [mark]}))
    manifest = json.loads((project / "manifest.json").read_text())
    manifest["capabilities"]["alga.storage"]["namespaces"][0]["schemaReference"] = "note.json"
    (project / "manifest.json").write_text(json.dumps(manifest))
    wait_for(served, "PUT", "notes/a", mark)


def main(binary: str, language: str, *cases: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder, "notes")
        host = [binary, "--json", "--cache-dir", f"{folder}/cache"]
        subprocess.run([*host, "new", project, "--language", language], check=True, stdout=2)
        command = [*host, "dev", str(project), "--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as dev:
            try:
                assert dev.stdout is not None
                served = json.loads(dev.stdout.readline())
                for case in cases:
                    what, pause = case.split(":")
                    edit = {"code": edit_code, "manifest": edit_manifest}[what]
                    seconds = []
                    for _ in range(ROUNDS):
                        time.sleep(float(pause))
                        started = time.monotonic()
                        edit(project, language, served, f"edit{time.time_ns()}")
                        seconds.append(round(time.monotonic() - started, 2))
                    print(f"{language} {case}: median {statistics.median(seconds)} s of {seconds}")
            finally:
                dev.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])
