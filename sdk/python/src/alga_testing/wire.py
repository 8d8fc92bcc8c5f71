"""Between values as the bindings have them, and as the host reads and writes them.

The bindings make a variant a union of classes such as `Action_Put`. The host writes a case as
`"Put"`, or as `{"Put": value}` if it has one.
"""

from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints


def encode(value: object) -> object:
    if isinstance(value, list | bytes):
        return [encode(item) for item in value]
    if not is_dataclass(value):
        return value
    members = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    case = _case(type(value))
    return {case: members["value"]} if case else members


def decode(kind: Any, value: Any) -> Any:
    """Builds the value that the type annotation `kind` describes."""
    parts = get_args(kind)
    if value is None:
        return None
    if get_origin(kind) is list:
        return [decode(parts[0], item) for item in value]
    if get_origin(kind) is tuple:
        return tuple(value)
    if type(None) in parts:
        return decode(parts[0], value)
    if parts:
        return _variant({_case(part): part for part in parts}, value)
    if issubclass(kind, Enum):
        return next(it for it in kind if it.name.replace("_", "") == value.upper())
    if hints := get_type_hints(kind):
        return kind(**{name: decode(hint, value[name]) for name, hint in hints.items()})
    return kind(value)


def _variant(cases: dict[str, Any], value: str | dict[str, object]) -> object:
    if isinstance(value, str):
        return cases[value]()
    [(name, inner)] = value.items()
    return decode(cases[name], {"value": inner})


def _case(kind: type) -> str:
    return kind.__name__.partition("_")[2]
