// The engine prints an error without its stack. That is all that a web framework leaves of an exception.

const withStack = (value: unknown): unknown => (value instanceof Error ? `${String(value)}\n${value.stack?.trimEnd() ?? ""}` : value);

for (const level of ["error", "warn", "log", "info", "debug"] as const) {
  const print = console[level];
  console[level] = (...values: unknown[]) => print(...values.map(withStack));
}

export {};
