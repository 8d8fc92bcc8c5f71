from abc import abstractmethod
from typing import Any
from urllib.parse import parse_qsl, unquote

from wit_world import exports
from wit_world.exports import handler

from .encoding import from_json, to_json
from .error import StorageError

Response = handler.Response


class Request:
    def __init__(self, raw: handler.Request) -> None:
        path, _, query = raw.path.partition("?")
        self.context = raw.context
        self.method = raw.method
        #: The path without its query string, still percent-encoded.
        self.path = path
        #: The percent-decoded segments of the path; none for `/`.
        self.segments = [unquote(part) for part in path.split("/") if part]
        #: Without its `?`, and still percent-encoded.
        self.query_string = query
        self._parameters = parse_qsl(query, keep_blank_values=True)
        #: The last value of each parameter.
        self.query = dict(self._parameters)
        self.headers = raw.headers
        self.body = raw.body

    def query_all(self, name: str) -> list[str]:
        return [value for key, value in self._parameters if key == name]

    def header(self, name: str) -> str | None:
        return next((value for key, value in self.headers if key.lower() == name.lower()), None)

    def json(self) -> Any:
        """Parses the body; one that is not JSON is `VALIDATION_FAILED`."""
        try:
            return from_json(self.body)
        except (ValueError, RecursionError) as cause:
            raise StorageError.invalid("body", f"the body is not JSON: {cause}") from None


def json_response(value: object, status: int = 200) -> Response:
    """Dataclasses, the SDK's among them, become objects with camelCase members."""
    return Response(status, [("content-type", "application/json")], to_json(value).encode())


def empty(status: int = 204) -> Response:
    return Response(status, [], b"")


class Extension(exports.Handler):
    """The base of an app's `Handler` class, which is the name that componentize-py looks for."""

    @abstractmethod
    def respond(self, request: Request) -> Response:
        """A `StorageError` raised here is answered as `{"error": ...}` with its status."""

    def handle(self, request: handler.Request) -> Response:
        try:
            return _checked(self.respond(Request(request)))
        except StorageError as error:
            return json_response({"error": error.to_json()}, error.status)


def _checked(response: Response) -> Response:
    """Given one of these mistakes, Python's runtime would stop without naming it."""
    if not hasattr(response, "body"):
        raise TypeError(f"respond must return a Response, not {type(response).__name__}")
    if isinstance(response.body, str):
        raise TypeError("a Response's body must be bytes, not str")
    return response
