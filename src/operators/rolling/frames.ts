import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { fixedColumn, flagsOf, validityOf } from '../../core/batch/layout.js';
import { doubleColumn, int64Column, toDoubles } from '../../core/batch/numbers.js';
import { TIME } from '../../core/micro-batch.js';
import { isHugeint, typeName } from '../../core/batch/types.js';
import { sqlType } from '../../sql/quote.js';
import { type AggregateCall, callSql, exactCall } from '../aggregate/functions.js';

/** A function over the rows from `from` to `to` before the current one: in microseconds, or in rows. */
export interface RollingCall {
  call: AggregateCall;
  frame: { unit: 'range' | 'rows'; from: number; to: number };
  result: Field;
  /** Set if the frame has no start. It then keeps totals and no rows. */
  totals?: RunningTotals;
}

/** The totals that stand for all of a key's earlier rows. */
export interface RunningTotals {
  fields: readonly Field[];
  /** For each: the aggregate over new rows, and how it combines with the total so far. */
  parts: readonly { sql: string; combine: 'add' | 'least' | 'greatest' }[];
  /** Whether the result is the first total over the second. Otherwise it is the only one. */
  isMean?: boolean;
}

/** The rows that one evaluation sees: the stored ones, and from `firstNew` on the new ones. */
export interface FrameRows {
  rows: RecordBatch;
  times: Float64Array;
  firstNew: number;
  /** A run is consecutive rows of one key with no expiry between them. For each row: the number of its run, and the next row in it, or -1. */
  runs: Int32Array;
  runCount: number;
  next: Int32Array;
  /** Each row's place in its run, from the first time that a ROWS frame needs it. */
  places?: Float64Array;
}

export const RUN = '__run';
export const PLACE = '__place';

/** How a function with no start to its frame keeps its totals, if it can. */
export function totalsOf(call: AggregateCall): Omit<RunningTotals, 'fields'> | undefined {
  const part = (
    name: string,
    combine: RunningTotals['parts'][number]['combine'],
  ): RunningTotals['parts'][number] => ({
    sql: callSql({ ...call, name }),
    combine,
  });
  if (call.distinct) return undefined;
  switch (call.name) {
    case 'row_number':
      return { parts: [part('count_star', 'add')] };
    case 'count':
    case 'count_star':
    case 'sum':
      return { parts: [part(call.name, 'add')] };
    case 'min':
    case 'max':
      return {
        parts: [part(call.name, call.name === 'min' ? 'least' : 'greatest')],
      };
    case 'avg':
    case 'mean':
      return {
        parts: [part('sum', 'add'), part('count', 'add')],
        isMean: true,
      };
    default:
      return undefined;
  }
}

/** A query over a history that gives, for each new row, the result of each call and then all the totals. */
export function framesSql(calls: readonly RollingCall[], table: string): string {
  // With RANGE ... 0 PRECEDING, DuckDB 1.5 sometimes leaves out rows that tie with the current one.
  const over = ({ frame: { unit, from, to } }: RollingCall): string =>
    `OVER (PARTITION BY ${RUN} ORDER BY ${unit === 'range' ? TIME : PLACE} ${unit} BETWEEN ${from === Infinity ? 'UNBOUNDED' : from} PRECEDING AND ${to === 0 ? 'CURRENT ROW' : `${to} PRECEDING`})`;
  const totals: string[] = [];
  const results = calls.map((rolling) => {
    if (!rolling.totals) return `${callSql(exactCall(rolling.call))} ${over(rolling)}`;
    const { fields, parts, isMean } = rolling.totals;
    // A stored row holds the totals up to itself, and a new row holds nulls there.
    const running = parts.map(({ sql, combine }, at) => {
      const earlier = `arg_max(${fields[at].name}, ${PLACE}) FILTER (WHERE ${PLACE} < 0) OVER (PARTITION BY ${RUN})`;
      const fresh = `${sql.includes(' FILTER (') ? sql.replace(/\)$/, ` AND ${PLACE} >= 0)`) : `${sql} FILTER (WHERE ${PLACE} >= 0)`} ${over(rolling)}`;
      const combined =
        combine === 'add'
          ? `coalesce(${earlier} + ${fresh}, ${earlier}, ${fresh})`
          : `${combine}(${earlier}, ${fresh})`;
      return `CAST(${combined} AS ${sqlType(fields[at].type)})`;
    });
    totals.push(...running.map((sql, at) => `${sql} AS ${fields[at].name}_now`));
    return isMean ? `CAST(${running[0]} AS DOUBLE) / nullif(${running[1]}, 0)` : running[0];
  });
  const items = results.map(
    (sql, at) => `CAST(${sql} AS ${sqlType(calls[at].result.type)}) AS ${calls[at].result.name}`,
  );
  return `SELECT * FROM (SELECT ${[PLACE, ...items, ...totals]} FROM ${table}) WHERE ${PLACE} >= 0 ORDER BY ${PLACE}`;
}

