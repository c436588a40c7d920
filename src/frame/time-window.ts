import * as z from 'zod';
import { type Duration, parseDuration } from '../core/duration.js';
import { checkOptions, timezoneOption } from '../core/options.js';
import { intervalLiteral, literal } from '../sql/quote.js';
import { type Column, type ColumnLike, expr, toColumn } from './column.js';

export interface TimeWindowOptions {
  /** Aligns the windows to this zone's clock and calendar, and not to the Unix epoch. */
  timezone?: string;
  /** In a stream, updates each window as its rows come, and does not wait for it to close. */
  early?: boolean;
  /** Starts the windows this long after the Unix epoch, which was a Thursday: with `'4 days'`, weeks start on Monday. */
  offset?: Duration;
}

const optionsShape = z.strictObject({
  timezone: timezoneOption.optional(),
  early: z.boolean().optional(),
  offset: z.string().optional(),
});

/** A key for `groupBy` that adds the columns `window_start` and `window_end`. */
export class TimeWindow {
  /** @internal */
  constructor(
    private readonly name: string,
    private readonly args: readonly string[],
  ) {}

  /** @internal */
  from(table: string): string {
    return `${this.name}(${table}, ${this.args.join(', ')})`;
  }
}

function timeWindow(
  name: string,
  time: ColumnLike,
  spans: readonly Duration[],
  options: TimeWindowOptions,
): TimeWindow {
  const interval = (span: Duration): string =>
    /^\s*\d+\s*(month|year)s?\s*$/i.test(span)
      ? `CAST(${literal(span)} AS INTERVAL)`
      : intervalLiteral(parseDuration(span));
  const { offset, ...others } = checkOptions(optionsShape, options, name);
  const named = Object.entries(others).filter(([, value]) => value !== undefined);
  return new TimeWindow(name, [
    toColumn(time).parts.sql,
    ...[...spans, ...(offset === undefined ? [] : [offset as Duration])].map(interval),
    ...named.map(([key, value]) => `${key} := ${literal(value)}`),
  ]);
}

/** Windows of one size, end to end. The size may also be in months or years. */
export function tumble(time: ColumnLike, size: Duration, options: TimeWindowOptions = {}): TimeWindow {
  return timeWindow('tumble', time, [size], options);
}

/** Windows of one size that start every `slide`, and so overlap. */
export function hop(
  time: ColumnLike,
  slide: Duration,
  size: Duration,
  options: TimeWindowOptions = {},
): TimeWindow {
  return timeWindow('hop', time, [slide, size], options);
}

/** Windows that start together every `size`, and end a `step` apart: the day so far, at the end of each hour. */
export function cumulate(
  time: ColumnLike,
  step: Duration,
  size: Duration,
  options: TimeWindowOptions = {},
): TimeWindow {
  return timeWindow('cumulate', time, [step, size], options);
}

/** As the time of a window: the wall clock when a row is processed. Such windows differ from run to run. */
export function proctime(): Column {
  return expr('proctime()');
}

/** Runs of rows that share the other keys, each less than `gap` after the one before. */
export function sessionWindow(
  time: ColumnLike,
  gap: Duration,
  options: Pick<TimeWindowOptions, 'early'> = {},
): TimeWindow {
  return timeWindow('session', time, [gap], options);
}
