"""Outside a guest the generated bindings are stubs. This makes them call the host."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any, get_type_hints

import alga_http
from componentize_py_types import Err
from wit_world.imports import (
    atomic,
    feed,
    files,
    history,
    http_types,
    indexes,
    jobs,
    quota,
    ranges,
    snapshot,
    store,
    totals,
    types,
)

from . import host, wire


def connect() -> None:
    every = atomic, feed, files, history, indexes, jobs, quota, ranges, snapshot, store, totals
    for interface in every:
        for name, stub in inspect.getmembers(interface, inspect.isfunction):
            if stub.__module__ == interface.__name__:
                setattr(interface, name, _calling_host(interface, stub))
    alga_http._exchange = _exchange


def _calling_host(interface: ModuleType, stub: Callable[..., object]) -> Callable[..., object]:
    function = f"{interface.__name__.rpartition('.')[2]}.{stub.__name__}"
    signature, result = inspect.signature(stub), get_type_hints(stub)["return"]

    def call(*args: object, **kwargs: object) -> Any:
        __tracebackhide__ = True
        answer = host.call(function, *map(wire.encode, signature.bind(*args, **kwargs).args))
        if "Err" in answer:
            raise Err(wire.decode(types.StorageError, answer["Err"]))
        return wire.decode(result, answer["Ok"])

    return call


def _exchange(call: alga_http._Call) -> alga_http.Fetched:
    sent = {
        "method": call.method,
        "url": f"{call.scheme}://{call.authority}{call.target}",
        "headers": [(name, list(value.encode())) for name, value in call.headers],
        "body": list(call.body),
        "timeout_nanoseconds": call.timeout_nanoseconds,
    }
    answer = host.call("test.fetch", sent)
    match answer.get("Err"):
        case {"BadHeader": name}:
            raise alga_http._bad_header(name)
        case "BadMethod":
            raise alga_http._bad_method()
        case "BadUrl":
            raise alga_http._bad_url()
        case {"Failed": name}:
            raise alga_http._failure(getattr(http_types, f"ErrorCode_{name}"))
    fetched: alga_http.Fetched = wire.decode(alga_http.Fetched, answer["Ok"])
    return fetched
