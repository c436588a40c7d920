import { quoteName } from '../sql/quote.js';
import { call, Column, type ColumnLike, composed, lit, toColumn, toExpression } from './column.js';

// Names and arguments are Spark's, in camelCase. A string is a column's name wherever a column is expected.

type Unary = (column: ColumnLike) => Column;
type Binary = (a: ColumnLike, b: ColumnLike) => Column;
type Variadic = (...columns: ColumnLike[]) => Column;

const unary =
  (name: string, label?: string): Unary =>
  (column) =>
    call(name, [column], label);

const variadic =
  (name: string, label?: string): Variadic =>
  (...columns) =>
    call(name, columns, label);

// Aggregates

/** The number of rows, or of values that are not null. */
export function count(column: ColumnLike = '*'): Column {
  return toColumn(column).parts.name === '*'
    ? new Column({ sql: 'count(*)', text: 'count(1)' })
    : call('count', [column]);
}

/** The number of different values, or of combinations that have no null. */
export function countDistinct(...columns: ColumnLike[]): Column {
  const sql = (names: string[]): string =>
    names.length === 1
      ? `count(DISTINCT ${names})`
      : `count(DISTINCT CASE WHEN ${names.map((name) => `${name} IS NOT NULL`).join(' AND ')} THEN row(${names}) END)`;
  return composed(sql, columns, (names) => `count(DISTINCT ${names.join(', ')})`);
}

/** An estimate of the number of different values, in bounded memory. */
export const approxCountDistinct = unary('approx_count_distinct');
/** The total of the values that are not null. */
export const sum = unary('sum');
/** The mean of the values that are not null. */
export const avg = unary('avg');
/** The same as `avg`. */
export const mean = avg;
/** The lowest value. */
export const min = unary('min');
/** The highest value. */
export const max = unary('max');
/** The middle value, exactly. */
export const median = unary('median');
/** The commonest value. */
export const mode = unary('mode');
/** The sample standard deviation. */
export const stddev = unary('stddev');
/** The population standard deviation. */
export const stddevPop = unary('stddev_pop');
/** The sample variance. */
export const variance = unary('variance');
/** The population variance. */
export const varPop = unary('var_pop');
/** The value in a group's first row. */
export const first = unary('first');
/** The value in a group's last row. */
export const last = unary('last');
/** The values that are not null, as a list. */
export const collectList = unary('collect_list');
/** The different values that are not null, as a sorted list. */
export const collectSet = unary('collect_set');
/** Pearson's correlation of two columns. */
export const corr: Binary = variadic('corr');
/** The value of the first column in the row where the second is lowest. */
export const minBy: Binary = variadic('min_by');
/** The value of the first column in the row where the second is highest. */
export const maxBy: Binary = variadic('max_by');

/** An estimate of the value at a fraction of the order, or a list for a list of fractions. */
export function percentileApprox(column: ColumnLike, fraction: number | readonly number[]): Column {
  const type = typeof fraction === 'number' ? 'float' : 'array<float>';
  return call(
    'approx_quantile',
    [column, new Column({ ...lit(fraction).parts, sql: lit(fraction).cast(type).parts.sql })],
    'percentile_approx',
  );
}

// Functions for `over`

/** Numbers the rows of a window, from 1. */
export const rowNumber = (): Column => call('row_number', []);
/** A row's place in its window, from 1. Ties share a place, and leave a gap after them. */
export const rank = (): Column => call('rank', []);
/** Like `rank`, with no gaps after ties. */
export const denseRank = (): Column => call('dense_rank', []);
/** A row's rank, scaled to run from 0 to 1. */
export const percentRank = (): Column => call('percent_rank', []);
/** Deals a window's rows, in order, into this many buckets of nearly one size, numbered from 1. */
export const ntile = (buckets: number): Column => call('ntile', [lit(buckets)]);

/** The value `offset` rows earlier, or `fallback` if there is no such row. */
export function lag(column: ColumnLike, offset = 1, fallback: unknown = null): Column {
  return call('lag', [column, lit(offset), lit(fallback)]);
}

/** The value `offset` rows later, or `fallback` if there is no such row. */
export function lead(column: ColumnLike, offset = 1, fallback: unknown = null): Column {
  return call('lead', [column, lit(offset), lit(fallback)]);
}

// Conditions and order

/** A `CASE` that can take further branches. With no `otherwise`, the rest is null. */
export class When extends Column {
  /** @internal */
  constructor(private readonly operands: readonly Column[]) {
    super(composed((parts) => `CASE ${branches(parts)} END`, operands).parts);
  }

  /** A further branch, tried after those before it. */
  when(condition: ColumnLike, value: unknown): When {
    return new When([...this.operands, toExpression(condition), lit(value)]);
  }

  /** The value for rows that meet none of the conditions. */
  otherwise(value: unknown): Column {
    return composed(
      (parts) => `CASE ${branches(parts.slice(0, -1))} ELSE ${parts.at(-1)} END`,
      [...this.operands, lit(value)],
    );
  }
}

function branches(parts: readonly string[]): string {
  return parts.map((part, at) => `${at % 2 === 0 ? 'WHEN' : 'THEN'} ${part}`).join(' ');
}

/** `when(col('age').lt(18), 'minor').otherwise('adult')`. A condition given as a string is SQL. */
export function when(condition: ColumnLike, value: unknown): When {
  return new When([toExpression(condition), lit(value)]);
}

