"""A small HTTP client, for the origins that `alga.http` in the manifest allows.

It is a package of its own so that only the guests that import it need `wasi:http`.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from alga_storage import ErrorCode, StorageError
from alga_storage.encoding import from_json, to_json
from componentize_py_types import Err, Ok
from wit_world.imports import http_types as wasi
from wit_world.imports import outgoing_handler
from wit_world.imports.streams import StreamError_Closed

__all__ = ["FetchError", "Fetched", "fetch"]

# The most that wasi:io takes in one blocking write.
_WRITE_BYTES = 4096
_READ_BYTES = 1 << 20
_URL_PUNCTUATION = "%/?:@!$&'()*+,;=[]"

_Query = Mapping[str, str | Sequence[str] | None] | Sequence[tuple[str, str | None]]

_FAILURES: dict[type, tuple[str, str]] = {
    wasi.ErrorCode_HttpRequestDenied: ("denied", "this install may not call that origin"),
    wasi.ErrorCode_DestinationIpProhibited: ("denied", "that origin's address is not public"),
    wasi.ErrorCode_ConnectionLimitReached: (
        "limit",
        "this invocation has made too many calls, or too large ones",
    ),
    wasi.ErrorCode_HttpRequestBodySize: ("limit", "the request is too large"),
    wasi.ErrorCode_HttpRequestHeaderSectionSize: ("limit", "the request is too large"),
    wasi.ErrorCode_HttpResponseBodySize: ("limit", "the response is too large"),
    wasi.ErrorCode_HttpResponseHeaderSectionSize: ("limit", "the response is too large"),
    wasi.ErrorCode_ConnectionTimeout: ("timeout", "the service did not answer in time"),
    wasi.ErrorCode_ConnectionReadTimeout: ("timeout", "the service did not answer in time"),
}


class FetchError(StorageError):
    """No response came. The code is `UNAUTHORIZED` if the host denied the call."""

    def __init__(self, reason: str, message: str) -> None:
        code = ErrorCode.UNAUTHORIZED if reason == "denied" else ErrorCode.INTERNAL_ERROR
        super().__init__(code, message, {"reason": reason})
        #: `denied`, `limit`, `timeout` or `failed`.
        self.reason = reason


@dataclass(frozen=True)
class Fetched:
    """A service's whole response, whatever its status."""

    status: int
    headers: list[tuple[str, str]]
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    def header(self, name: str) -> str | None:
        return next((value for key, value in self.headers if key.lower() == name.lower()), None)

    def text(self) -> str:
        """The body in its declared charset or else UTF-8, with U+FFFD for whatever is not."""
        _, _, declared = (self.header("content-type") or "").lower().partition("charset=")
        with suppress(LookupError, ValueError):
            return self.body.decode(declared.partition(";")[0].strip('" ') or "utf-8", "replace")
        return self.body.decode(errors="replace")

    def json(self) -> Any:
        """Parses the body; one that is not JSON is an `INTERNAL_ERROR`."""
        try:
            return from_json(self.body)
        except (ValueError, RecursionError):
            message = f"the service's answer, of status {self.status}, is not JSON"
            raise StorageError(ErrorCode.INTERNAL_ERROR, message) from None


def fetch(
    url: str,
    *,
    method: str | None = None,
    query: _Query | None = None,
    headers: Mapping[str, str] | Iterable[tuple[str, str]] = (),
    body: bytes | str = b"",
    json: object = None,
    timeout: float | None = None,
    follow_redirects: bool = True,
) -> Fetched:
    """Calls a service, and raises `FetchError` only when no response comes.

    `json` is sent in place of `body`, with that content type unless another is set. The method is
    POST if there is either, and otherwise GET. A parameter that is `None` is left out. `timeout` is
    in seconds, and bounds each wait: for the connection, the response, and each part of its body.
    """
    pairs = headers.items() if isinstance(headers, Mapping) else headers
    fields = [(name.lower(), value) for name, value in pairs if name.lower() != "content-length"]
    # The host then follows redirects and unpacks bodies.
    fields.append(("x-alga-redirect", "follow" if follow_redirects else "manual"))
    if json is not None:
        body = to_json(json)
        if all(name != "content-type" for name, _ in fields):
            fields.append(("content-type", "application/json"))
    content = body.encode() if isinstance(body, str) else body
    if content:
        fields.append(("content-length", str(len(content))))
    method = method.upper() if method else "POST" if content else "GET"
    nanoseconds = None if timeout is None else int(max(0, min(timeout, 86_400)) * 1e9)
    return _exchange(_Call(method, *_split(url, query or {}), fields, content, nanoseconds))


