"""Gives some of Schemathesis's requests what chance never would: a real file, id or name."""

import os
from pathlib import Path
from typing import Any

import schemathesis

FILES: dict[str, bytes] = {
    "admin-install": Path("bundle.tar.zst").read_bytes(),
    "admin-upgrade": Path("bundle.tar.zst").read_bytes(),
    "admin-upgradeAll": Path("bundle.tar.zst").read_bytes(),
    "admin-import": b'{"namespace": "data", "key": "imported", "value": "1"}',
    "admin-importTenant": Path("tenant.jsonl").read_bytes(),
}
IDS: dict[str, str] = {
    "tenant_id": os.environ["FUZZED_TENANT"],
    "install_id": os.environ["FUZZED_INSTALL"],
}
NAMES: dict[str, Any] = {
    "tenant": "fuzzed",
    "install": "fuzzed/fuzzed",
    "namespace": "data",
    "origins": ["https://fuzzed.example"],
}


@schemathesis.hook
def before_call(context: Any, case: Any, kwargs: dict[str, Any]) -> None:
    # The case itself decides, so that a failure can be repeated.
    if not case.media_type or len(repr(case.body)) % 3 == 0:
        return
    operation: str = case.operation.definition.raw.get("operationId", "")
    if operation in FILES:
        case.body = FILES[operation]
    elif not case.meta.generation.mode.is_positive or not isinstance(case.body, dict):
        return
    elif operation == "execute":
        case.body = {**case.body, "context": {**case.body["context"], **IDS}}
    elif operation.startswith("admin-"):
        case.body = {name: NAMES.get(name, value) for name, value in case.body.items()}
