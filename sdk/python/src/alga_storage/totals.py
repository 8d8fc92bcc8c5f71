"""Counts and sums.

The package does not import this, so that an app without totals needs no world that has them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from wit_world.imports import totals as wit

from .calls import _call, _encode, _text, _u32
from .storage import Namespace


@dataclass
class Group:
    #: Its values of the total's `groupBy`.
    group: list[Any]
    count: int
    sums: list[Decimal]


@dataclass
class GroupPage:
    items: list[Group]
    next_cursor: str | None


def totals(
    namespace: Namespace[Any],
    name: str,
    *,
    equals: Sequence[object] = (),
    cursor: str | None = None,
    limit: int | None = None,
) -> GroupPage:
    """One page of the groups of a total: those whose leading values are `equals`."""
    if isinstance(equals, str):
        raise TypeError("equals takes a list of values, not a string")
    leading = [_encode("equals", value) for value in equals]
    page = _call(
        wit.groups, namespace.name, name, leading, _text("cursor", cursor), _u32("limit", limit)
    )
    items = [
        Group([*map(json.loads, it.group)], it.count, [*map(Decimal, it.sums)]) for it in page.items
    ]
    return GroupPage(items, page.next_cursor)
