"""Each route reads files or calls a service. The tests run both natively and on the component."""

import os
import pkgutil
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

import flask
from alga_http import Fetched, fetch
from alga_storage import Extension, Request, Response
from alga_storage.wsgi import Wsgi
from flask.typing import ResponseReturnValue

app = flask.Flask(__name__)
here = Path(__file__).parent


@app.get("/zone/<path:name>")
def zone(name: str) -> ResponseReturnValue:
    from zoneinfo import ZoneInfo

    return datetime(2026, 7, 1, 10, tzinfo=UTC).astimezone(ZoneInfo(name)).isoformat()


@app.get("/files")
def data() -> ResponseReturnValue:
    return [
        flask.render_template("index.html", visits="<3").splitlines()[-1],
        [path.name for path in here.rglob("*.html")],
        [names for _, _, names in os.walk(here / "templates")],
        (pkgutil.get_data("werkzeug.debug", "shared/less.png") or b"")[1:4].decode(),
        files("werkzeug.debug").joinpath("shared/style.css").is_file(),
        flask.send_from_directory(here / "templates", "index.html").status_code,
    ]


@app.get("/absent")
def absent() -> ResponseReturnValue:
    import socket
    import threading

    def secure() -> None:
        import ssl  # noqa: F401

    refused = []
    for action in (
        secure,
        lambda: socket.create_connection(("127.0.0.1", int(flask.request.args["port"]))),
        lambda: threading.Thread().start(),
        lambda: Path("manifest.json").read_text(),
        lambda: (here / "new.txt").write_text(""),
        lambda: (here / "tests/fixture.txt").read_text(),
        lambda: os.environ["SERVICE"],
    ):
        try:
            action()
        except (ImportError, KeyError, OSError, RuntimeError):
            refused.append(True)
    return refused


@app.get("/fetch")
def relay() -> ResponseReturnValue:
    given = flask.request.args
    answer = fetch(given["url"], follow_redirects="manual" not in given)
    return [answer.status, answer.text(), given.getlist("tag")]


@app.get("/text")
def text() -> ResponseReturnValue:
    legacy = Fetched(200, [("Content-Type", 'text/csv; charset="Windows-1252"')], b"Zo\xeb \x80")
    return legacy.text(), {"x-own": "Zoë", "x-echo": flask.request.headers["x-name"]}


@app.get("/throw")
def throw() -> ResponseReturnValue:
    raise ValueError("on purpose")


web = Wsgi(app)


class Handler(Extension):
    def respond(self, request: Request) -> Response:
        return web.respond(request)