@dataclass(frozen=True, repr=False)
class _Call:
    method: str
    scheme: str
    authority: str
    #: The path with its query.
    target: str
    headers: list[tuple[str, str]]
    body: bytes
    timeout_nanoseconds: int | None


def _split(url: str, query: _Query) -> tuple[str, str, str]:
    try:
        parts = urlsplit(url)
        pairs = query.items() if isinstance(query, Mapping) else query
        added = urlencode([it for it in pairs if it[1] is not None], doseq=True, quote_via=quote)
        search = "&".join(filter(None, [parts.query, added]))
        target = quote((parts.path or "/") + (f"?{search}" if search else ""), _URL_PUNCTUATION)
    except ValueError:
        raise _bad_url() from None
    if parts.scheme not in ("http", "https"):
        raise _bad_url()
    return parts.scheme, parts.netloc, target


# In unit tests, `alga_testing` replaces this with a call to their host.
def _exchange(call: _Call) -> Fetched:
    request = _request(call)
    outgoing = request.body()
    try:
        pending = outgoing_handler.handle(request, _options(call.timeout_nanoseconds))
    except Err as error:
        raise _failure(type(error.value)) from None
    with pending:
        # If the body is not taken, the response says why.
        with suppress(Err):
            _write_body(outgoing, call.body)
        with pending.subscribe() as answered:
            answered.block()
        match pending.get():
            case Ok(Ok(response)):
                return _read_response(response)
            case Ok(Err(code)):
                raise _failure(type(code))
    raise FetchError("failed", "the host does not follow wasi:http")


def _request(call: _Call) -> wasi.OutgoingRequest:
    fields = wasi.Fields()
    for name, value in call.headers:
        try:
            fields.append(name, value.encode())
        except Err:
            raise _bad_header(name) from None
    request = wasi.OutgoingRequest(fields)
    try:
        request.set_method(wasi.Method_Other(call.method))
    except Err:
        raise _bad_method() from None
    try:
        request.set_scheme(wasi.Scheme_Https() if call.scheme == "https" else wasi.Scheme_Http())
        request.set_authority(call.authority)
        request.set_path_with_query(call.target)
    except Err:
        raise _bad_url() from None
    return request


def _options(nanoseconds: int | None) -> wasi.RequestOptions | None:
    if nanoseconds is None:
        return None
    options = wasi.RequestOptions()
    options.set_connect_timeout(nanoseconds)
    options.set_first_byte_timeout(nanoseconds)
    options.set_between_bytes_timeout(nanoseconds)
    return options


def _write_body(body: wasi.OutgoingBody, content: bytes) -> None:
    with body.write() as stream:
        for start in range(0, len(content), _WRITE_BYTES):
            stream.blocking_write_and_flush(content[start : start + _WRITE_BYTES])
    wasi.OutgoingBody.finish(body, None)


def _read_response(response: wasi.IncomingResponse) -> Fetched:
    with response:
        with response.headers() as fields:
            headers = [(name, value.decode(errors="replace")) for name, value in fields.entries()]
        body = bytearray()
        with response.consume() as incoming, incoming.stream() as stream:
            try:
                while True:
                    body += stream.blocking_read(_READ_BYTES)
            except Err as error:
                if not isinstance(error.value, StreamError_Closed):
                    raise FetchError("failed", "the response was cut short") from None
        return Fetched(response.status(), headers, bytes(body))


def _failure(code: type) -> FetchError:
    name = code.__name__.removeprefix("ErrorCode_")
    return FetchError(*_FAILURES.get(code, ("failed", f"the call failed: {name}")))


# No message quotes the URL or a header's value, either of which may hold a key.


def _bad_header(name: str) -> StorageError:
    return StorageError.invalid("headers", f"header {name!r} cannot be sent")


def _bad_method() -> StorageError:
    return StorageError.invalid("method", "the method is not valid in HTTP")


def _bad_url() -> StorageError:
    return StorageError.invalid("url", "the URL must be like https://host/path")
