"""What every call of the bindings needs, on its way in and out."""

import json
import time
from collections.abc import Callable
from datetime import datetime
from typing import ParamSpec, TypeVar

from componentize_py_types import Err
from wit_world.imports import types

from .encoding import to_json
from .error import StorageError

T = TypeVar("T")
P = ParamSpec("P")

_MIN_TTL_SECONDS = 60
_MAX_TTL_SECONDS = 30 * 24 * 60 * 60


def _call(host: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    try:
        return host(*args, **kwargs)
    except Err as refusal:
        raw: types.StorageError = refusal.value
    raise StorageError(raw.code, raw.message, json.loads(raw.details or "{}"))


def _or_absent(host: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
    try:
        return _call(host, *args, **kwargs)
    except StorageError as error:
        if error.code is types.ErrorCode.NOT_FOUND:
            return None
        raise


def _encode(field: str, value: object) -> str:
    try:
        text = to_json(value, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError) as cause:
        raise StorageError.invalid(field, f"{field} is not JSON: {cause}") from None
    # Only unpaired surrogates are escaped: UTF-8 cannot carry them, and escapes cost quota.
    return text.encode(errors="backslashreplace").decode()


# The bindings trap on an argument that does not fit its WIT type. These refuse it instead.


def _key(key: str) -> str:
    try:
        str.encode(key)
    except (TypeError, UnicodeEncodeError):
        raise StorageError.invalid("key", f"the key is not Unicode text: {key!r}") from None
    return key


def _text(field: str, text: str | None) -> str | None:
    try:
        return None if text is None else str.encode(text).decode()
    except (TypeError, UnicodeEncodeError):
        raise StorageError.invalid(field, f"{field} is not Unicode text: {text!r}") from None


def _integer(field: str, value: float, low: int, high: int) -> int:
    # Past 2**53 a float may have been rounded already.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if not isinstance(value, int) or not low <= value < high:
        raise StorageError.invalid(
            field, f"{field} is out of range or not a whole number: {value!r}"
        )
    return value


def _u32(field: str, value: float | None) -> int | None:
    return None if value is None else _integer(field, value, 0, 2**32)


def _s64(by: int) -> int:
    return _integer("by", by, -(2**63), 2**63)


def _revision(value: int) -> int:
    return _integer("ifRevision", value, 0, 2**64)


def _guard(if_revision: int | None) -> int | None:
    return None if if_revision is None else _revision(if_revision)


def _seconds_until(timestamp: str | None) -> int | None:
    if timestamp is None:
        return None
    left = round(datetime.fromisoformat(timestamp).timestamp() - time.time())
    return min(max(left, _MIN_TTL_SECONDS), _MAX_TTL_SECONDS)
