// JSON handled as text: parsing it would round long numbers and reorder members.

const TOKEN = /"(?:[^"\\]|\\.)*"|[{}[\],:]|[^\s{}[\],:"]+/g;

/**
 * The members of an object, or the items of an array, each as text.
 * @param {string} text
 * @returns {Map<string | number, string>}
 */
export function split(text) {
  const parts = new Map();
  let [depth, name, part] = [0, undefined, ""];
  for (const token of text.match(TOKEN)) {
    if (token === "}" || token === "]") depth -= 1;
    if (depth === 1 && token === ":") [name, part] = [JSON.parse(part), ""];
    else if (depth === 0 || (depth === 1 && token === ",")) {
      if (part) parts.set(name ?? parts.size, part);
      part = "";
    } else part += token;
    if (token === "{" || token === "[") depth += 1;
  }
  return parts;
}

/**
 * The part of a document that a JSON Pointer names, as text.
 * @param {string} text
 * @param {string} pointer
 * @returns {string | undefined}
 */
export function pick(text, pointer) {
  const names = pointer.split("/").slice(1).map((name) => name.replaceAll("~1", "/").replaceAll("~0", "~"));
  return names.reduce((part, name) => part && split(part).get(part.startsWith("[") ? Number(name) : name), text);
}

/**
 * The same JSON with a line for each member and item. Only white space changes.
 * @param {string} text
 * @returns {string}
 */
export function indent(text) {
  let [depth, shown, opened] = [0, "", false];
  const newLine = () => `\n${"  ".repeat(depth)}`;
  for (const token of text.match(TOKEN)) {
    const closes = token === "}" || token === "]";
    if (closes) depth -= 1;
    if (closes !== opened) shown += newLine();
    opened = token === "{" || token === "[";
    if (opened) depth += 1;
    shown += token + (token === "," ? newLine() : token === ":" ? " " : "");
  }
  return shown;
}

/**
 * Where two documents differ, each place as a JSON Pointer with the text that either has there.
 * @param {string | undefined} before
 * @param {string | undefined} after
 * @returns {[string, string | undefined, string | undefined][]}
 */
export function differences(before, after, path = "") {
  if (before === after) return [];
  if (!before?.startsWith("{") || !after?.startsWith("{")) return [[path, before, after]];
  const [old, now] = [split(before), split(after)];
  const within = (name) => `${path}/${name.replaceAll("~", "~0").replaceAll("/", "~1")}`;
  return [...new Set([...old.keys(), ...now.keys()])].flatMap((name) => differences(old.get(name), now.get(name), within(name)));
}
