// The engine's `AbortSignal` misreads the argument of `any`, and `throwIfAborted` corrupts its state.
// See bytecodealliance/StarlingMonkey#310.

AbortSignal.prototype.throwIfAborted = function (this: AbortSignal): void {
  if (this.aborted) throw this.reason;
};

AbortSignal.abort = (reason?: unknown): AbortSignal => {
  const controller = new AbortController();
  controller.abort(reason);
  return controller.signal;
};

AbortSignal.any = (signals: Iterable<AbortSignal>): AbortSignal => {
  const controller = new AbortController();
  for (const signal of signals) {
    if (signal.aborted) return AbortSignal.abort(signal.reason);
    signal.addEventListener("abort", () => controller.abort(signal.reason));
  }
  return controller.signal;
};
