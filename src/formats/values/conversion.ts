import { DataType } from 'apache-arrow';
import { isInteger, isNumeric, isTemporal } from '../../core/batch/types.js';
import { hasZone, withLetterZ } from '../../sql/dialect/time-pattern.js';
import { literal, quoteName, quoteText, sqlType } from '../../sql/quote.js';
import type { ReadOptions } from '../read-options.js';
import { childSpecs, type ColumnSpec, pathOf, typeOf } from './column-spec.js';
import { patternsOf } from './date-spelling.js';
import { EPOCH_NUMBER, epochHint, epochReading, epochSql } from './epoch.js';
import { jsonFieldsSql, jsonTextsSql } from './json-fields.js';
import { ACCOUNTING_NEGATIVE, TYPESET_CHARACTERS } from './number-spelling.js';
import { floatPattern, integerPattern, ISO_DATE, ISO_LOCAL, ISO_ZONED, MISSING } from './patterns.js';

// Text to values, in SQL. DuckDB's own casts are too forgiving to use bare: they round 2.7 to an integer,
// drop the offset of a timestamp, and read 01-02-03 as a day in the year 1.

interface Conversion {
  /** Null where the text is missing or does not fit. */
  value: string;
  /** True where it does not fit; never null. */
  misfit: string;
  /** For a column with times in it: the way out, if it has a number that is no time. */
  hint?: string;
  /** For a column with structs in it: a list of the paths of the keys that they have no field for. */
  dropped?: string;
}

/** DuckDB would turn a long IN list into a join, and run it for every row, even those that an earlier branch has settled. */
function isAmong(text: string, values: readonly string[]): string {
  return `list_contains(${literal(values)}, ${text})`;
}

function convert(spec: ColumnSpec, path: string, text: string, options: ReadOptions, depth = 0): Conversion {
  const type = typeOf(spec);
  const nulls = [options.nullValue ?? []].flat();
  const isNull = nulls.length > 0 ? isAmong(text, nulls) : 'false';
  const missing = `(${text} IS NULL OR ${isNull} OR ${isAmong(`lower(trim(${text}))`, MISSING)})`;
  if (DataType.isUtf8(type)) {
    const value = nulls.length > 0 ? `CASE WHEN NOT ${isNull} THEN ${text} END` : text;
    return { value, misfit: spec.unseen ? `NOT ${missing}` : 'false' };
  }
  if (childSpecs(spec).length === 0) {
    const value = `CASE WHEN NOT ${isNull} THEN ${plainValue(spec, path, text, options)} END`;
    const isNumber = `regexp_full_match(trim(${text}), ${quoteText(EPOCH_NUMBER)})`;
    return {
      value,
      misfit: `CASE WHEN ${missing} THEN false ELSE (${value}) IS NULL END`,
      hint: isTemporal(type)
        ? `CASE WHEN ${isNumber} AND (${value}) IS NULL THEN ${quoteText(epochHint(spec, path))} END`
        : undefined,
    };
  }
  const shaped = `starts_with(ltrim(${text}), '${DataType.isList(type) ? '[' : '{'}') AND json_valid(${text})`;
  const { value, misfit, hint, dropped } = convertNested(spec, path, text, options, depth);
  return {
    value: `CASE WHEN ${shaped} THEN ${value} END`,
    misfit: `CASE WHEN ${shaped} THEN ${misfit} ELSE NOT ${missing} END`,
    hint: hint && `CASE WHEN ${shaped} THEN ${hint} END`,
    dropped: dropped && `CASE WHEN ${shaped} THEN ${dropped} END`,
  };
}

/** Converts valid JSON that has the shape of the column's list, map or struct. */
function convertNested(
  spec: ColumnSpec,
  path: string,
  json: string,
  options: ReadOptions,
  depth: number,
): Conversion {
  const [type, children, item] = [typeOf(spec), childSpecs(spec), `item${depth}`];
  const partOf = (child: ColumnSpec, text: string): Conversion =>
    convert(child, pathOf(child, spec, path), text, options, depth + 1);
  const each = (list: string, body: string): string => `list_transform(${list}, lambda ${item}: ${body})`;
  const any = (list: string, test: string): string => `list_contains(${each(list, test)}, true)`;
  const keys = `json_keys(${json})`;

  if (DataType.isList(type)) {
    const [items, { value, misfit, hint, dropped }] = [
      jsonTextsSql(json, `'$[*]'`, children),
      partOf(children[0], item),
    ];
    return {
      value: each(items, value),
      misfit: any(items, misfit),
      hint: hint && `list_min(${each(items, hint)})`,
      dropped: dropped && `list_distinct(flatten(${each(items, dropped)}))`,
    };
  }
  if (DataType.isMap(type)) {
    const items = jsonTextsSql(json, `'$.*'`, children.slice(1));
    const [key, part] = [convert(children[0], path, item, {}, depth + 1), partOf(children[1], item)];
    // A key that does not fit, or that comes twice, would make `map` fail.
    const hasKeys = `list_unique(${each(keys, key.value)}) = len(${keys})`;
    return {
      value: `CASE WHEN ${hasKeys} THEN map(${each(keys, key.value)}, ${each(items, part.value)}) END`,
      misfit: `NOT ${hasKeys} OR ${any(items, part.misfit)}`,
      hint: part.hint && `list_min(${each(items, part.hint)})`,
    };
  }
  const fields = `[${jsonFieldsSql(json, children, options)}]`;
  const parts = children.map((child, c) => partOf(child, `${item}[${c + 1}]`));
  const known = children.map(({ key }) => key);
  const others = `[${quoteText(`${path}.`)} || key FOR key IN ${keys} IF NOT ${isAmong('key', known)}]`;
  const hints = parts.flatMap(({ hint }) => hint ?? []);
  const within = parts.flatMap(({ dropped }) => dropped ?? []);
  return {
    value: `${each(fields, `struct_pack(${children.map(({ name }, c) => `${quoteName(name)} := ${parts[c].value}`)})`)}[1]`,
    misfit:
      any(fields, parts.map(({ misfit }) => misfit).join(' OR ')) +
      (spec.closed ? ` OR NOT list_has_all(${literal(known)}, ${keys})` : ''),
    hint: hints.length > 0 ? `${each(fields, `coalesce(${hints})`)}[1]` : undefined,
    dropped:
      within.length > 0 ? `list_concat(${others}, ${each(fields, `flatten([${within}])`)}[1])` : others,
  };
}

