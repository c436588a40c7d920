// Takes JSON apart one level at a time. Values stay text, so that no number loses a digit.

const [QUOTE, BACKSLASH, COMMA, COLON] = [0x22, 0x5c, 0x2c, 0x3a];

/** The text of each value of an object, by its key; `undefined` if it is no object. What is inside the values is not checked. */
export function jsonMembers(json: string): Map<string, string> | undefined {
  const parts = partsOf(json, '{', '}');
  if (!parts || parts.length % 2 !== 0) return undefined;
  const members = new Map<string, string>();
  for (let at = 0; at < parts.length; at += 2) {
    const key = jsonString(parts[at]);
    if (key === undefined) return undefined;
    members.set(key, parts[at + 1]);
  }
  return members;
}

/** The text of each item of an array. */
export function jsonItems(json: string): string[] | undefined {
  return partsOf(json, '[', ']');
}

export function jsonObject(members: Iterable<readonly [string, string]>): string {
  return `{${Array.from(members, ([key, value]) => `${JSON.stringify(key)}:${value}`)}}`;
}

/** The value of a JSON string; `undefined` for anything else. */
export function jsonString(json: string | undefined): string | undefined {
  if (json === undefined || json.length < 2 || !json.startsWith('"') || !json.endsWith('"')) return undefined;
  if (!json.includes('\\')) return json.slice(1, -1);
  try {
    return JSON.parse(json) as string;
  } catch {
    return undefined;
  }
}

function partsOf(given: string, open: string, close: string): string[] | undefined {
  const json = given.trim();
  if (!json.startsWith(open) || !json.endsWith(close)) return undefined;
  const parts: string[] = [];
  let [from, depth] = [1, 0];
  for (let at = 1; at < json.length - 1 && depth >= 0; at++) {
    const code = json.charCodeAt(at);
    if (code === QUOTE) {
      while (++at < json.length && json.charCodeAt(at) !== QUOTE) if (json.charCodeAt(at) === BACKSLASH) at++;
      if (at >= json.length) return undefined;
    } else if ((code | 0x20) === 0x7b) depth++;
    else if ((code | 0x20) === 0x7d) depth--;
    else if (depth === 0 && (code === COMMA || code === COLON)) {
      parts.push(json.slice(from, at).trim());
      from = at + 1;
    }
  }
  const last = json.slice(from, -1).trim();
  if (last !== '' || parts.length > 0) parts.push(last);
  return depth === 0 && !parts.includes('') ? parts : undefined;
}
