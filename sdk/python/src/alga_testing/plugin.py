"""The plug-in for pytest, which gives each test its own storage."""

import os
from collections.abc import Iterator
from uuid import uuid4

import pytest

from . import host, sandbox

sandbox.enforce()


@pytest.fixture(autouse=True)
def _alga_empty_storage() -> Iterator[None]:
    host.current_test = os.environ[host.TEST_VARIABLE] = uuid4().hex
    yield
    host.current_test = None
    os.environ.pop(host.TEST_VARIABLE, None)