function plainValue(spec: ColumnSpec, path: string, raw: string, options: ReadOptions): string {
  const [type, { timezone }] = [typeOf(spec), options];
  const trimmed = `trim(${raw}, ' ')`;
  const narrow = spec.typeset ? `translate(${trimmed}, ${TYPESET_CHARACTERS.map(quoteText)})` : trimmed;
  const text = spec.accounting
    ? String.raw`regexp_replace(${narrow}, ${quoteText(ACCOUNTING_NEGATIVE)}, '-\1\2')`
    : narrow;
  const cast = (value: string, target = sqlType(type)): string => `TRY_CAST(${value} AS ${target})`;
  const matches = (pattern: string): string => `regexp_full_match(${text}, ${quoteText(pattern)})`;
  if (isNumeric(type)) {
    const ungrouped = spec.thousands ? `translate(${text}, ${quoteText(spec.thousands)}, '')` : text;
    const digits = spec.decimal ? `replace(${ungrouped}, ',', '.')` : ungrouped;
    return `CASE WHEN ${matches(isInteger(type) ? integerPattern(spec, true) : floatPattern(spec))} THEN ${cast(digits)} END`;
  }
  if (DataType.isBool(type))
    return spec.declared
      ? cast(text)
      : `CASE WHEN lower(${text}) IN ('true', 'false') THEN ${cast(text)} END`;
  if (!isTemporal(type)) return cast(raw);

  const inZone = (local: string): string =>
    timezone && !DataType.isDate(type)
      ? `timezone('UTC', timezone(${quoteText(timezone)}, ${local}))`
      : local;
  const spelled = patternsOf(spec, options).map((pattern) => {
    const parsed = cast(`try_strptime(${text}, ${literal(withLetterZ(pattern))})`, 'TIMESTAMP');
    return hasZone(pattern) ? parsed : inZone(parsed);
  });
  // DuckDB wants seconds before an offset, and no space.
  const zoned = String.raw`regexp_replace(regexp_replace(${text}, ' ?(Z|UTC)$', '+00'), '^(.{16})(:[\d.]+)? ?([+-])', '\1\2\3')`;
  const withSeconds = String.raw`regexp_replace(${zoned}, '^(.{16})([+-])', '\1:00\2')`;
  const iso =
    DataType.isDate(type) && !spec.declared
      ? `CASE WHEN ${matches(ISO_DATE)} THEN ${cast(text, 'TIMESTAMP')} END`
      : `CASE WHEN ${matches(ISO_LOCAL)} THEN ${inZone(cast(text, 'TIMESTAMP'))}
          WHEN ${matches(ISO_ZONED)} THEN ${cast(cast(withSeconds, 'TIMESTAMPTZ'), 'TIMESTAMP')} END`;
  // The kernels know nothing of the patterns that a column was not found to have, so those come after ISO 8601.
  const ways = spelled.toSpliced(spec.patterns?.length ?? 0, 0, iso);
  const reading = epochReading(spec, path, options);
  if (reading) {
    const counted = epochSql(text, reading, type);
    ways.push(
      `CASE WHEN ${matches(EPOCH_NUMBER)} THEN ${reading === 'excel' ? inZone(counted) : counted} END`,
    );
  }
  return cast(`coalesce(${ways})`);
}

