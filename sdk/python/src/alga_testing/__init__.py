"""For unit tests, which `alga-host test` runs. Nothing that a guest loads imports this."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from alga_http import Fetched
from alga_storage.encoding import to_json
from wit_world import exports
from wit_world.exports.handler import Request

from . import bindings, host, wire

__all__ = ["advance_clock", "allow_origin", "run_jobs", "send"]

_NOTHING = object()

bindings.connect()


def send(
    handler: exports.Handler,
    method: str,
    path: str,
    *,
    headers: Mapping[str, str] | Iterable[tuple[str, str]] = (),
    body: bytes | str = b"",
    json: object = _NOTHING,
) -> Fetched:
    """Runs the app's `Handler()` on one request.

    The path is percent-encoded, and may have a query string. `json` is sent in place of `body`,
    with that content type unless another is set.
    """
    fields = list(headers.items() if isinstance(headers, Mapping) else headers)
    if json is not _NOTHING:
        body = to_json(json)
        if all(name.lower() != "content-type" for name, _ in fields):
            fields.append(("content-type", "application/json"))
    content = body.encode() if isinstance(body, str) else body
    if host.IS_BUILT:
        answer = host.call("test.invoke", method, path, fields, list(content))
        fetched: Fetched = wire.decode(Fetched, answer["Ok"])
        return fetched
    head = wire.decode(Request, host.call("test.request", method, path, fields)["Ok"])
    response = handler.handle(replace(head, body=content))
    answer = host.call("test.response", method, path, response.status, response.headers)
    served: Fetched = wire.decode(Fetched, answer["Ok"])
    return replace(served, body=served.body or bytes(response.body))


def run_jobs(handler: exports.Handler) -> int:
    """Runs the jobs that are due, those that they enqueue too, and says how many runs that was."""
    runs = 0
    while host.IS_BUILT and host.call("test.run_job", runs)["Ok"]:
        runs += 1
    while not host.IS_BUILT and (request := host.call("test.next_job", runs)["Ok"]):
        answer = handler.handle(wire.decode(Request, request))
        body = bytes(answer.body).decode(errors="replace")
        host.call("test.end_job", answer.status, answer.headers, body)
        runs += 1
    return runs


def advance_clock(seconds: float) -> None:
    """Lets time pass for this test's storage: records expire, and jobs and schedules fall due."""
    host.call("test.advance_clock", seconds)


def allow_origin(origin: str) -> None:
    """Lets this test call an origin, such as that of its mock on `http://127.0.0.1:PORT`."""
    host.call("test.allow_origin", origin)
