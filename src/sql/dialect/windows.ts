import { DAY, formatDuration, HOUR } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import { checkOptions, timezoneOption } from '../../core/options.js';
import { uncorrected } from './corrections.js';
import type { Parser } from './parser.js';
import { quoteText } from '../quote.js';
import type { Expression, TableRef } from './syntax.js';
import { calledTable, readSpan, USAGE } from './table-calls.js';

export const WINDOW_START = 'window_start';
export const WINDOW_END = 'window_end';

/** Tumbling, hopping and cumulating windows. A tumbling window slides by its size. */
export interface FixedWindow {
  kind: 'fixed';
  /** Whether `size` and `slide` count microseconds or calendar months. */
  unit: 'micros' | 'months';
  size: number;
  slide: number;
  timezone?: string;
  /** How far past the Unix epoch a window starts. It is less than `slide`, and left out if it is 0. */
  offset?: number;
  /** Set if it cumulates: windows of one start end this far apart, up to `size`. */
  step?: number;
}

export interface SessionWindow {
  kind: 'session';
  gap: number;
}

/** A parsed `tumble(...)`, `hop(...)`, `cumulate(...)` or `session(...)` in a FROM clause. */
export interface WindowCall {
  window: FixedWindow | SessionWindow;
  table: TableRef;
  time: Expression;
  /** Whether its time is `proctime()`, the wall clock. */
  byClock: boolean;
  /** What the rest of the query calls the windowed table. */
  alias: string;
  /** Whether a stream should update each window as rows come, and not only when it closes. */
  early: boolean;
}

const MOST_WINDOWS_PER_ROW = 10_000;

export async function readWindowCall(ref: TableRef, parser: Parser): Promise<WindowCall> {
  const { function_name: name, children } = ref.function as Required<Expression>;
  const [, time, ...spans] = children.filter((child) => !child.alias);
  const sizes = name === 'hop' || name === 'cumulate' ? 2 : 1;
  if (spans.length !== sizes && (name === 'session' || spans.length !== sizes + 1))
    throw new FreshetError(`write ${USAGE[name]}${name === 'session' ? '' : ', and then any offset'}`);

  const allowed = name === 'session' ? ['early'] : ['timezone', 'early'];
  const named: { timezone?: string; early?: string } = {};
  for (const child of children.filter(({ alias }) => alias)) {
    if (!allowed.includes(child.alias))
      throw new FreshetError(`${name}: ${unknownName('option', child.alias, allowed)}`);
    named[child.alias as keyof typeof named] = await parser.evaluate<string>(child, 'VARCHAR');
  }
  const timezone = checkOptions(timezoneOption.optional(), named.timezone, name);

  const slide = await readSpan(spans[0], name, parser);
  const size = sizes > 1 ? await readSpan(spans[1], name, parser) : slide;
  const offset = spans.length > sizes ? await readSpan(spans[sizes], name, parser, true) : undefined;
  const table = calledTable(ref);
  const { function_name: clock, children: given } = uncorrected(time);
  const byClock = clock === 'proctime' && given!.length === 0;
  const common = {
    table,
    time: byClock ? await parser.expression('make_timestamp(epoch_us(now()))') : time,
    byClock,
    alias: ref.alias || (table.table_name ?? name),
    early: named.early === 'true',
  };
  if (
    slide.unit !== size.unit ||
    (offset?.amount && offset.unit !== size.unit) ||
    (name === 'session' && size.unit === 'months')
  ) {
    throw new FreshetError(`${name}: months vary in length, so they cannot be mixed with days or be a gap`);
  }
  if (name === 'session') return { ...common, window: { kind: 'session', gap: size.amount } };
  if (name === 'cumulate' && size.amount % slide.amount !== 0)
    throw new FreshetError(`cumulate: the size must be a whole number of steps; write ${USAGE.cumulate}`);
  if (slide.amount > size.amount) {
    throw new FreshetError(
      `hop: the slide is longer than the size, which would skip rows; write ${USAGE.hop}`,
    );
  }
  if (size.amount / slide.amount > MOST_WINDOWS_PER_ROW) {
    throw new FreshetError(
      `${name}: each row would fall in over ${MOST_WINDOWS_PER_ROW} windows; use a longer ${name === 'hop' ? 'slide' : 'step'}`,
    );
  }
  const [every, step] = name === 'cumulate' ? [size.amount, slide.amount] : [slide.amount, undefined];
  const shift = (((offset?.amount ?? 0) % every) + every) % every || undefined;
  return {
    ...common,
    window: {
      kind: 'fixed',
      unit: size.unit,
      size: size.amount,
      slide: every,
      timezone,
      offset: shift,
      step,
    },
  };
}

export function describeWindow(window: FixedWindow | SessionWindow): string {
  if (window.kind === 'session') return `sessions with a gap of ${formatDuration(window.gap)}`;
  const span = (amount: number): string =>
    window.unit === 'months' ? `${amount} months` : formatDuration(amount);
  const every = window.slide === window.size ? '' : ` every ${span(window.slide)}`;
  const steps = window.step ? ` in steps of ${span(window.step)}` : '';
  const offset = window.offset ? `, offset by ${span(window.offset)}` : '';
  return `windows of ${span(window.size)}${every}${steps}${offset}${window.timezone ? ` in ${window.timezone}` : ''}`;
}

/** The highest multiple of `step`, plus any offset, at or below `value`. SQL's remainder keeps the sign, which is wrong before 1970. */
function floorTo(value: string, step: number, offset?: number): string {
  if (offset) return `(${floorTo(`(${value} - ${offset})`, step)} + ${offset})`;
  return `(${value} - ((${value} % ${step}) + ${step}) % ${step})`;
}

/** The rows of `from`, once for each half-open window that holds `timeSql`, with the window's bounds added. */
export function fixedWindowSql(from: string, timeSql: string, window: FixedWindow): string {
  const { unit, size, slide, timezone, offset, step } = window;
  const time = `CAST(${timeSql} AS TIMESTAMP)`;
  const zone = timezone && quoteText(timezone);
  const local = zone ? `timezone(${zone}, timezone('UTC', ${time}))` : time;
  const [micros, localMicros] = [`epoch_us(${time})`, `epoch_us(${local})`];

  // `latest` counts, in the window's unit, to the start of the last window that holds the row.
  let latest = floorTo(localMicros, slide, offset);
  let boundary = (count: string): string => `make_timestamp(${count})`;
  let spare = 0;
  if (unit === 'months') {
    latest = floorTo(`((year(${local}) - 1970) * 12 + month(${local}) - 1)`, slide, offset);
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

  const bounds = (start: string, length: number | string = size): string =>
    `${boundary(start)} AS ${WINDOW_START}, ${boundary(`${start} + ${length}`)} AS ${WINDOW_END}`;
  const candidates = Math.ceil(size / slide) + spare;
  if (candidates === 1 && !step) return `SELECT *, ${bounds(latest)} FROM ${from} WHERE ${time} IS NOT NULL`;
  const starts = `SELECT *, ${time} AS __at, ${latest} - ${slide} * unnest(range(${candidates - 1}, -1, -1)) AS __start FROM ${from}`;
  const windows = step
    ? `SELECT * EXCLUDE (__start, __length), ${bounds('__start', '__length')}
      FROM (SELECT *, unnest(range(${step}, ${size + 1}, ${step})) AS __length FROM (${starts}))`
    : `SELECT * EXCLUDE (__start), ${bounds('__start')} FROM (${starts})`;
  return `SELECT * EXCLUDE (__at) FROM (${windows}) WHERE ${WINDOW_START} <= __at AND __at < ${WINDOW_END}`;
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
