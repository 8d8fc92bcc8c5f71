"""Typed access to `alga:storage` for WebAssembly extensions."""

from wit_world.imports.feed import Change, ChangeKind, ChangePage
from wit_world.imports.quota import InstallUsage, NamespaceUsage
from wit_world.imports.types import ErrorCode, Receipt

from .error import Details, StorageError
from .http import Extension, Request, Response, empty, json_response
from .indexes import Index, Matches, QueryOptions, QueryPage
from .storage import (
    Changed,
    Entry,
    Item,
    ListOptions,
    Namespace,
    Page,
    RangeOptions,
    Removal,
    Write,
    usage,
)
from .transaction import Transaction

__all__ = [
    "Change",
    "ChangeKind",
    "ChangePage",
    "Changed",
    "Details",
    "Entry",
    "ErrorCode",
    "Extension",
    "Index",
    "InstallUsage",
    "Item",
    "ListOptions",
    "Matches",
    "Namespace",
    "NamespaceUsage",
    "Page",
    "QueryOptions",
    "QueryPage",
    "RangeOptions",
    "Receipt",
    "Removal",
    "Request",
    "Response",
    "StorageError",
    "Transaction",
    "Write",
    "empty",
    "json_response",
    "usage",
]