/** A test that DuckDB's bare cast, `value`, read `text` as the full conversion would. It is much cheaper. */
function castIsRight(
  spec: ColumnSpec,
  text: string,
  value: string,
  options: ReadOptions,
): string | undefined {
  const type = typeOf(spec);
  if (spec.decimal || spec.patterns || options.nullValue !== undefined) return undefined;
  if (isInteger(type) || DataType.isBool(type)) return `CAST(${value} AS VARCHAR) = ${text}`;
  if (DataType.isFloat(type)) {
    const digitFirst = `(${text} >= '1' OR ${text} = '0' OR starts_with(${text}, '0.') OR starts_with(${text}, '-0.') OR (${text} >= '-1' AND ${text} < '.'))`;
    return `abs(${value}) < 1e15 AND ${digitFirst} AND NOT contains(${text}, '_')`;
  }
  if (DataType.isDate(type)) return `${value} IS NOT NULL AND ${text} LIKE '____-__-__'`;
  if (!DataType.isTimestamp(type) || type.timezone || options.timezone) return undefined;
  return `${value} IS NOT NULL AND (${text} LIKE '____-__-_____:__:__' OR regexp_full_match(${text}, ${quoteText(`${ISO_LOCAL}Z?`)}))`;
}

/** The conversions of `t0`, `t1`, ... and the query to select them from. */
function convertAll(
  textSql: string,
  columns: readonly ColumnSpec[],
  options: ReadOptions,
): { from: string; conversions: (Conversion & { sure: string })[] } {
  const casts: string[] = [];
  const conversions = columns.map((spec, c) => {
    const full = convert(spec, spec.name, `t${c}`, options);
    const test = castIsRight(spec, `t${c}`, `q${c}`, options);
    if (!test) return { ...full, sure: '' };
    casts.push(`, TRY_CAST(t${c} AS ${sqlType(typeOf(spec))}) AS q${c}`);
    return { ...full, sure: `WHEN ${test} THEN ` };
  });
  return { from: `(SELECT *${casts.join('')} FROM (${textSql}))`, conversions };
}

function valueSql({ sure, value }: Conversion & { sure: string }, c: number, guard = ''): string {
  return sure || guard ? `CASE ${sure && `${sure}q${c}`} ${guard} ELSE ${value} END` : value;
}

function misfitSql({ sure, misfit }: Conversion & { sure: string }): string {
  return sure ? `CASE ${sure}false ELSE ${misfit} END` : misfit;
}

/** For a batch query: the columns under their names. A value that does not fit fails the query. `choose` may put another value in its place. */
export function strictConversionSql(
  textSql: string,
  columns: readonly ColumnSpec[],
  options: ReadOptions,
  choose: (converted: string, column: number) => string = (converted) => converted,
): string {
  const { from, conversions } = convertAll(textSql, columns, options);
  const values = conversions.map((conversion, c) => {
    const guard =
      conversion.misfit === 'false'
        ? ''
        : `WHEN ${conversion.misfit} THEN error('a value does not fit the type of its column')`;
    return `${choose(valueSql(conversion, c, guard), c)} AS ${quoteName(columns[c].name)}`;
  });
  return `SELECT ${values.join(', ')} FROM ${from}`;
}

/**
 * For a stream: the columns as `v0`, `v1`, ... and `problem`, which names the first value of a row that does not fit. If the columns
 * were inferred and have structs, `dropped` lists the nested keys that those lack, and is null if there is none.
 */
export function lenientConversionSql(
  textSql: string,
  columns: readonly ColumnSpec[],
  options: ReadOptions,
): string {
  const { from, conversions } = convertAll(textSql, columns, options);
  const problems = conversions.map((conversion, c) => {
    const [before, after] = [`column "${columns[c].name}": "`, `" is not a valid ${columns[c].type}`].map(
      quoteText,
    );
    const hint = conversion.hint ? ` || coalesce('; ' || ${conversion.hint}, '')` : '';
    return `, CASE WHEN ${misfitSql(conversion)} THEN ${before} || left(t${c}, 80) || ${after}${hint} END`;
  });
  const values = conversions.map((conversion, c) => `${valueSql(conversion, c)} AS v${c}, `);
  const lists = options.schema ? [] : conversions.flatMap(({ dropped }) => dropped ?? []);
  const dropped = lists.length > 0 ? `, nullif(flatten([${lists}]), []) AS dropped` : '';
  return `SELECT ${values.join('')}coalesce(problem${problems.join('')}, NULL) AS problem${dropped} FROM ${from}`;
}

/** A query for the way out, if a column has one for this text that does not fit it; else for null. */
export function hintSql(spec: ColumnSpec, text: string, options: ReadOptions): string {
  return `SELECT ${convert(spec, spec.name, 't0', options).hint ?? 'NULL'} FROM (SELECT ${quoteText(text)} AS t0)`;
}

/** One row: `misfits`, with some of each column's values that do not fit, and `empty`, if any row has no value at all. */
export function misfitsSql(textSql: string, columns: readonly ColumnSpec[], options: ReadOptions): string {
  const { from, conversions } = convertAll(textSql, columns, options);
  const marked = conversions.map(
    (conversion, c) => `CASE WHEN ${misfitSql(conversion)} THEN t${c} END AS m${c}`,
  );
  const examples = columns.map((_, c) => `list_concat(min(m${c}, 20), max(m${c}, 20))`);
  return `SELECT [${examples}] AS misfits, bool_or(empty) AS empty
    FROM (SELECT ${marked}, coalesce(${columns.map((_, c) => `t${c}`)}, NULL) IS NULL AS empty FROM ${from})`;
}
