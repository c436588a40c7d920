import { withValue } from '../quote.js';
import { hasLongNumber, marked, unmarked } from './json-digits.js';

/** A time with an offset, written again in UTC; any other text as it is. The test spares most text a slow cast. */
function inUtc(text: string): string {
  return withValue(
    'written',
    text,
    `CASE WHEN written LIKE '%:%-%' OR contains(written, '+')
    THEN coalesce(CAST(CAST(TRY_CAST(written AS TIMESTAMPTZ) AS TIMESTAMP) AS VARCHAR), written) ELSE written END`,
  );
}

/** `value` in the type of `like`, so that the two can be branches of one CASE. The empty text gives a bare NULL a type. */
function asTypeOf(like: string, value: string): string {
  return `cast_to_type(${value}, coalesce(${like}, ''))`;
}

/** DuckDB divides decimals as doubles, so a whole quotient, such as 4.35 by 0.05, may come out a last digit short. */
const WHOLE_PART =
  'trunc(CASE WHEN abs(quotient) < 1e14 THEN quotient * 1.0000000000000004e0 ELSE quotient END) + 0';

const JSON_TEXT = 'CAST(x AS VARCHAR)';
const EXTRACTED = 'json_extract_string(x, path)';

/**
 * Functions that every database of ours has. Those that start with two underscores are the engine's own;
 * the rest are Spark's. A macro with typed parameters is chosen when the query is bound, so it costs nothing a row.
 * But the type of an aggregate or of an outer query's column is not known then, so a macro that may be given one tests `typeof`,
 * or is called inside a lambda.
 */
const DEFINITIONS: Record<string, string> = {
  __number: '(x VARCHAR) AS TRY_CAST(x AS DOUBLE), (x) AS x',
  __beside: '(x VARCHAR, other DOUBLE) AS TRY_CAST(x AS DOUBLE), (x, other) AS x',
  __whole: `(x BOOLEAN) AS x, (x TIMESTAMP) AS floor(epoch(x)),
    (x VARCHAR) AS regexp_replace(x, '^(\\s*[+-]?\\d+)\\.\\d*\\s*$', '\\1'), (x) AS trunc(x)`,
  // `dialect/corrections.ts` says where these are used.
  __instead: '(former, x) AS x',
  __quotient: `(x) AS CASE WHEN typeof(x) IN ('DOUBLE', 'FLOAT') THEN ${asTypeOf('x', withValue('quotient', 'TRY_CAST(x AS DOUBLE)', WHOLE_PART))} ELSE x END`,
  __utc: `(x) AS CASE WHEN typeof(x) IN ('VARCHAR', 'VARIANT') OR starts_with(typeof(x), 'ENUM') THEN ${asTypeOf('x', inUtc('CAST(x AS VARCHAR)'))}
    WHEN typeof(x) = 'JSON' THEN ${asTypeOf('x', `to_json(${inUtc(`json_extract_string(${JSON_TEXT}, '$')`)})`)} ELSE x END`,
  __quotient_once: `(x) AS ${withValue('__once', 'x', '__quotient(__once)')}`,
  __utc_once: `(x) AS ${withValue('__once', 'x', '__utc(__once)')}`,
  __utc_for: `(x, other) AS CASE WHEN typeof(other) IN ('TIMESTAMP', 'TIMESTAMP_S', 'TIMESTAMP_MS') THEN __utc_once(x) ELSE x END`,
  __cast: '(x, other) AS cast_to_type(x, other)',
  // A value with text that is no time stays as it is, and so is merely unequal. `coalesce` cannot take an array.
  __as_times: `(x, zoned, times, texts) AS ${withValue('__given', 'cast_to_type(x, texts)', 'list_filter([TRY(__cast(__cast(__cast(__given, zoned), times), texts)), __given], lambda __each: __each IS NOT NULL)[1]')}`,
  __nullif: '(x, compared, other) AS CASE WHEN compared = other THEN NULL ELSE x END',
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
  unix_timestamp: '(x) AS CAST(floor(epoch(CAST(__utc(x) AS TIMESTAMP))) AS BIGINT)',
  from_unixtime: `(x) AS strftime(make_timestamp(CAST(x AS BIGINT) * 1000000), '%Y-%m-%d %H:%M:%S')`,
  vector_to_array: `(v) AS CASE WHEN v.indices IS NULL THEN v.values
    ELSE list_transform(range(v.size), lambda i: coalesce(v.values[list_position(v.indices, i)], 0)) END`,
  array_to_vector: `(list) AS CASE WHEN list IS NOT NULL THEN
    struct_pack(type := 1::TINYINT, size := NULL::INT, indices := NULL::INT[], "values" := CAST(list AS DOUBLE[])) END`,
  get_json_object: `(x, path) AS CASE WHEN typeof(${EXTRACTED}) = 'VARCHAR' AND ${hasLongNumber(JSON_TEXT)}
    THEN ${asTypeOf(EXTRACTED, unmarked(`CAST(json_extract_string(${marked(JSON_TEXT)}, path) AS VARCHAR)`))} ELSE ${EXTRACTED} END`,
};

/** It finds all SQL that calls a macro, and some that does not. */
export const MACRO_CALL = new RegExp(`\\b(${Object.keys(DEFINITIONS).join('|')})"?\\s*(\\(|--|/\\*)`, 'i');

export const MACROS = Object.entries(DEFINITIONS)
  .map(([name, definition]) => `CREATE MACRO "${name}"${definition};`)
  .join('\n');