/** The opposite of a condition. Null stays null. */
export const not: Unary = (column) => composed(([condition]) => `(NOT ${condition})`, [column]);
/** The first of these that is not null. */
export const coalesce = variadic('coalesce');
/** The highest of these columns in each row. */
export const greatest = variadic('greatest');
/** The lowest of these columns in each row. */
export const least = variadic('least');
/** Whether a number is NaN. */
export const isnan = unary('isnan');
/** A key for `orderBy`: rising, with nulls first. */
export const asc: Unary = (column) => toColumn(column).asc();
/** A key for `orderBy`: falling, with nulls last. */
export const desc: Unary = (column) => toColumn(column).desc();

// Numbers

/** The absolute value. */
export const abs = unary('abs');
/** The square root. */
export const sqrt = unary('sqrt');
/** The number e to this power. */
export const exp = unary('exp');
/** The natural logarithm. */
export const log = unary('ln');
/** Rounds down to a whole number. */
export const floor = unary('floor');
/** Rounds up to a whole number. */
export const ceil = unary('ceil');

/** Rounds to this many digits after the point. */
export function round(column: ColumnLike, digits = 0): Column {
  return call('round', [column, lit(digits)]);
}

/** `base` to the power of `exponent`. */
export function pow(base: ColumnLike, exponent: ColumnLike | number): Column {
  return call('pow', [base, typeof exponent === 'number' ? lit(exponent) : exponent], 'POWER');
}

// Text

/** The text in lower case. */
export const lower = unary('lower');
/** The text in upper case. */
export const upper = unary('upper');
/** The text without the spaces at its ends. */
export const trim = unary('trim');
/** The number of characters. */
export const length = unary('length');

/** Null if any part is null, as in Spark. */
export const concat: Variadic = (...columns) =>
  composed(
    (parts) => `(${parts.join(' || ')})`,
    columns,
    (names) => `concat(${names.join(', ')})`,
  );

/** Joins the parts that are not null. */
export function concatWs(separator: string, ...columns: ColumnLike[]): Column {
  return call('concat_ws', [lit(separator), ...columns]);
}

/** Splits at each match of a regular expression. */
export function split(column: ColumnLike, pattern: string): Column {
  return call('regexp_split_to_array', [column, lit(pattern)], 'split');
}

/** Replaces every match. `$1` in the replacement is the first group, and a backslash makes the next character plain. */
export function regexpReplace(column: ColumnLike, pattern: string, replacement: string): Column {
  // DuckDB writes a group as \1, and the only character that it escapes is the backslash.
  const rewritten = replacement.replace(/\$(\d)|\\(.?)/gs, (_, group?: string, plain?: string) =>
    group ? `\\${group}` : plain && plain !== '\\' ? plain : '\\\\',
  );
  return call('regexp_replace', [column, lit(pattern), lit(rewritten), lit('g')]);
}

/** A group of the first match of a regular expression. Group 0 is the whole match. */
export function regexpExtract(column: ColumnLike, pattern: string, group = 1): Column {
  return call('regexp_extract', [column, lit(pattern), lit(group)]);
}

// Times. Patterns are Spark's, such as 'dd/MM/yyyy HH:mm'.

/** The year of a date or a time. */
export const year = unary('year');
/** The month, from 1 to 12. */
export const month = unary('month');
/** The day of the month, from 1. */
export const dayofmonth = unary('dayofmonth');
/** The hour of a time, from 0 to 23. */
export const hour = unary('hour');
/** The minute of a time, from 0 to 59. */
export const minute = unary('minute');

/** 1 for Sunday to 7 for Saturday, as in Spark. */
export const dayofweek: Unary = (column) =>
  composed(
    ([time]) => `(dayofweek(${time}) + 1)`,
    [column],
    ([time]) => `dayofweek(${time})`,
  );

/** Null for text that is no date. */
export function toDate(column: ColumnLike, pattern?: string): Column {
  return call('to_date', pattern ? [column, lit(pattern)] : [column]);
}

/** Null for text that is no time. */
export function toTimestamp(column: ColumnLike, pattern?: string): Column {
  return pattern
    ? call('to_timestamp', [column, lit(pattern)])
    : composed(
        ([text]) => `TRY_CAST(${text} AS TIMESTAMP)`,
        [column],
        ([text]) => `to_timestamp(${text})`,
      );
}

/** A time as text, by a pattern of Spark's, such as `'dd/MM/yyyy HH:mm'`. */
export function dateFormat(column: ColumnLike, pattern: string): Column {
  return call('date_format', [column, lit(pattern)]);
}

/** `unit` is `'hour'`, `'day'`, `'month'` and so on. */
export function dateTrunc(unit: string, column: ColumnLike): Column {
  return call('date_trunc', [lit(unit), column]);
}

/** The days from the second date to the first. */
export const datediff: Binary = variadic('datediff');

// Lists and structs

/** A list of these columns' values. */
export const array = variadic('list_value', 'array');
/** The number of items in a list. */
export const size = unary('size');
/** A list in rising order. */
export const arraySort = unary('list_sort', 'array_sort');

/** Whether a list holds this value. */
export function arrayContains(column: ColumnLike, value: unknown): Column {
  return call('list_contains', [column, lit(value)], 'array_contains');
}

/** One row for each item of a list. An empty or null list gives none. */
export const explode: Unary = (column) =>
  composed(
    ([list]) => `explode(${list})`,
    [column],
    () => 'col',
  );

/** Like `explode`, but an empty or null list gives one row of null. */
export const explodeOuter: Unary = (column) =>
  composed(
    ([list]) => `explode_outer(${list})`,
    [column],
    () => 'col',
  );

/** A struct with a field for each of these columns. */
export const struct: Variadic = (...columns) => {
  const names = columns.map((column) => quoteName(toColumn(column).parts.text));
  return composed(
    (values) => `struct_pack(${values.map((value, at) => `${names[at]} := ${value}`)})`,
    columns,
    (texts) => `struct(${texts.join(', ')})`,
  );
};
