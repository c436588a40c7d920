/**
 * Functions that every database of ours has. Those that start with two underscores are the engine's own;
 * the rest are Spark's. A macro with typed parameters is chosen when the query is bound, so it costs nothing a row.
 */
const DEFINITIONS: Record<string, string> = {
  __number: '(x VARCHAR) AS TRY_CAST(x AS DOUBLE), (x) AS x',
  __beside: '(x VARCHAR, other DOUBLE) AS TRY_CAST(x AS DOUBLE), (x, other) AS x',
  __whole: `(x BOOLEAN) AS x, (x TIMESTAMP) AS floor(epoch(x)),
    (x VARCHAR) AS regexp_replace(x, '^(\\s*[+-]?\\d+)\\.\\d*\\s*$', '\\1'), (x) AS trunc(x)`,
  double: '(x) AS TRY_CAST(x AS DOUBLE)',
  string: '(x) AS CAST(x AS VARCHAR)',
  nvl: '(x, fallback) AS coalesce(x, fallback)',
  nvl2: '(x, present, absent) AS CASE WHEN x IS NOT NULL THEN present ELSE absent END',
  nanvl: '(x, fallback) AS CASE WHEN isnan(x) THEN fallback ELSE x END',
  isnotnull: '(x) AS x IS NOT NULL',
  pmod: '(x, n) AS ((x % n) + n) % n',
  size: '(x) AS len(x)',
  array_join: '(list, separator) AS array_to_string(list, separator)',
  array_max: '(list) AS list_max(list)',
  array_min: '(list) AS list_min(list)',
  sort_array: `(list) AS list_sort(list, 'ASC', 'NULLS FIRST'),
    (list, up) AS CASE WHEN up THEN list_sort(list, 'ASC', 'NULLS FIRST') ELSE list_sort(list, 'DESC', 'NULLS LAST') END`,
  startswith: '(x, start) AS starts_with(x, start)',
  endswith: '(x, ending) AS ends_with(x, ending)',
  initcap: `(x) AS array_to_string(list_transform(string_split(lower(x), ' '), lambda word: upper(word[1]) || word[2:]), ' ')`,
  date_add:
    '(x DATE, days INTEGER) AS x + days, (x VARCHAR, days INTEGER) AS CAST(x AS DATE) + days, (x, step) AS x + step',
  add_months: '(x, n) AS CAST(CAST(x AS DATE) + to_months(n) AS DATE)',
  unix_timestamp: '(x) AS CAST(floor(epoch(CAST(x AS TIMESTAMP))) AS BIGINT)',
  from_unixtime: `(x) AS strftime(make_timestamp(CAST(x AS BIGINT) * 1000000), '%Y-%m-%d %H:%M:%S')`,
  vector_to_array: `(v) AS CASE WHEN v.indices IS NULL THEN v.values
    ELSE list_transform(range(v.size), lambda i: coalesce(v.values[list_position(v.indices, i)], 0)) END`,
  array_to_vector: `(list) AS CASE WHEN list IS NOT NULL THEN
    struct_pack(type := 1::TINYINT, size := NULL::INT, indices := NULL::INT[], "values" := CAST(list AS DOUBLE[])) END`,
  get_json_object: '(x, path) AS json_extract_string(x, path)',
};

/** It finds all SQL that calls a macro, and some that does not. */
export const MACRO_CALL = new RegExp(`\\b(${Object.keys(DEFINITIONS).join('|')})"?\\s*(\\(|--|/\\*)`, 'i');

export const MACROS = Object.entries(DEFINITIONS)
  .map(([name, definition]) => `CREATE MACRO "${name}"${definition};`)
  .join('\n');
