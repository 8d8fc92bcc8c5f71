from typing import Any

import flask
from alga_storage import (
    ErrorCode,
    Extension,
    Namespace,
    Request,
    Response,
    StorageError,
    Transaction,
)
from alga_storage.jobs import Job, Queue
from alga_storage.wsgi import Wsgi
from flask.typing import ResponseReturnValue

notes = Namespace[Any]("notes")
counting = Queue[str]("count-words")
app = flask.Flask(__name__)


@app.get("/")
def index() -> ResponseReturnValue:
    return flask.render_template("index.html", visits=notes.increment("visits").value)


@app.put("/notes/<key>")
def put_note(key: str) -> ResponseReturnValue:
    note = flask.request.get_json(force=True)
    # Both happen, or neither.
    Transaction().put(notes, key, note).enqueue(counting, key).commit()
    return flask.redirect(flask.url_for("get_note", key=key), 303)


@app.get("/notes/<key>")
def get_note(key: str) -> ResponseReturnValue:
    if note := notes.get(key):
        return flask.jsonify(note.value)
    raise StorageError(ErrorCode.NOT_FOUND, "no such note")


def count_words(job: Job[str]) -> None:
    if note := notes.get(job.payload):
        match note.value:
            case {"text": str(text)}:
                notes.patch(job.payload, {"words": len(text.split())})


web = Wsgi(app)


class Handler(Extension):
    def respond(self, request: Request) -> Response:
        return counting.handle(request, count_words) or web.respond(request)
