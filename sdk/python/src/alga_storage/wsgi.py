"""Runs a WSGI app, such as Flask's, on a request."""

import io
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from .error import StorageError
from .http import Request, Response


class Wsgi:
    """Make it at the top of the module, once the app has its routes."""

    def __init__(self, app: Any) -> None:
        self._app = app
        if hasattr(app, "jinja_env"):
            _prepare_flask(app)

    def respond(self, request: Request) -> Response:
        response, body = Response(500, [], b""), io.BytesIO()

        def start(
            status: str, headers: list[tuple[str, str]], exc_info: object = None
        ) -> Callable[[bytes], object]:
            response.status = int(status[:3])
            response.headers = [(name, _as_text(value)) for name, value in headers]
            return body.write

        chunks = self._app(_environ(request), start)
        try:
            body.writelines(chunks)
        finally:
            if hasattr(chunks, "close"):
                chunks.close()
        response.body = body.getvalue()
        return response


def _as_text(value: str) -> str:
    """A request's header has a character for each byte. One that the app has made is text."""
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value


def _prepare_flask(app: Any) -> None:
    if StorageError not in app.error_handler_spec[None][None]:
        app.register_error_handler(StorageError, lambda it: ({"error": it.to_json()}, it.status))
    # Each request starts from the build's memory, so what is compiled now is never compiled again.
    app.url_map.update()
    "".encode("idna")
    for name in app.jinja_env.list_templates():
        # If it is a template at all, whoever renders it will hear of its fault.
        with suppress(Exception):
            app.jinja_env.get_template(name)


def _environ(request: Request) -> dict[str, object]:
    headers: dict[str, str] = {}
    # A name with an underscore could pass for one that the host has set.
    for name, value in (it for it in request.headers if "_" not in it[0]):
        key, text = "HTTP_" + name.upper().replace("-", "_"), value.encode().decode("latin-1")
        headers[key] = f"{headers[key]},{text}" if key in headers else text
    headers.pop("HTTP_CONTENT_LENGTH", None)
    return {
        "REQUEST_METHOD": request.method,
        "SCRIPT_NAME": request.header("x-forwarded-prefix") or "",
        "PATH_INFO": unquote(request.path, "latin-1"),
        "QUERY_STRING": request.query_string,
        "CONTENT_TYPE": headers.pop("HTTP_CONTENT_TYPE", ""),
        "CONTENT_LENGTH": str(len(request.body)),
        "SERVER_NAME": "localhost",
        "SERVER_PORT": "80",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": "http",
        "wsgi.input": io.BytesIO(request.body),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": False,
        "wsgi.multiprocess": True,
        "wsgi.run_once": True,
        "alga.context": request.context,
        **headers,
    }
