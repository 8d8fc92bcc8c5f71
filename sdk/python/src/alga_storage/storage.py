import builtins
import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from random import SystemRandom
from typing import Any, Generic, TypedDict, TypeVar, Unpack

from wit_world.imports import atomic, feed, quota, ranges, snapshot, store, types
from wit_world.imports.types import ErrorCode, Receipt

from .calls import _call, _encode, _guard, _key, _or_absent, _s64, _seconds_until, _text, _u32
from .error import StorageError

T = TypeVar("T")
Metadata = dict[str, Any]

_UPDATE_ATTEMPTS = 32
_MAX_BACKOFF_MS = 100


@dataclass
class Write(Generic[T]):
    """One record to write. An `if_revision` of 0 means "only if absent"."""

    key: str
    value: T
    _: KW_ONLY
    metadata: Metadata | None = None
    ttl_seconds: float | None = None
    if_revision: int | None = None


class WriteOptions(TypedDict, total=False):
    metadata: Metadata | None
    #: A whole number; `timedelta.total_seconds()` will do.
    ttl_seconds: float | None
    if_revision: int | None


@dataclass
class Changed(Receipt, Generic[T]):
    """A receipt, with the value that the write left."""

    value: T


@dataclass
class Entry(Receipt, Generic[T]):
    """A stored record."""

    value: T
    metadata: Metadata


@dataclass
class Item(Receipt, Generic[T]):
    """A listed record, which has its value and metadata when they were asked for."""

    value: T | None
    metadata: Metadata | None


@dataclass
class Page(Generic[T]):
    items: list[Item[T]]
    #: None on the last page.
    next_cursor: str | None


class ListOptions(TypedDict, total=False):
    cursor: str | None
    #: The size of a page, from 1 to 100; 25 by default.
    limit: int | None
    key_prefix: str | None
    #: Inclusive.
    start_key: str | None
    #: Exclusive.
    end_key: str | None
    #: Only records whose metadata has each of these fields, equal.
    metadata_filter: Metadata | None
    include_values: bool
    include_metadata: bool
    reverse: bool
    skip_masked: bool


class RangeOptions(TypedDict, total=False):
    """At least one of `key_prefix`, `start_key` and `end_key` is needed."""

    #: Every key begins with the empty text.
    key_prefix: str | None
    #: Inclusive.
    start_key: str | None
    #: Exclusive.
    end_key: str | None
    #: The most records in one piece, from 1 to 1,000; 500 by default.
    limit: int | None
    #: Leave masked records in place instead of failing.
    skip_masked: bool


@dataclass
class Removal:
    deleted: int
    #: Records remain in the range.
    more: bool


