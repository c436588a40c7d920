import type { Field } from 'apache-arrow';
import { TIME } from '../../core/micro-batch.js';
import { sqlType } from '../../sql/quote.js';
import { type AggregateCall, callSql, exactCall } from '../aggregate/functions.js';

/** The rows from `from` to `to` before the current one: in microseconds, or in rows. */
export interface Frame {
  unit: 'range' | 'rows';
  from: number;
  to: number;
}

/** A function over a frame. */
export interface RollingCall {
  call: AggregateCall;
  frame: Frame;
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
