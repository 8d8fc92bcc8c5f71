"""What counts as JSON, for all that the SDK stores, answers or sends."""

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

from wit_world.imports.feed import ChangeKind


def to_json(value: object, *, ensure_ascii: bool = True) -> str:
    """As `json.dumps`, and a dataclass becomes an object with camelCase members."""
    text = json.dumps(
        value, separators=(",", ":"), ensure_ascii=ensure_ascii, allow_nan=False, default=_plain
    )
    # A key that is no string becomes one, so `{1: …, "1": …}` has lost a member once it is read.
    if any(f'"{key}' in text for key in (*"-0123456789", 'true"', 'false"', 'null"')):
        json.loads(text, object_pairs_hook=_refuse_repeats)
    return text


def from_json(body: bytes) -> Any:
    """As `json.loads`, which would also take NaN, and make a large number infinite."""
    text = body.decode().removeprefix("\ufeff")
    return json.loads(text, parse_constant=_finite, parse_float=_finite)


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError("a number is not finite")
    return number


def _refuse_repeats(members: list[tuple[str, object]]) -> None:
    if len(dict(members)) < len(members):
        raise ValueError("two keys of a dict or a dataclass are the same in JSON")


def _plain(value: object) -> object:
    if isinstance(value, ChangeKind):
        return value.name.lower()
    if is_dataclass(value) and not isinstance(value, type):
        members = [(_camel(field.name), getattr(value, field.name)) for field in fields(value)]
        _refuse_repeats(members)
        return dict(members)
    raise TypeError(f"{type(value).__name__} is not JSON")


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.capitalize() for word in rest)
