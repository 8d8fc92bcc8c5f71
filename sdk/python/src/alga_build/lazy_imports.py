"""Lets a component import modules while it runs.

A component has no files: it holds only the memory that Python had at the end of the build. So the
source of each module that may be wanted later is put into that memory, compressed.
"""

import ast
import contextlib
import importlib
import marshal
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from .data_files import DataFiles

#: Large, or of no use without a terminal, a screen or files.
_LEFT_OUT = frozenset({
    "_pyrepl", "antigravity", "curses", "ensurepip", "idlelib", "pydoc_data", "test", "this",
    "tkinter", "turtle", "turtledemo", "venv",
})  # fmt: skip
#: Each request starts from the build's memory, and so compiles anew whatever it imports. These are
#: slow to compile, and common functions import them without the app naming them.
_LOADED_AHEAD = ("_strptime",)


class _Source(NamedTuple):
    path: str
    is_package: bool
    compressed: bytes


class Archive:
    """Finds and loads the modules that were added to it. It belongs last in `sys.meta_path`."""

    def __init__(self) -> None:
        self._sources: dict[str, _Source] = {}
        self._standard_library = Path(ast.__file__).parent

    def add_standard_library(self, cache: Path | None) -> None:
        """Reading its files takes seconds in a build, so the result is kept in `cache`."""
        for name in _LOADED_AHEAD:
            importlib.import_module(name)
        key = (sys.version, sorted(_LEFT_OUT))
        # A cache that is empty, or of some other form, is a miss.
        with contextlib.suppress(EOFError, TypeError, ValueError):
            kept_key, sources = marshal.loads(cache.read_bytes() if cache else b"")
            if kept_key == key:
                self._sources.update((name, _Source(*source)) for name, source in sources)
                return

        wanted = {path.stem for path in self._standard_library.iterdir()} - _LEFT_OUT
        for name, path in _modules(self._standard_library, only=wanted):
            self._add(name, path)
        if cache:
            sources = [(name, tuple(source)) for name, source in self._sources.items()]
            cache.write_bytes(marshal.dumps((key, sources)))

    def add_app(self, app: ModuleType) -> None:
        """Adds the app's own modules, and the whole of each package that it names or has loaded."""
        folder = Path(app.__file__ or "").parent
        if hasattr(app, "__path__"):
            folder = folder.parent
        named: set[str] = set()
        own = {path.stem for path in folder.iterdir()}
        for name, path in _modules(folder):
            if not _is_test(name):
                self._add(name, path)
                named.update(_imports_in(path))

        for name in sorted(named):
            if _top(name) not in _LEFT_OUT | own:
                # The app may never run that import, or may be ready for it to fail.
                with contextlib.suppress(Exception):
                    importlib.import_module(name)
        if zoneinfo := sys.modules.get("zoneinfo"):
            # This loads the package tzdata, and the code that reads it.
            with contextlib.suppress(KeyError):
                zoneinfo.ZoneInfo("UTC")

        data = DataFiles()
        data.add(folder)
        packages = {_top(name) for name in (*named, *sys.modules)} - sys.stdlib_module_names
        for root in map(Path, sys.path):
            if root not in (self._standard_library, folder) and root.is_dir():
                for name, path in _modules(root, only=packages):
                    if name not in sys.modules:
                        self._add(name, path)
                    if name in packages and (root / name).is_dir():
                        data.add(root / name)
        data.install()

    def _add(self, name: str, path: Path) -> None:
        if name not in self._sources:
            # A folder stands for a package that has no __init__.py.
            is_folder = path.suffix != ".py"
            compressed = zlib.compress(b"" if is_folder else path.read_bytes(), level=1)
            is_package = is_folder or path.stem == "__init__"
            self._sources[name] = _Source(str(path), is_package, compressed)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        # A loader needs only the two methods below, though the type stubs ask for a base class.
        spec = ModuleSpec(name, self, origin=source.path, is_package=source.is_package)  # type: ignore[arg-type]
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to the import system."""

    def get_data(self, path: str) -> bytes:
        """For `pkgutil`."""
        return Path(path).read_bytes()

    def get_resource_reader(self, name: str) -> object:
        """For `importlib.resources`."""
        return importlib.import_module("importlib.readers").FileReader(self._sources[name])

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        code = compile(zlib.decompress(source.compressed), source.path, "exec", dont_inherit=True)
        exec(code, module.__dict__)


def _top(name: str) -> str:
    return name.partition(".")[0]


def _is_test(name: str) -> bool:
    return any(
        part in ("conftest", "tests") or part.startswith("test_") or part.endswith("_test")
        for part in name.split(".")
    )


def _modules(
    folder: Path, package: str = "", only: set[str] | None = None
) -> Iterator[tuple[str, Path]]:
    """Each module under a folder, with its file. `only` chooses among those at the top."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        stem, path = entry.name.removesuffix(".py"), Path(entry.path)
        if "." in stem or stem in ("__init__", "__pycache__", "site-packages"):
            continue
        if only is not None and stem not in only:
            continue
        if stem != entry.name:
            yield package + stem, path
        elif entry.is_dir():
            inner = list(_modules(path, f"{package}{stem}."))
            if (path / "__init__.py").is_file():
                yield package + stem, path / "__init__.py"
            elif inner and not (folder / f"{stem}.py").is_file():
                yield package + stem, path
            yield from inner


def _imports_in(path: Path) -> Iterator[str]:
    """The names that a file imports, wherever it does so. Some are only members of modules."""
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        # It is a folder, or else whoever imports it will hear of that.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
