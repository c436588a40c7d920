import { DAY, formatDuration, HOUR } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import { checkOptions, timezoneOption } from '../../core/options.js';
import type { Parser } from './parser.js';
import { quoteText } from '../quote.js';
import { type Expression, type TableRef, tableRef } from './syntax.js';

export const WINDOW_START = 'window_start';
export const WINDOW_END = 'window_end';

/** Tumbling and hopping windows. A tumbling window slides by its size. */
export interface FixedWindow {
  kind: 'fixed';
  /** Whether `size` and `slide` count microseconds or calendar months. */
  unit: 'micros' | 'months';
  size: number;
  slide: number;
  timezone?: string;
}

export interface SessionWindow {
  kind: 'session';
  gap: number;
}

/** A parsed `tumble(...)`, `hop(...)` or `session(...)` in a FROM clause. */
export interface WindowCall {
  window: FixedWindow | SessionWindow;
  table: TableRef;
  time: Expression;
  /** What the rest of the query calls the windowed table. */
  alias: string;
  /** Whether a stream should update each window as rows come, and not only when it closes. */
  early: boolean;
}

const USAGE: Record<string, string> = {
  tumble: 'tumble(table, time, size)',
  hop: 'hop(table, time, slide, size)',
  session: 'session(table, time, gap)',
  ttl: 'ttl(table, duration)',
};

const MOST_WINDOWS_PER_ROW = 10_000;

/** Whether this is one of our functions of a table: a window, or `ttl`. */
export function isTableCall(node: object): boolean {
  const { type, function: call } = node as TableRef;
  return type === 'TABLE_FUNCTION' && Object.hasOwn(USAGE, call!.function_name!);
}

/** The table that a window call reads, as it would be written in a FROM clause. */
export function windowedTable(ref: TableRef): TableRef {
  const [table] = ref.function!.children!;
  if (table?.subquery)
    return { type: 'SUBQUERY', alias: '', subquery: table.subquery, column_name_alias: [] };
  if (table?.column_names?.length === 1) return tableRef(table.column_names[0]);
  throw new FreshetError(`write ${USAGE[ref.function!.function_name!]}, where table is a name or a subquery`);
}

export function isTtlCall(ref: TableRef): boolean {
  return ref.function?.function_name === 'ttl';
}

/** `ttl(table, duration)` lets the query that reads it forget a key after that much event time without a row. */
export async function readTtlCall(ref: TableRef, parser: Parser): Promise<{ table: TableRef; ttl: number }> {
  const { children } = ref.function as Required<Expression>;
  const span = children.length === 2 ? await readSpan(children[1], 'ttl', parser) : undefined;
  if (span?.unit !== 'micros') throw new FreshetError(`write ${USAGE.ttl}, with a duration in days or less`);
  const table = windowedTable(ref);
  return { table: { ...table, alias: ref.alias || (table.table_name ?? 'ttl') }, ttl: span.amount };
}

export async function readWindowCall(ref: TableRef, parser: Parser): Promise<WindowCall> {
  const { function_name: name, children } = ref.function as Required<Expression>;
  const [, time, ...spans] = children.filter((child) => !child.alias);
  if (spans.length !== (name === 'hop' ? 2 : 1)) throw new FreshetError(`write ${USAGE[name]}`);

  const allowed = name === 'session' ? ['early'] : ['timezone', 'early'];
  const named: { timezone?: string; early?: string } = {};
  for (const child of children.filter(({ alias }) => alias)) {
    if (!allowed.includes(child.alias))
      throw new FreshetError(`${name}: ${unknownName('option', child.alias, allowed)}`);
    named[child.alias as keyof typeof named] = await parser.evaluate<string>(child, 'VARCHAR');
  }
  const timezone = checkOptions(timezoneOption.optional(), named.timezone, name);

  const slide = await readSpan(spans[0], name, parser);
  const size = spans.length > 1 ? await readSpan(spans[1], name, parser) : slide;
  const table = windowedTable(ref);
  const common = {
    table,
    time,
    alias: ref.alias || (table.table_name ?? name),
    early: named.early === 'true',
  };
  if (slide.unit !== size.unit || (name === 'session' && size.unit === 'months')) {
    throw new FreshetError(`${name}: months vary in length, so they cannot be mixed with days or be a gap`);
  }
  if (name === 'session') return { ...common, window: { kind: 'session', gap: size.amount } };
  if (slide.amount > size.amount) {
    throw new FreshetError(
      `hop: the slide is longer than the size, which would skip rows; write ${USAGE.hop}`,
    );
  }
  if (size.amount / slide.amount > MOST_WINDOWS_PER_ROW) {
    throw new FreshetError(
      `hop: each row would fall in over ${MOST_WINDOWS_PER_ROW} windows; use a longer slide`,
    );
  }
  return {
    ...common,
    window: { kind: 'fixed', unit: size.unit, size: size.amount, slide: slide.amount, timezone },
  };
}

