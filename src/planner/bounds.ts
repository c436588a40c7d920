import { DAY, HOUR } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed } from '../core/names.js';
import { TIMESTAMP } from '../core/batch/types.js';
import { intervalLiteral } from '../sql/quote.js';
import { type FixedWindow, WINDOW_END, WINDOW_START } from '../sql/dialect/windows.js';
import { selecting } from './fusing.js';
import type { Stream, StreamColumn, WindowBound } from './graph.js';
import { viewOf } from './kernel-view.js';
import { shifted } from './lowering.js';
import type { Scope } from './scope.js';

/** The most microseconds that one window can last. */
export function longestOf({ unit, size, timezone }: FixedWindow): number {
  return (unit === 'months' ? size * 31 * DAY : size) + (timezone ? 2 * HOUR : 0);
}

/** The columns of a stream that are bounds of the same windows as `bound`. */
export function boundsLike(bound: WindowBound | undefined, { columns }: Stream): StreamColumn[] {
  const identity = (other: WindowBound): string => fingerprint(other.window, other.time.meaning);
  return columns.filter((column) => bound && column.bound && identity(column.bound) === identity(bound));
}

/** The columns as they are once their rows' times have moved later, by up to `delay`. */
export function delayed(columns: readonly StreamColumn[], delay: number): StreamColumn[] {
  const later = (lag: number | undefined): number | undefined =>
    lag === undefined || delay === 0 ? lag : Math.max(1, lag + delay);
  return columns.map(({ lag, bound, ...column }) => ({
    ...column,
    lag: later(lag),
    bound: bound && { ...bound, time: { ...bound.time, lag: later(bound.time.lag) } },
  }));
}

/** The columns of rows that no longer have event times. */
export function timeless(columns: readonly StreamColumn[]): StreamColumn[] {
  return columns.map((column) => ({ ...column, lag: undefined, bound: undefined }));
}

/** A window's row has the time just before its end. Both bounds follow from that, so either can be the time of another window. */
export function boundColumns({ window, early, time }: Omit<WindowBound, 'side'>): StreamColumn[] {
  const closed = { window, early: false, time: { meaning: time.meaning, lag: 0 } };
  return (['start', 'end'] as const).map((side) => ({
    name: `window_${side}`,
    type: TIMESTAMP,
    meaning: fingerprint(`window_${side}`, window, time.meaning),
    ...(!early && { lag: side === 'end' ? -1 : longestOf(window) - 1, bound: { ...closed, side } }),
  }));
}

/** A query may have kept only one bound. The other follows from it, unless windows vary in length. */
export function withBothBounds(stream: Stream, window: WindowBound['window'], scope: Scope): Stream {
  const [start, end] = [WINDOW_START, WINDOW_END].map((name) => findNamed(stream.columns, name));
  if (start && end) return stream;
  // The start of a cumulating window is a plain key, so any value that follows from the end will do here.
  if (window.step)
    return selecting(
      stream,
      [...stream.columns, { ...end!, name: WINDOW_START, sql: WINDOW_END }],
      scope.database,
    );
  if (window.unit === 'months' || window.timezone)
    throw new FreshetError(
      'to group by a calendar window, keep both window_start and window_end in the query before',
    );
  const size = intervalLiteral(window.size);
  const known = viewOf(stream).values.get((start ?? end)!.name);
  const value = known && shifted(known, start ? window.size : -window.size);
  const other = start
    ? { ...start, name: WINDOW_END, sql: `${WINDOW_START} + ${size}` }
    : { ...end!, name: WINDOW_START, sql: `${WINDOW_END} - ${size}` };
  return selecting(stream, [...stream.columns, { ...other, value }], scope.database);
}