class Namespace(Generic[T]):
    """A namespace that the manifest declares. `T` is taken on trust; a schema enforces it."""

    def __init__(self, name: str) -> None:
        self.name = name

    def put(self, key: str, value: T, **options: Unpack[WriteOptions]) -> Receipt:
        """Creates or replaces a record; metadata or an expiry left out is cleared."""
        return _call(store.put, self.name, _write(Write(key, value, **options)))

    def bulk_put(self, items: Iterable[Write[T]]) -> builtins.list[Receipt]:
        """Writes 1 to 20 records, all or none."""
        return _call(store.bulk_put, self.name, [_write(item) for item in items])

    def get(self, key: str, *, if_revision: int | None = None) -> Entry[T] | None:
        """None when the record is absent or expired."""
        found = self._read(key, if_revision)
        return _entry(found) if found else None

    def get_many(self, keys: Iterable[str]) -> builtins.list[Entry[T] | None]:
        """Reads up to 100 keys from one snapshot, in their order."""
        found = _call(snapshot.get_many, self.name, [_key(key) for key in keys])
        return [_entry(one) if one else None for one in found]

    def delete(self, key: str, *, if_revision: int | None = None) -> None:
        """Without a guard, succeeds when the record is absent too."""
        _call(store.delete, self.name, _key(key), _guard(if_revision))

    def delete_range(self, **options: Unpack[RangeOptions]) -> Removal:
        """Removes one piece of a range of keys, in one transaction."""
        # A misspelt bound would otherwise remove more than was meant.
        if unknown := options.keys() - RangeOptions.__optional_keys__:
            raise TypeError(f"unknown range options: {', '.join(sorted(unknown))}")
        raw = ranges.RangeOptions(
            key_prefix=_text("keyPrefix", options.get("key_prefix")),
            start_key=_text("startKey", options.get("start_key")),
            end_key=_text("endKey", options.get("end_key")),
            limit=_u32("limit", options.get("limit")),
            skip_masked=options.get("skip_masked", False),
        )
        done = _call(ranges.delete_range, self.name, raw)
        return Removal(done.deleted, done.more)

    def delete_all(self, **options: Unpack[RangeOptions]) -> int:
        """Removes a whole range, piece by piece, and says how many records that was.

        After an error, the earlier pieces stay removed.
        """
        deleted = 0
        while True:
            piece = self.delete_range(**options)
            deleted += piece.deleted
            if not piece.more:
                return deleted

    def list(self, **options: Unpack[ListOptions]) -> Page[T]:
        """Reads one page."""
        # A misspelt filter would otherwise list everything.
        if unknown := options.keys() - ListOptions.__optional_keys__:
            raise TypeError(f"unknown list options: {', '.join(sorted(unknown))}")
        wanted = options.get("metadata_filter")
        raw = types.ListOptions(
            cursor=options.get("cursor"),
            limit=_u32("limit", options.get("limit")),
            key_prefix=options.get("key_prefix"),
            start_key=options.get("start_key"),
            end_key=options.get("end_key"),
            metadata_filter=None if wanted is None else _encode("metadataFilter", wanted),
            include_values=options.get("include_values", False),
            include_metadata=options.get("include_metadata", False),
            reverse=options.get("reverse", False),
            skip_masked=options.get("skip_masked", False),
        )
        page = _call(store.list, self.name, raw)
        return Page([_item(item) for item in page.items], page.next_cursor)

    def scan(self, **options: Unpack[ListOptions]) -> Iterator[Item[T]]:
        """Iterates over every match, fetching each page when it is reached."""
        while True:
            page = self.list(**options)
            yield from page.items
            if page.next_cursor is None:
                return
            options["cursor"] = page.next_cursor

    def update(self, key: str, change: Callable[[T | None], T]) -> Changed[T]:
        """Replaces the value with `change(current)`, keeping metadata and expiry.

        When another writer gets in between, `change` runs again after a random pause, up to 32
        times in all. An expiry less than 60 seconds away becomes 60 seconds, the shortest allowed.
        """
        attempt = 1
        while True:
            old = self._read(key, None)
            value = change(json.loads(old.value) if old else None)
            write = types.Write(
                key=key,
                value=_encode("value", value),
                metadata=old.metadata if old else None,
                ttl_seconds=_seconds_until(old.ttl_expires_at) if old else None,
                if_revision=old.revision if old else 0,
            )
            try:
                return _changed(_call(store.put, self.name, write), value)
            except StorageError as error:
                if error.code is not ErrorCode.REVISION_MISMATCH or attempt == _UPDATE_ATTEMPTS:
                    raise
            # Instances start from one snapshot, so the jitter takes the host's randomness.
            time.sleep(SystemRandom().uniform(0, min(2**attempt, _MAX_BACKOFF_MS)) / 1000)
            attempt += 1

    def increment(
        self,
        key: str,
        by: int = 1,
        *,
        ttl_seconds: float | None = None,
        if_revision: int | None = None,
    ) -> Changed[int]:
        """Adds to an integer record in one step; an absent record counts as 0.

        `ttl_seconds` is counted from the counter's creation. A counter that has an expiry keeps it.
        """
        update = _counter_update(self.name, key, by, ttl_seconds, if_revision)
        done = _call(atomic.update_counter, update)
        return _changed(done.receipt, done.value)

    def patch(self, key: str, patch: object, *, if_revision: int | None = None) -> Changed[T]:
        """Applies a JSON Merge Patch (RFC 7396) to an existing record in one step."""
        text = _encode("patch", patch)
        done = _call(atomic.patch, self.name, _key(key), text, _guard(if_revision))
        return _changed(done.receipt, json.loads(done.value))

    def changes(self, resume_token: str | None = None, limit: int | None = None) -> feed.ChangePage:
        """The mutations after `resume_token`, or from the oldest kept, in commit order."""
        return _call(feed.changes, self.name, resume_token, _u32("limit", limit))

    def latest_token(self) -> str:
        """A resume token for "from now on"."""
        return _call(feed.latest_token, self.name)

    def _read(self, key: str, if_revision: int | None) -> types.Entry | None:
        return _or_absent(store.get, self.name, _key(key), _guard(if_revision))


def usage() -> quota.InstallUsage:
    """How much the install stores, and how much it may."""
    return _call(quota.usage)


def _write(item: Write[T]) -> types.Write:
    return types.Write(
        key=_key(item.key),
        value=_encode("value", item.value),
        metadata=None if item.metadata is None else _encode("metadata", item.metadata),
        ttl_seconds=_u32("ttlSeconds", item.ttl_seconds),
        if_revision=_guard(item.if_revision),
    )


def _counter_update(
    namespace: str, key: str, by: int, ttl_seconds: float | None, if_revision: int | None
) -> atomic.CounterUpdate:
    ttl = _u32("ttlSeconds", ttl_seconds)
    return atomic.CounterUpdate(namespace, _key(key), _s64(by), ttl, _guard(if_revision))


def _stamps(raw: Receipt | types.Entry | types.Item) -> tuple[str, int, str | None, str, str]:
    return raw.key, raw.revision, raw.ttl_expires_at, raw.created_at, raw.updated_at


def _changed(receipt: Receipt, value: T) -> Changed[T]:
    return Changed(*_stamps(receipt), value)


def _entry(raw: types.Entry) -> Entry[Any]:
    return Entry(*_stamps(raw), json.loads(raw.value), json.loads(raw.metadata))


def _item(raw: types.Item) -> Item[Any]:
    return Item(*_stamps(raw), json.loads(raw.value or "null"), json.loads(raw.metadata or "null"))
