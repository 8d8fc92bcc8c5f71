// FormatJS adds to an `Intl` that is there. Under test, this also takes Node's away.
Object.assign(globalThis, { Intl: {} });
