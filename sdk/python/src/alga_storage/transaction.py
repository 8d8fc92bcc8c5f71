import json
from typing import Any, Protocol, Self, TypedDict, TypeVar, Unpack

from wit_world.imports import atomic
from wit_world.imports.types import Receipt

from .calls import _call, _encode, _guard, _key, _revision
from .storage import Namespace, Write, WriteOptions, _changed, _counter_update, _write

T = TypeVar("T")
T_contra = TypeVar("T_contra", contravariant=True)


class JobOptions(TypedDict, total=False):
    #: Up to 30 days.
    delay_seconds: float | None
    #: While a job of the queue with this key waits, no other is added.
    key: str | None
    #: The jobs of one group run one at a time, in order.
    group: str | None


class _CommitsJobs(Protocol):
    def _commit(
        self, checks: list[atomic.Check], steps: list[atomic.Step], new: list[Any], finish: bool
    ) -> tuple[list[atomic.Outcome], list[str]]: ...


class _TakesJobs(_CommitsJobs, Protocol[T_contra]):
    def _encode(self, payload: T_contra, options: JobOptions) -> object: ...


class _File(Protocol):
    def _send(self) -> str: ...

    def _commit(
        self,
        checks: list[atomic.Check],
        steps: list[atomic.Step],
        uploads: list[str],
        new: list[Any],
        finish: bool,
    ) -> tuple[list[atomic.Outcome], list[str]]: ...


class Transaction:
    """Checks and mutations across the install's namespaces, applied all or none by `commit`."""

    def __init__(self) -> None:
        self._checks: list[atomic.Check] = []
        self._steps: list[atomic.Step] = []
        self._jobs: list[object] = []
        self._files: list[_File] = []
        self._finish = False
        self._committer: _CommitsJobs | None = None
        #: After `commit`, the id of each job that was enqueued, in order.
        self.job_ids: list[str] = []

    def check(self, namespace: Namespace[T], key: str, if_revision: int) -> Self:
        """Commit only if the record is at this revision; 0 means "absent"."""
        self._checks.append(atomic.Check(namespace.name, _key(key), _revision(if_revision)))
        return self

    def put(
        self, namespace: Namespace[T], key: str, value: T, **options: Unpack[WriteOptions]
    ) -> Self:
        return self._push(namespace.name, atomic.Action_Put(_write(Write(key, value, **options))))

    def delete(self, namespace: Namespace[T], key: str, *, if_revision: int | None = None) -> Self:
        deletion = atomic.Deletion(_key(key), _guard(if_revision))
        return self._push(namespace.name, atomic.Action_Delete(deletion))

    def increment(
        self,
        namespace: Namespace[T],
        key: str,
        by: int = 1,
        *,
        ttl_seconds: float | None = None,
        if_revision: int | None = None,
    ) -> Self:
        update = _counter_update(namespace.name, key, by, ttl_seconds, if_revision)
        self._steps.append(atomic.Step_Counter(update))
        return self

    def patch(
        self, namespace: Namespace[T], key: str, patch: object, *, if_revision: int | None = None
    ) -> Self:
        merge = atomic.Merge(_key(key), _encode("patch", patch), _guard(if_revision))
        return self._push(namespace.name, atomic.Action_Patch(merge))

    def file(self, upload: _File) -> Self:
        """Makes an `Upload` appear in the same commit. Its outcome follows the mutations'."""
        self._files.append(upload)
        return self

    def enqueue(self, queue: _TakesJobs[T], payload: T, **options: Unpack[JobOptions]) -> Self:
        """Adds a job to a `Queue` in the same commit."""
        self._jobs.append(queue._encode(payload, options))
        self._committer = queue
        return self

    def finish(self, job: _CommitsJobs) -> Self:
        """Ends the running `Job`.

        The commit is refused unless this run still owns the job, so it happens exactly once.
        """
        self._finish, self._committer = True, job
        return self

    def commit(self) -> list[Receipt | None]:
        """For each mutation in order: a put's `Receipt`, None for a delete, else a `Changed`."""
        if self._files:
            uploads = [it._send() for it in self._files]
            done, self.job_ids = self._files[0]._commit(
                self._checks, self._steps, uploads, self._jobs, self._finish
            )
        elif self._committer is None:
            done = _call(atomic.commit_steps, self._checks, self._steps)
        else:
            done, self.job_ids = self._committer._commit(
                self._checks, self._steps, self._jobs, self._finish
            )
        return [_outcome(raw) for raw in done]

    def _push(self, namespace: str, action: atomic.Action) -> Self:
        self._steps.append(atomic.Step_Mutation(atomic.Mutation(namespace, action)))
        return self


def _outcome(raw: atomic.Outcome) -> Receipt | None:
    match raw:
        case atomic.Outcome_Put(receipt):
            return receipt
        case atomic.Outcome_Delete():
            return None
        case atomic.Outcome_Increment(counted):
            return _changed(counted.receipt, counted.value)
        case atomic.Outcome_Patch(patched):
            return _changed(patched.receipt, json.loads(patched.value))
