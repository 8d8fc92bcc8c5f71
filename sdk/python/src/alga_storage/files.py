"""Files.

The package does not import this, so that an app without files needs no world that has them.
"""

import io
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypedDict, Unpack
from urllib.parse import quote

from wit_world.imports import atomic, files
from wit_world.imports.types import Receipt

from .calls import _call, _encode, _guard, _key, _text, _u32
from .history import get_at
from .http import Response
from .storage import Entry, Namespace, WriteOptions

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

#: The most that one read gives.
_PIECE = 1 << 20
#: A call for each line of a CSV would take far longer.
_GATHERED = 1 << 16


class FileInfo(TypedDict):
    """The value of a file's record."""

    size: int
    sha256: str
    contentType: str


class Upload(io.BufferedIOBase):
    """A file on its way in. Nobody sees it until `commit`, or that of a `Transaction` which has it.

    Closing it commits nothing. For text, use an `io.TextIOWrapper` with `write_through=True`.
    """

    def __init__(self, name: str) -> None:
        self._name, self._gathered = name, bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: "ReadableBuffer", /) -> int:
        size = memoryview(data).nbytes
        self._gathered += data
        if len(self._gathered) >= _GATHERED:
            self._send()
        return size

    def commit(self) -> Receipt:
        return _call(files.finish_upload, self._send())

    def abort(self) -> None:
        _call(files.abort_upload, self._name)

    def _send(self) -> str:
        data, self._gathered = self._gathered, bytearray()
        for at in range(0, len(data), _PIECE):
            _call(files.write_upload, self._name, bytes(data[at : at + _PIECE]))
        return self._name

    def _commit(
        self,
        checks: list[atomic.Check],
        steps: list[atomic.Step],
        uploads: list[str],
        new: list[Any],
        finish: bool,
    ) -> tuple[list[atomic.Outcome], list[str]]:
        done = _call(files.commit_files, checks, steps, uploads, new, finish)
        return done.outcomes, done.job_ids


class _Reader(io.RawIOBase):
    def __init__(self, namespace: str, entry: Entry[FileInfo], at: str | None) -> None:
        self._version = namespace, entry.key, entry.revision, at
        self._size, self._offset = entry.value["size"], 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._offset = max(0, (0, self._offset, self._size)[whence] + offset)
        return self._offset

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        view = memoryview(buffer).cast("B")
        data = _call(files.read_file, *self._version, self._offset, min(len(view), _PIECE))
        view[: len(data)] = data
        self._offset += len(data)
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(_PIECE), b""))


class Files(Namespace[FileInfo]):
    """A namespace with `"files": true`. Its records are read and deleted like any others."""

    def create(
        self, key: str, *, content_type: str | None = None, **options: Unpack[WriteOptions]
    ) -> Upload:
        """Begins to write a file."""
        if unknown := options.keys() - WriteOptions.__optional_keys__:
            raise TypeError(f"unknown file options: {', '.join(sorted(unknown))}")
        metadata = options.get("metadata")
        raw = files.FileOptions(
            content_type=_text("contentType", content_type),
            metadata=None if metadata is None else _encode("metadata", metadata),
            ttl_seconds=_u32("ttlSeconds", options.get("ttl_seconds")),
            if_revision=_guard(options.get("if_revision")),
        )
        return Upload(_call(files.begin_upload, self.name, _key(key), raw))

    def open(self, key: str, at: datetime | str | None = None) -> io.BufferedReader | None:
        """The file as it is, or as it was at a time. None if there is none.

        Once that version has been replaced, its reads are `REVISION_MISMATCH`.
        """
        time = at.isoformat() if isinstance(at, datetime) else at
        entry = self.get(key) if time is None else get_at(self, key, time)
        return io.BufferedReader(_Reader(self.name, entry, time), _PIECE) if entry else None

    def response(self, key: str, headers: Sequence[tuple[str, str]] = ()) -> Response:
        """A response whose body the host streams from a file."""
        return Response(200, [*headers, ("x-alga-file", f"{self.name}/{quote(key)}")], b"")
