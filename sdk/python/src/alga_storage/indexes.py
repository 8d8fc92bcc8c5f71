from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypedDict, TypeVar, Unpack

from wit_world.imports import indexes

from .calls import _call, _encode, _text, _u32
from .error import StorageError
from .storage import Item, Namespace, Page, _item

T = TypeVar("T")
#: What an index holds. They sort as None, False, True, numbers, strings.
Indexed = bool | int | float | str | None


class QueryOptions(TypedDict, total=False):
    #: Values for the index's leading fields.
    equals: Sequence[Indexed]
    #: On the next field, inclusive, in either direction. None is no bound.
    from_: Indexed
    #: On the next field, exclusive, in either direction. None is no bound.
    to: Indexed
    #: Only records whose next field is a string that begins with this.
    prefix: str | None
    cursor: str | None
    #: The size of a page, from 1 to 100; 25 by default.
    limit: int | None
    include_values: bool
    include_metadata: bool
    reverse: bool


@dataclass
class QueryPage(Page[T]):
    #: The namespace has masked records. They are left out, whether or not they would match.
    masked: bool


class Index(Generic[T]):
    """An index that the manifest declares on a namespace."""

    def __init__(self, namespace: Namespace[T], name: str) -> None:
        self.namespace = namespace
        self.name = name

    def query(self, **options: Unpack[QueryOptions]) -> QueryPage[T]:
        """Reads one page, in the order of the index's fields and then of the keys."""
        # A misspelt filter would otherwise find everything.
        if unknown := options.keys() - QueryOptions.__optional_keys__:
            raise TypeError(f"unknown query options: {', '.join(sorted(unknown))}")
        equals, start, end = options.get("equals", ()), options.get("from_"), options.get("to")
        # A string is a sequence too, and would be taken letter by letter.
        if isinstance(equals, str | bytes) or not isinstance(equals, Sequence):
            raise StorageError.invalid("equals", f"equals must be a list, not {equals!r}")
        raw = indexes.QueryOptions(
            index=self.name,
            equals=[_encode("equals", value) for value in equals],
            from_=None if start is None else _encode("from", start),
            to=None if end is None else _encode("to", end),
            prefix=_text("prefix", options.get("prefix")),
            cursor=_text("cursor", options.get("cursor")),
            limit=_u32("limit", options.get("limit")),
            include_values=options.get("include_values", False),
            include_metadata=options.get("include_metadata", False),
            reverse=options.get("reverse", False),
        )
        page = _call(indexes.query, self.namespace.name, raw)
        return QueryPage([_item(item) for item in page.items], page.next_cursor, page.masked)

    def scan(self, **options: Unpack[QueryOptions]) -> "Matches[T]":
        """Iterates over every match. It reads the first page now, and the others as it goes."""
        return Matches(self, options)


class Matches(Iterator[Item[T]]):
    """The iterator of `Index.scan`."""

    def __init__(self, index: Index[T], options: QueryOptions) -> None:
        first = index.query(**options)
        #: Whether any page so far has said that the namespace has masked records.
        self.masked = first.masked
        self._items = self._follow(index, options, first)

    def __next__(self) -> Item[T]:
        return next(self._items)

    def _follow(
        self, index: Index[T], options: QueryOptions, page: QueryPage[T]
    ) -> Iterator[Item[T]]:
        yield from page.items
        while page.next_cursor is not None:
            options["cursor"] = page.next_cursor
            page = index.query(**options)
            self.masked |= page.masked
            yield from page.items
