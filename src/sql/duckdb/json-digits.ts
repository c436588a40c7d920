// DuckDB reads a JSON number that has a fraction or an exponent as a double, which keeps 15 digits. So a longer one is turned into a
// string before the JSON is parsed, with a mark by which it is turned back. Each function takes and gives SQL.

/** Unicode reserves these for a program's own use. */
const [OPEN, CLOSE] = ['\ufdd0', '\ufdd1'];

/** A string, in which nothing is replaced, or else a long number. */
const TOKEN = String.raw`("(?:[^"\\]|\\.)*")|(-?\d[\d.]{15,}(?:[eE][+-]?\d+)?)`;

/** Whether some text may have such a number. One of 16 digits has at least 8 on one side of its point. */
export function mayHaveLongNumber(text: string): string {
  return String.raw`regexp_matches(${text}, '\d{8}[.eE]|\.\d{8}') AND regexp_matches(${text}, '[\d.]{16}')`;
}

export function hasLongNumber(json: string): string {
  return `CASE WHEN ${mayHaveLongNumber(json)} THEN json_valid(${json}) AND NOT regexp_matches(${json}, '[${OPEN}${CLOSE}]') END`;
}

export function marked(json: string): string {
  // A replacement cannot depend on which alternative matched, so a string is first followed by an empty pair of marks.
  const paired = String.raw`regexp_replace(${json}, '${TOKEN}', '\1${OPEN}\2${CLOSE}', 'g')`;
  return `replace(replace(replace(${paired}, '${OPEN}${CLOSE}', ''), '${OPEN}', '"${OPEN}'), '${CLOSE}', '"')`;
}

/** A value that was taken from marked JSON, with its numbers as they were written. */
export function unmarked(text: string): string {
  return String.raw`regexp_replace(${text}, '^${OPEN}|"${OPEN}([^"]*)"', '\1', 'g')`;
}

/** The list of texts at `paths`, as `json_extract_string` gives it, but with every digit. */
export function exactTexts(json: string, paths: string): string {
  const found = `list_transform(json_extract_string(${marked(json)}, ${paths}), lambda marked: ${unmarked('marked')})`;
  return `CASE WHEN ${hasLongNumber(json)} THEN ${found} ELSE json_extract_string(${json}, ${paths}) END`;
}
