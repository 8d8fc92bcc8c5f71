from typing import Literal, Self, TypedDict

from wit_world.imports.types import ErrorCode

_STATUS = {
    ErrorCode.VALIDATION_FAILED: 400,
    ErrorCode.BULK_PARTIAL_FAILURE: 400,
    ErrorCode.UNAUTHORIZED: 403,
    ErrorCode.NOT_FOUND: 404,
    ErrorCode.REVISION_MISMATCH: 409,
    ErrorCode.QUOTA_EXCEEDED: 429,
    ErrorCode.RATE_LIMITED: 429,
    ErrorCode.MASKED: 451,
    ErrorCode.INTERNAL_ERROR: 500,
}


class Violation(TypedDict):
    """One way in which a value fails its namespace's schema."""

    path: str
    message: str


class Failure(TypedDict):
    """One refused item of a bulk write or a transaction."""

    index: int
    key: str
    code: str
    message: str


class Mask(TypedDict):
    requestId: str
    state: str


class Details(TypedDict, total=False):
    """Which of these an error has depends on its code."""

    currentRevision: int | None
    scope: Literal["namespace", "install", "tenant"]
    resource: str
    limit: int
    used: int
    field: str
    reason: str
    #: When `reason` is "unique", the index in which another record has the same values.
    index: str
    violations: list[Violation]
    failures: list[Failure]
    masked: dict[str, list[Mask]]
    retryAfterMs: int
    retryable: bool


class StorageError(Exception):
    """A refused call."""

    def __init__(self, code: ErrorCode, message: str, details: Details | None = None) -> None:
        super().__init__(f"{code.name}: {message}")
        self.code = code
        self.message = message
        self.details: Details = details or {}

    @classmethod
    def invalid(cls, field: str, message: str) -> Self:
        """A `VALIDATION_FAILED` that names the field at fault."""
        return cls(ErrorCode.VALIDATION_FAILED, message, {"field": field})

    @property
    def status(self) -> int:
        """The contract's HTTP status. A bulk failure takes that of its first cause."""
        failures = self.details.get("failures")
        if self.code is ErrorCode.BULK_PARTIAL_FAILURE and failures:
            return _STATUS[ErrorCode[failures[0]["code"]]]
        return _STATUS[self.code]

    def to_json(self) -> dict[str, object]:
        return {"code": self.code.name, "message": self.message, "details": self.details}
