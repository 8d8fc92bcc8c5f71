"""Calls to the host that `alga-host test` has started."""

import json
import os
import socket
from typing import Any

#: Tells a test's child processes which test they belong to.
TEST_VARIABLE = "ALGA_TEST_ID"

# Read once, since a test may clear the environment.
_LOCATOR = os.environ.get("ALGA_TEST_HOST", "")
#: Whether requests and jobs go to the built component.
IS_BUILT = bool(os.environ.get("ALGA_TEST_BUILT"))
#: Names the storage to use. A process runs one test at a time, so its threads and tasks share this.
current_test = os.environ.get(TEST_VARIABLE)


def call(function: str, *arguments: object) -> dict[str, Any]:
    """Gives `{"Ok": result}` or `{"Err": refusal}`."""
    __tracebackhide__ = True
    secret, _, address = _LOCATOR.partition("@")
    if not address:
        raise RuntimeError("there is no host to call; run these tests with `alga-host test`")
    if current_test is None:
        raise RuntimeError(
            "each test has its own storage, so call the host in a test or in a fixture of "
            "function scope, not in a wider one or on import"
        )
    line = {"secret": secret, "test": current_test, "function": function, "arguments": arguments}
    name, _, port = address.rpartition(":")
    try:
        with socket.create_connection((name, int(port))) as stream, stream.makefile("rb") as reply:
            stream.sendall(json.dumps(line).encode() + b"\n")
            answer: dict[str, Any] = json.load(reply)
    except (OSError, ValueError) as cause:
        raise RuntimeError(f"the host of `alga-host test` does not answer: {cause}") from None
    if "Fault" in answer:
        raise RuntimeError(f"{function}: {answer['Fault']}")
    return answer
