/** Lets `new RegExp` take Unicode properties. `classes` has the ranges that each escape stands for. */
export function supplyProperties(classes: Record<string, string>): void {
  function rewritten([pattern, flags]: unknown[]): unknown[] {
    if (typeof pattern !== "string" || !/[uv]/.test(String(flags ?? ""))) return [pattern, flags];
    let isInClass = false;
    const replace = (token: string): string => {
      // With the flag v, a class may stand within another.
      if (token === "[" || token === "]") isInClass = token === "[" && !String(flags).includes("v");
      const ranges = classes[token];
      return ranges === undefined ? token : isInClass ? ranges : `[${ranges}]`;
    };
    return [pattern.replace(/\\[pP]\{[\w=]+\}|\\.|[[\]]/gs, replace), flags];
  }

  globalThis.RegExp = new Proxy(RegExp, {
    construct: (target, args, subclass) => Reflect.construct(target, rewritten(args), subclass) as RegExp,
    apply: (target, _, args) => Reflect.apply(target, undefined, rewritten(args)) as RegExp,
  });
}
