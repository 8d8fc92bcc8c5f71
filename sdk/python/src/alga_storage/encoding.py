"""What counts as JSON, for all that the SDK stores, answers or sends."""

import json
from dataclasses import fields, is_dataclass

from wit_world.imports.feed import ChangeKind


def to_json(value: object, *, ensure_ascii: bool = True) -> str:
    """As `json.dumps`, and a dataclass becomes an object with camelCase members."""
    return json.dumps(
        value, separators=(",", ":"), ensure_ascii=ensure_ascii, allow_nan=False, default=_plain
    )


def _plain(value: object) -> object:
    if isinstance(value, ChangeKind):
        return value.name.lower()
    if is_dataclass(value):
        return {_camel(field.name): getattr(value, field.name) for field in fields(value)}
    raise TypeError(f"{type(value).__name__} is not JSON")


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.capitalize() for word in rest)
