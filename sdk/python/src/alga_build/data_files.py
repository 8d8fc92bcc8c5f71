"""Lets a component read the data files of its app and its packages, such as templates.

A component has no file system. So the files go into its memory, compressed, and the functions that
read files are replaced with ones that look there first.
"""

import builtins
import errno
import io
import os
import stat
import time
import zlib
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import IO, Any, Self

_NOT_DATA = (".py", ".pyc", ".pyi", ".typed", ".so", ".c", ".h", ".wit")
_SKIPPED_FOLDERS = ("__pycache__", "tests")


def is_left_out(name: str, is_file: bool) -> bool:
    # A file such as .env may hold secrets, and a component is handed around.
    if name.startswith(".") or name.endswith(".dist-info") or name in _SKIPPED_FOLDERS:
        return True
    return is_file and name.endswith(_NOT_DATA)


class DataFiles:
    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}
        self._folders: dict[str, set[str]] = {}
        self._built = int(time.time())

    def add(self, folder: Path) -> None:
        for entry in os.scandir(folder):
            if is_left_out(entry.name, entry.is_file()):
                continue
            path = Path(entry.path)
            if entry.is_dir():
                self.add(path)
            elif entry.is_file():
                self._files[str(path)] = zlib.compress(path.read_bytes())
                for child in (path, *path.parents[:-1]):
                    self._folders.setdefault(str(child.parent), set()).add(child.name)

    def install(self) -> None:
        if not self._files:
            return
        replacements: list[tuple[object, str, Callable[..., object]]] = [
            (builtins, "open", self._open),
            (io, "open", self._open),
            (os, "stat", self._stat),
            (os, "lstat", self._stat),
            (os, "listdir", self._list),
            (os, "scandir", lambda path: _Listing(path, self._list(path))),
        ]
        for module, name, replacement in replacements:
            setattr(module, name, self._preferring(replacement, getattr(module, name)))
        SourceFileLoader.get_data = lambda _, path: Path(path).read_bytes()  # type: ignore[method-assign, assignment]

    def _preferring(self, ours: Callable[..., object], theirs: Any) -> Callable[..., object]:
        def call(*args: Any, **options: Any) -> object:
            path = args[0] if args else options.get("file", options.get("path"))
            if isinstance(path, str | os.PathLike):
                name = os.path.normpath(path)
                if name in self._files or name in self._folders:
                    rest = {k: v for k, v in options.items() if k not in ("file", "path")}
                    return ours(name, *args[1:], **rest)
            return theirs(*args, **options)

        return call

    def _open(
        self,
        path: str,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        **_: object,
    ) -> IO[Any]:
        if set(mode) - set("rbt"):
            raise OSError(errno.EROFS, "a component's files are read-only", path)
        if path not in self._files:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        content = io.BytesIO(zlib.decompress(self._files[path]))
        content.name = path
        text_encoding = "utf-8" if encoding in (None, "locale") else encoding
        return content if "b" in mode else io.TextIOWrapper(content, text_encoding, errors, newline)

    def _stat(self, path: str, **_: object) -> os.stat_result:
        content = zlib.decompress(self._files[path]) if path in self._files else b""
        mode = stat.S_IFREG | 0o444 if path in self._files else stat.S_IFDIR | 0o555
        # Web frameworks make an ETag of the time, which must then change with each build.
        return os.stat_result((mode, 0, 0, 1, 0, 0, len(content), *[self._built] * 3))

    def _list(self, path: str) -> list[str]:
        if path not in self._folders:
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), path)
        return sorted(self._folders[path])


class _Listing:
    """What `os.scandir` gives."""

    def __init__(self, folder: str, names: list[str]) -> None:
        self._entries = (_Entry(folder, name) for name in names)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> "_Entry":
        return next(self._entries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    close = __exit__


class _Entry:
    def __init__(self, folder: str, name: str) -> None:
        self.name, self.path = name, os.path.join(folder, name)

    def __fspath__(self) -> str:
        return self.path

    def stat(self, **_: object) -> os.stat_result:
        return os.stat(self.path)

    def is_dir(self, **_: object) -> bool:
        return os.path.isdir(self.path)

    def is_file(self, **_: object) -> bool:
        return os.path.isfile(self.path)

    def is_symlink(self) -> bool:
        return False

    is_junction = is_symlink
