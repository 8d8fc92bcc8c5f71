"""The module to componentize. It stands for `app`, and lets that import modules when it runs.

build.sh may put folders on the path that hold these files:

- `alga-cache`: if this is there, it keeps the packed standard library from one build to the next.
- `alga-hold`: while this is there, the app's code is not read. That lets `alga-host dev` do the
  slow start of a build before there is an edit to build.
- `alga-error`: if this is there, it receives the reason why the app could not be imported.
"""

import contextlib
import importlib
import sys
import time
import traceback
from pathlib import Path
from types import ModuleType

from .lazy_imports import Archive

_POLL_SECONDS = 0.02


def _find(name: str) -> Path | None:
    return next((path for root in sys.path if (path := Path(root, name)).exists()), None)


def _describe(error: BaseException) -> str:
    """The error, with only the app's own files. componentize-py calls their folder `/0`."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    message = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
        message = error.msg
    own = [f"    at src/{file[3:]}:{line}\n" for file, line in places if file.startswith("/0/")]
    return f"{type(error).__name__}: {message}\n" + "".join(reversed(own))


def _import_app() -> ModuleType:
    try:
        return importlib.import_module("app")
    except Exception as error:
        if report := _find("alga-error"):
            report.write_text(_describe(error), encoding="utf-8")
        raise


def _prepare() -> ModuleType:
    # Cached bytecode is matched by size and whole seconds, which two quick edits can share.
    sys.dont_write_bytecode = True
    archive = Archive()
    archive.add_standard_library(_find("alga-cache"))
    with contextlib.suppress(ImportError):
        importlib.import_module("alga_storage")

    if hold := _find("alga-hold"):
        while hold.exists():
            time.sleep(_POLL_SECONDS)
        importlib.invalidate_caches()

    app = _import_app()
    archive.add_app(app)
    sys.meta_path.append(archive)
    return app


sys.modules[__name__] = _prepare()
