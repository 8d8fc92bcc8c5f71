"""Queues of jobs.

The package does not import this, so that an app without jobs needs no world that has them.
"""

import json
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, Unpack

from wit_world.imports import atomic, jobs

from .calls import _call, _encode, _or_absent, _text, _u32
from .http import Request, Response, empty
from .transaction import JobOptions

P = TypeVar("P")
State = Literal["waiting", "running", "failed"]
_STATES: dict[jobs.JobState, State] = {
    jobs.JobState.WAITING: "waiting",
    jobs.JobState.RUNNING: "running",
    jobs.JobState.FAILED: "failed",
}


class _Committer:
    """A queue or a job brings a transaction the call that commits with jobs."""

    def _commit(
        self, checks: list[atomic.Check], steps: list[atomic.Step], new: list[Any], finish: bool
    ) -> tuple[list[atomic.Outcome], list[str]]:
        done = _call(jobs.commit_jobs, checks, steps, new, finish)
        return done.outcomes, done.job_ids


@dataclass
class Job(_Committer, Generic[P]):
    """The job that a handler is to run."""

    id: str
    #: From 1.
    attempt: int
    payload: P


@dataclass
class JobInfo:
    job_id: str
    queue: str
    state: State
    #: How many runs it has had, with the one under way.
    attempts: int
    last_error: str | None
    due_at: str
    key: str | None
    group: str | None
    payload: Any


class JobError(Exception):
    """Raised by a job's handler, to say what is to follow. Any other error has the job retried."""

    def __init__(
        self, message: str, *, retry: bool = True, retry_after_seconds: int | None = None
    ) -> None:
        super().__init__(message)
        self.headers = [] if retry else [("x-alga-retry", "no")]
        if retry_after_seconds is not None:
            self.headers.append(("retry-after", str(int(retry_after_seconds))))


class Queue(_Committer, Generic[P]):
    """A queue that the manifest declares. `P`, the type of its payloads, is taken on trust."""

    def __init__(self, name: str) -> None:
        self.name = name

    def enqueue(self, payload: P, **options: Unpack[JobOptions]) -> str:
        """Adds a job, and gives its id."""
        return _call(jobs.enqueue, self._encode(payload, options))

    def handle(self, request: Request, run: Callable[[Job[P]], object]) -> Response | None:
        """If the request is a run of one of this queue's jobs, runs it and gives the answer."""
        job_id = request.header("x-alga-job-id")
        if job_id is None or request.path != f"/.alga/jobs/{self.name}":
            return None
        try:
            run(Job(job_id, int(request.header("x-alga-attempt") or 1), request.json()))
        except JobError as error:
            return Response(500, error.headers, str(error).encode(errors="replace"))
        except Exception as error:
            traceback.print_exc()
            return Response(500, [], f"{type(error).__name__}: {error}".encode(errors="replace"))
        return empty()

    def _encode(self, payload: P, options: JobOptions) -> jobs.NewJob:
        if unknown := options.keys() - JobOptions.__optional_keys__:
            raise TypeError(f"unknown job options: {', '.join(sorted(unknown))}")
        return jobs.NewJob(
            queue=self.name,
            payload=_encode("payload", payload),
            delay_seconds=_u32("delaySeconds", options.get("delay_seconds")),
            key=_text("key", options.get("key")),
            group=_text("group", options.get("group")),
        )


def get_job(job_id: str) -> JobInfo | None:
    """None once the job has succeeded or been cancelled."""
    job = _or_absent(jobs.get_job, _text("jobId", job_id) or "")
    if job is None:
        return None
    decoded = {"state": _STATES[job.state], "payload": json.loads(job.payload)}
    return JobInfo(**(vars(job) | decoded))


def cancel_job(job_id: str) -> None:
    _call(jobs.cancel_job, _text("jobId", job_id) or "")