/** A constant interval, which must be positive, and be in months or else have none. */
async function readSpan(
  span: Expression,
  owner: string,
  parser: Parser,
): Promise<{ unit: FixedWindow['unit']; amount: number }> {
  const { months, days, micros } =
    (await parser.evaluate<Record<string, number> | null>(span, 'INTERVAL').catch((error: unknown) => {
      if (!(error instanceof FreshetError)) throw error;
      throw new FreshetError(`${owner}: write the length of time like INTERVAL 1 HOUR (${error.message})`);
    })) ?? {};
  const rest = days * DAY + micros;
  if (months > 0 && rest === 0) return { unit: 'months', amount: months };
  if (months === 0 && rest > 0) return { unit: 'micros', amount: rest };
  throw new FreshetError(
    `${owner}: the length of time must be positive, like INTERVAL 1 HOUR or INTERVAL 1 MONTH`,
  );
}

export function describeWindow(window: FixedWindow | SessionWindow): string {
  if (window.kind === 'session') return `sessions with a gap of ${formatDuration(window.gap)}`;
  const span = (amount: number): string =>
    window.unit === 'months' ? `${amount} months` : formatDuration(amount);
  const every = window.slide === window.size ? '' : ` every ${span(window.slide)}`;
  return `windows of ${span(window.size)}${every}${window.timezone ? ` in ${window.timezone}` : ''}`;
}

/** The highest multiple of `step` at or below `value`. SQL's remainder keeps the sign, which is wrong before 1970. */
function floorTo(value: string, step: number): string {
  return `(${value} - ((${value} % ${step}) + ${step}) % ${step})`;
}

/** The rows of `from`, once for each half-open window that holds `timeSql`, with the window's bounds added. */
export function fixedWindowSql(from: string, timeSql: string, window: FixedWindow): string {
  const { unit, size, slide, timezone } = window;
  const time = `CAST(${timeSql} AS TIMESTAMP)`;
  const zone = timezone && quoteText(timezone);
  const local = zone ? `timezone(${zone}, timezone('UTC', ${time}))` : time;
  const [micros, localMicros] = [`epoch_us(${time})`, `epoch_us(${local})`];

  // `latest` counts, in the window's unit, to the start of the last window that holds the row.
  let latest = floorTo(localMicros, slide);
  let boundary = (count: string): string => `make_timestamp(${count})`;
  let spare = 0;
  if (unit === 'months') {
    latest = floorTo(`((year(${local}) - 1970) * 12 + month(${local}) - 1)`, slide);
    boundary = (count) => `(TIMESTAMP '1970-01-01' + to_months(CAST(${count} AS INTEGER)))`;
  }
  if (zone && unit === 'micros' && HOUR % slide === 0 && size < DAY) {
    // Short windows keep their real length when the clocks change. The zone only aligns them.
    latest = `(${latest} - ${localMicros} + ${micros})`;
  } else if (zone) {
    const onLocalClock = boundary;
    boundary = (count) => `timezone('UTC', timezone(${zone}, ${onLocalClock(count)}))`;
    // In an hour that the clocks repeat, a row can lie before the boundary that its local time suggests.
    spare = 1;
  }

  const bounds = (start: string): string =>
    `${boundary(start)} AS ${WINDOW_START}, ${boundary(`${start} + ${size}`)} AS ${WINDOW_END}`;
  const candidates = Math.ceil(size / slide) + spare;
  if (candidates === 1) return `SELECT *, ${bounds(latest)} FROM ${from} WHERE ${time} IS NOT NULL`;
  return `SELECT * EXCLUDE (__at) FROM (
    SELECT * EXCLUDE (__start), ${bounds('__start')} FROM (
      SELECT *, ${time} AS __at, ${latest} - ${slide} * unnest(range(${candidates - 1}, -1, -1)) AS __start FROM ${from})
  ) WHERE ${WINDOW_START} <= __at AND __at < ${WINDOW_END}`;
}

/** The rows of `from` with the bounds of their session: a run of one key's rows, each less than `gap` after the last. */
export function sessionWindowSql(
  from: string,
  timeSql: string,
  gap: number,
  keys: readonly string[],
  where = 'true',
): string {
  const time = `CAST(${timeSql} AS TIMESTAMP)`;
  const byKey = `PARTITION BY __key ORDER BY __at`;
  return `SELECT * EXCLUDE (__key, __at, __opens, __session),
      min(__at) OVER (PARTITION BY __key, __session) AS ${WINDOW_START},
      max(__at) OVER (PARTITION BY __key, __session) + to_microseconds(${gap}) AS ${WINDOW_END}
    FROM (SELECT *, sum(__opens) OVER (${byKey}) AS __session FROM (
      SELECT *, CAST(coalesce(epoch_us(__at) - epoch_us(lag(__at) OVER (${byKey})) >= ${gap}, true) AS INTEGER) AS __opens
      FROM (SELECT *, row(0, ${[...keys, 0].join(', ')}) AS __key, ${time} AS __at FROM ${from} WHERE ${time} IS NOT NULL AND ${where})))`;
}
