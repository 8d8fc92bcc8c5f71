"""Changing the shape of a namespace's records, after an upgrade."""

import json
from collections.abc import Callable
from typing import Any, NotRequired, TypedDict, TypeVar

from wit_world.imports import atomic, store, types

from .calls import _call, _encode, _seconds_until
from .error import StorageError
from .jobs import Job, Queue
from .storage import Namespace

T = TypeVar("T")

_PIECE = 64
#: With one more record, that is still within a commit's 1 MiB.
_PIECE_BYTES = 512 * 1024
_ATTEMPTS = 32

#: The payload of the job that `onUpgrade` asks for. `rewrite` keeps its place in `next`.
Upgrade = TypedDict("Upgrade", {"from": str, "to": str, "next": NotRequired[dict[str, str | None]]})


def rewrite(
    queue: Queue[Upgrade],
    job: Job[Upgrade],
    namespace: Namespace[T],
    change: Callable[[Any, str], T | None],
) -> bool:
    """Replaces each record's value with `change(value, key)`, unless that is None.

    Each call commits one piece together with a job for the next, and so ends the running job. It
    gives True, and does nothing, once the whole namespace is done. Metadata and expiry stay, and
    masked records are left out.
    """
    places = job.payload.get("next", {})
    start = places.get(namespace.name, "")
    if start is None:
        return True
    attempt = 1
    while True:
        steps, rest = _piece(namespace.name, start, change)
        following = queue._encode({**job.payload, "next": places | {namespace.name: rest}}, {})
        try:
            job._commit([], steps, [following], True)
            return False
        except StorageError as error:
            if error.code is not types.ErrorCode.REVISION_MISMATCH or attempt == _ATTEMPTS:
                raise
        attempt += 1


def _piece(
    namespace: str, start: str, change: Callable[[Any, str], object]
) -> tuple[list[atomic.Step], str | None]:
    """The guarded puts for the records from a key on, and the key that follows them."""
    options = types.ListOptions(None, _PIECE + 1, None, start, None, None, True, True, False, True)
    steps: list[atomic.Step] = []
    size = 0
    for done, item in enumerate(_call(store.list, namespace, options).items):
        if done == _PIECE or size > _PIECE_BYTES:
            return steps, item.key
        changed = change(json.loads(item.value or "null"), item.key)
        if changed is not None:
            value, ttl = _encode("value", changed), _seconds_until(item.ttl_expires_at)
            write = types.Write(item.key, value, item.metadata, ttl, item.revision)
            steps.append(atomic.Step_Mutation(atomic.Mutation(namespace, atomic.Action_Put(write))))
            size += len((value + (item.metadata or "")).encode())
    return steps, None
