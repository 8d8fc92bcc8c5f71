"""Earlier values.

The package does not import this, so that an app without history needs no world that has it.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from wit_world.imports import history as past

from .calls import _call, _key, _or_absent, _text, _u32
from .storage import Entry, Namespace, _entry

T = TypeVar("T")


@dataclass
class Revision(Entry[T]):
    """A record as it is or was."""

    #: When it was replaced, was deleted or expired. None for the current one.
    ended_at: str | None
    #: Whether that left the key without a record.
    removed: bool


@dataclass
class RevisionPage(Generic[T]):
    items: list[Revision[T]]
    next_cursor: str | None
    #: How far back the namespace's history reaches. None if it keeps none.
    since: str | None


def get_at(namespace: Namespace[T], key: str, at: datetime | str) -> Entry[T] | None:
    """The record as it was at a time, which needs a zone. None if there was none."""
    text = at.isoformat() if isinstance(at, datetime) else _text("at", at) or ""
    found = _or_absent(past.get_at, namespace.name, _key(key), text)
    return _entry(found) if found else None


def history(
    namespace: Namespace[T], key: str, *, cursor: str | None = None, limit: int | None = None
) -> RevisionPage[T]:
    """One page of a key's revisions, the newest first, beginning with the current one."""
    page = _call(
        past.revisions, namespace.name, _key(key), _text("cursor", cursor), _u32("limit", limit)
    )
    items = [
        Revision[T](**vars(_entry(it.entry)), ended_at=it.ended_at, removed=it.removed)
        for it in page.items
    ]
    return RevisionPage(items, page.next_cursor, page.since)