/** Whether `slide` can do this call: a count, or a sum or mean of small integers, which a double adds exactly. */
export function canSlide({ call, totals, frame }: RollingCall): boolean {
  const isSmall = call.type !== undefined && /^(tinyint|smallint|int)$/.test(typeName(call.type));
  const isCount = call.name === 'count_star' || (call.name === 'count' && call.type !== undefined);
  return (
    !totals &&
    !call.distinct &&
    frame.from < Infinity &&
    (isCount || (isSmall && /^(sum|avg|mean)$/.test(call.name)))
  );
}

/** What DuckDB would give for such a call, by adding each row as it enters the frame and subtracting it as it leaves. */
export function slide({ call, frame, result }: RollingCall, history: FrameRows): Data {
  const { rows, firstNew } = history;
  // NaN stands for a row that does not count.
  const argument = call.columns.length > 0 ? column(rows, call.columns[0]) : undefined;
  const isCount = call.name.startsWith('count');
  let amounts = isCount ? new Float64Array(rows.numRows) : toDoubles(argument!);
  const filter = call.filter === undefined ? undefined : column(rows, call.filter);
  for (const mask of [
    isCount && argument && validityOf(argument),
    filter && flagsOf(filter),
    filter && validityOf(filter),
  ]) {
    if (mask) amounts = amounts.map((amount, row) => (mask[row] ? amount : NaN));
  }
  const sums = new Float64Array(rows.numRows - firstNew);
  const counts = new Float64Array(sums.length);
  slideFrames(frame, history, amounts, sums, counts);
  if (isCount) return int64Column(counts);

  const valid = new Uint8Array(counts.length);
  for (let row = 0; row < counts.length; row++) valid[row] = counts[row] > 0 ? 1 : 0;
  if (isHugeint(result.type)) {
    const halves = BigInt64Array.from(
      { length: 2 * sums.length },
      (_, at) => BigInt(sums[at >> 1]) >> (at & 1 ? 64n : 0n),
    );
    return fixedColumn(result.type, halves, valid);
  }
  for (let row = 0; row < sums.length; row++) sums[row] /= counts[row];
  return doubleColumn(sums, valid);
}

const UNSEEN = -2;

/** It goes through the rows in their own order, and keeps a frame for each run, so that it reads memory in order. */
function slideFrames(
  { unit, from, to }: RollingCall['frame'],
  history: FrameRows,
  amounts: Float64Array,
  sums: Float64Array,
  counts: Float64Array,
): void {
  const { times, firstNew, runs, runCount, next } = history;
  const places = unit === 'range' ? times : (history.places ??= placesInRuns(next));
  const ends = new Int32Array(2 * runCount).fill(UNSEEN);
  const totals = new Float64Array(2 * runCount);
  for (let row = 0; row < runs.length; row++) {
    const slot = 2 * runs[row];
    let head = ends[slot] === UNSEEN ? row : ends[slot];
    let tail = ends[slot] === UNSEEN ? row : ends[slot + 1];
    let sum = totals[slot];
    let count = totals[slot + 1];
    for (; head >= 0 && places[head] <= places[row] - to; head = next[head]) {
      if (Number.isNaN(amounts[head])) continue;
      sum += amounts[head];
      count++;
    }
    for (; tail !== head && places[tail] < places[row] - from; tail = next[tail]) {
      if (Number.isNaN(amounts[tail])) continue;
      sum -= amounts[tail];
      count--;
    }
    ends[slot] = head;
    ends[slot + 1] = tail;
    totals[slot] = sum;
    totals[slot + 1] = count;
    if (row < firstNew) continue;
    sums[row - firstNew] = sum;
    counts[row - firstNew] = count;
  }
}

function placesInRuns(next: Int32Array): Float64Array {
  const places = new Float64Array(next.length);
  for (let row = 0; row < next.length; row++) if (next[row] >= 0) places[next[row]] = places[row] + 1;
  return places;
}
