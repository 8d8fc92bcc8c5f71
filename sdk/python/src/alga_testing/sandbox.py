"""Refuses the app's code what a guest lacks. The tests' own code keeps all of it."""

import builtins
import hashlib
import inspect
import mimetypes
import os
import sys
import threading
import zoneinfo
from functools import cache
from pathlib import Path
from typing import Any

from alga_build.data_files import is_left_out

_ABSENT_MODULES = frozenset({
    "bz2", "ctypes", "curses", "fcntl", "grp", "lzma", "mmap", "pty", "pwd", "readline", "resource",
    "ssl", "syslog", "termios", "tkinter", "tty", "turtle", "venv",
})  # fmt: skip
#: By the name of Python's audit event.
_ABSENT = {
    "socket.__new__": "sockets; call services with alga_http.fetch",
    "socket.getaddrinfo": "sockets; call services with alga_http.fetch",
    "thread": "threads",
    "subprocess.Popen": "processes",
    "os.system": "processes",
    "os.fork": "processes",
    "os.mkdir": "files to write",
}
_PROJECT = Path.cwd()
_READABLE = (_PROJECT / "src", _PROJECT / "sdk", Path(sys.prefix), Path(sys.base_prefix))


class _Environ(type(os.environ)):  # type: ignore[misc]
    """The app's environment starts empty."""

    @property
    def _data(self) -> object:
        is_apps = _app_is_running(through_imports=True)
        return self.__dict__.setdefault("_of_app" if is_apps else "_data", {})


def enforce() -> None:
    real_import, real_start = builtins.__import__, threading.Thread.start

    def checked_import(name: str, *args: Any, **options: Any) -> Any:
        importer = sys._getframe(1).f_code.co_filename
        if name.partition(".")[0] in _ABSENT_MODULES and _is_app(importer):
            raise ModuleNotFoundError(f"a guest has no module named {name!r}", name=name)
        return real_import(name, *args, **options)

    # Not every version of Python has an event for this.
    def checked_start(thread: threading.Thread) -> None:
        _audit("thread", ())
        real_start(thread)

    builtins.__import__ = checked_import
    threading.Thread.start = checked_start  # type: ignore[method-assign, assignment]
    sys.addaudithook(_audit)
    os.environ.__class__ = _Environ
    for name in ("pbkdf2_hmac", "scrypt"):
        vars(hashlib).pop(name, None)
    # A guest has neither this machine's time zones nor its media types.
    zoneinfo.reset_tzpath([])
    mimetypes.knownfiles.clear()


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "import":
        name, file = arguments[:2]
        if file and "site-packages" in file and _app_is_running(through_imports=True):
            raise ImportError(f"a guest cannot load the native code of {name}", name=name)
    elif event == "open":
        if not _is_bundled(arguments[0], arguments[2]) and _app_is_running():
            raise FileNotFoundError(
                f"a guest cannot open {arguments[0]!r}: it can only read files in src/ and in "
                "packages, by a path such as Path(__file__).parent / NAME, and none in a folder "
                "named tests or whose name begins with a dot"
            )
    elif event in _ABSENT and _app_is_running():
        raise OSError(f"a guest has no {_ABSENT[event]}")


def _is_bundled(file: int | str | bytes, flags: int) -> bool:
    if isinstance(file, int):
        return True
    path = Path(os.path.normpath(os.fsdecode(file)))
    if flags & (os.O_WRONLY | os.O_RDWR):
        return False
    # A traceback quotes any source.
    if path.suffix == ".py":
        return True
    within = [path.relative_to(it).parts for it in _READABLE if path.is_relative_to(it)]
    return any(not any(is_left_out(it, it == path.name) for it in parts) for parts in within)


def _app_is_running(through_imports: bool = False) -> bool:
    """Whether the innermost caller that is no library is the app."""
    frame = inspect.currentframe()
    while frame is not None:
        file = frame.f_code.co_filename
        # Importing writes caches.
        if not through_imports and (file.startswith("<frozen importlib") or "_pytest" in file):
            return False
        if file != __file__ and (is_app := _is_app(file)) is not None:
            return is_app
        frame = frame.f_back
    return False


@cache
def _is_app(file: str) -> bool | None:
    """False for a test or for what stands in for the host, and None for a library."""
    path = Path(file)
    if path.parent.name == "alga_testing":
        return False
    if not path.is_relative_to(_PROJECT) or any(map(path.is_relative_to, _READABLE[1:])):
        return None
    is_test = "tests" in path.relative_to(_PROJECT).parts or path.stem == "conftest"
    is_test = is_test or path.stem.startswith("test_") or path.stem.endswith("_test")
    return path.is_relative_to(_READABLE[0]) and not is_test
