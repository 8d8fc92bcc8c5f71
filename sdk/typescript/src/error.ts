const STATUS = {
  VALIDATION_FAILED: 400,
  BULK_PARTIAL_FAILURE: 400,
  UNAUTHORIZED: 403,
  NOT_FOUND: 404,
  REVISION_MISMATCH: 409,
  QUOTA_EXCEEDED: 429,
  RATE_LIMITED: 429,
  MASKED: 451,
  INTERNAL_ERROR: 500,
} as const;

export type ErrorCode = keyof typeof STATUS;

/** Which of these an error has depends on its code. */
export interface ErrorDetails {
  /** After a revision mismatch; null when the record is absent. */
  currentRevision?: number | null;
  scope?: "namespace" | "install" | "tenant";
  resource?: string;
  limit?: number;
  used?: number;
  field?: string;
  reason?: string;
  /** When `reason` is "unique", the index in which another record has the same values. */
  index?: string;
  violations?: { path: string; message: string }[];
  /** The refused items of a bulk write or a transaction. */
  failures?: { index: number; key: string; code: ErrorCode; message: string }[];
  masked?: Record<string, { requestId: string; state: string }[]>;
  retryAfterMs?: number;
  /** Whether an internal error is known to have written nothing. */
  retryable?: boolean;
}

/** A refused call. */
export class StorageError extends Error {
  override readonly name = "StorageError";
  readonly code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.details = details;
  }

  /** A `VALIDATION_FAILED` that names the field at fault. */
  static invalid(field: string, message: string): StorageError {
    return new StorageError("VALIDATION_FAILED", message, { field });
  }

  /** The contract's HTTP status. A bulk failure takes that of its first cause. */
  get status(): (typeof STATUS)[ErrorCode] {
    const cause = this.code === "BULK_PARTIAL_FAILURE" ? this.details.failures?.[0] : undefined;
    return STATUS[cause?.code ?? this.code];
  }

  /** Hono answers with this, if a route throws the error. */
  getResponse(): Response {
    return Response.json({ error: this }, { status: this.status });
  }

  toJSON(): { code: ErrorCode; message: string; details: ErrorDetails } {
    return { code: this.code, message: this.message, details: this.details };
  }
}
