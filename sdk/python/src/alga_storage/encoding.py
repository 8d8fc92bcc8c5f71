"""What counts as JSON, for all that the SDK stores, answers or sends."""

import json
from dataclasses import fields, is_dataclass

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


def _refuse_repeats(members: list[tuple[str, object]]) -> None:
    if len(dict(members)) < len(members):
        raise ValueError("two keys of a dict are the same in JSON")


def _plain(value: object) -> object:
    if isinstance(value, ChangeKind):
        return value.name.lower()
    if is_dataclass(value):
        return {_camel(field.name): getattr(value, field.name) for field in fields(value)}
    raise TypeError(f"{type(value).__name__} is not JSON")


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.capitalize() for word in rest)
