import { DAY } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf } from '../core/names.js';
import { field } from '../core/batch/types.js';
import { type AggregateCall, callSql } from '../operators/aggregate/functions.js';
import { type RollingCall, totalsOf } from '../operators/rolling/frames.js';
import { ROLLING_LETTERS } from '../operators/rolling/rolling.js';
import { inlineAliases } from '../sql/dialect/grouping.js';
import { quoteName } from '../sql/quote.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, Select } from '../sql/dialect/syntax.js';
import { WINDOW_END } from '../sql/dialect/windows.js';
import { callMeaning, Inputs } from './aggregate-input.js';
import { boundsLike, delayed, longestOf, withBothBounds } from './bounds.js';
import { columnOf, type From, fromStream, over } from './from.js';
import { cut, fieldsOfColumns, lastStep, notEventTime, requireOrderable, selecting } from './fusing.js';
import {
  meaningsOf,
  type Node,
  type Stream,
  streamAt,
  type StreamColumn,
  stateLayout,
  typesOf,
  type WindowBound,
} from './graph.js';
import { itemNames, project } from './projection.js';
import { planRankingFunction, rankingOf } from './ranking.js';
import type { Scope } from './scope.js';

const isOver = (part: Expression): boolean => part.class === 'WINDOW';

/** Plans the functions with OVER. Those within a time window run when it closes, those ordered by event time roll, and any other ranking updates. */
export async function planOver(
  given: Select,
  from: From,
  scope: Scope,
): Promise<{ query: Select; from: From }> {
  if (from.joins)
    throw new FreshetError('OVER cannot share a SELECT with a join to a table; do the join in a subquery');
  const isColumn = (name: string): boolean => findNamed(from.stream.columns, name) !== undefined;
  const names = await itemNames(given.select_list, scope);
  const list = given.select_list.map((item, at) =>
    syntax.aliased(inlineAliases(item, given.select_list.slice(0, at), isColumn), names[at]),
  );
  const [where, qualify] = inlineAliases([given.where_clause, given.qualify], list, isColumn);
  const query = { ...given, select_list: list, where_clause: where, qualify };

  const functions = syntax.findExpressions([list, qualify], isOver);
  const ranking = rankingOf(functions);
  const isOrderable = from.stream.timed && !from.stream.updating;
  if (ranking && !isOrderable) return planRankingFunction(query, from, ranking, scope);
  requireOrderable(from.stream, 'OVER, other than one ranking function,');
  const bounds = functions.map(({ partitions }) =>
    partitions!.map((key) => columnOf(key, from)?.bound).find(Boolean),
  );
  if (
    bounds.every(
      (bound) => bound && boundsLike(bound, from.stream)[0] === boundsLike(bounds[0], from.stream)[0],
    )
  )
    return planWholeWindows(query, from, bounds[0]!, scope);
  const [{ type, expression } = { type: 'DESCENDING', expression: undefined }, tieBreak] =
    ranking?.orders ?? [];
  const isByTime = type !== 'DESCENDING' && !tieBreak && columnOf(expression!, from)?.lag !== undefined;
  if (ranking && !(isByTime && ranking.ranking === 'row_number'))
    return planRankingFunction(query, from, ranking, scope);
  return planRolling(
    query,
    from,
    [...new Map(functions.map((call) => [syntax.canonical(call), call])).values()],
    scope,
  );
}

async function planWholeWindows(
  query: Select,
  from: From,
  bound: WindowBound,
  scope: Scope,
): Promise<{ query: Select; from: From }> {
  const { database, planning } = scope;
  const { lag } = bound.time;
  if (lag === undefined) throw notEventTime(from.stream, 'a window whose rows are ranked');
  const filtered = await project(from, [await scope.parser.expression('*')], query.where_clause, scope);
  const own = filtered.columns.map((column) => ({
    ...column,
    name: `.${column.name}`,
    sql: quoteName(column.name),
  }));
  const sides = new Map(
    boundsLike(bound, filtered).map((column) => [
      column.bound!.side,
      { ...column, name: `window_${column.bound!.side}`, sql: quoteName(column.name) },
    ]),
  );
  const stream = await cut(
    withBothBounds(selecting(filtered, [...own, ...sides.values()], database), bound.window, scope),
    planning.owner,
    database,
  );

  const name = planning.stateName('ranking');
  const fields = fieldsOfColumns(stream.columns);
  const node: Node = {
    about: 'hold rows until their window closes',
    inputs: [stream.node],
    fields,
    state: {
      name,
      about: 'the rows of open windows',
      fingerprint: fingerprint('ranking', stream.meaning, bound.window),
      layout: fingerprint('ranking', bound.window),
      meanings: meaningsOf(stream),
    },
    distribution: { keys: [[WINDOW_END]] },
    operator: { kind: 'wholeWindows', lag },
  };
  // Rows now have the time of their window's end, which is no change for those of an aggregate.
  const isAggregated = boundsLike(bound, filtered)[0].lag !== undefined;
  const columns = delayed(filtered.columns, isAggregated ? 0 : longestOf(bound.window)).map((column) => ({
    ...column,
    sql: quoteName(`.${column.name}`),
  }));
  const result = fromStream(selecting(streamAt(node, stream.columns, stream), columns, database), from.alias);
  return { from: result, query: { ...query, from_table: result.ref, where_clause: null } };
}

async function planRolling(
  query: Select,
  from: From,
  functions: readonly Expression[],
  scope: Scope,
): Promise<{ query: Select; from: From }> {
  const { database, planning } = scope;
  const times = functions.map(({ orders }) =>
    orders!.length === 1 && orders![0].type !== 'DESCENDING'
      ? columnOf(orders![0].expression, from)
      : undefined,
  );
  const [time] = times;
  if (time?.lag === undefined || times.some((other) => other?.meaning !== time.meaning)) {
    const { message } = notEventTime(from.stream, 'its ORDER BY, rising and with no other key,');
    throw new FreshetError(`OVER needs a window among its PARTITION BY keys, or else ${message}`);
  }
  const inputs = new Inputs(scope);
  const described = [];
  for (const call of functions) {
    const extra =
      call.type === 'WINDOW_LAG'
        ? [call.offset_expr ?? (await scope.parser.expression('1')), call.default_expr ?? []].flat()
        : [];
    const own = await inputs.call({ ...call, children: [...call.children!, ...extra] });
    described.push({
      call: own.name === 'count' && own.args.length === 0 ? { ...own, name: 'count_star' } : own,
      keys: call.partitions!.map((key) => inputs.column(key)),
      frame: await frameOf(call, scope),
    });
  }
  const projected = await inputs.project(from, query.where_clause, [await scope.parser.expression('*')]);
  const stream = await cut(projected, planning.owner, database, {
    time: findNamed(projected.columns, time.name),
  });

  const partitionings = new Map<string, { keys: string[]; calls: RollingCall[] }>();
  const results: StreamColumn[] = [];
  for (const { call, keys, frame } of described) {
    const rolled = await typed(
      { ...call, type: findNamed(stream.columns, call.args[0] ?? '')?.type },
      frame,
      `__rolled${results.length}`,
      stream,
      scope,
    );
    (
      partitionings.get(String(keys)) ??
      partitionings.set(String(keys), { keys, calls: [] }).get(String(keys))!
    ).calls.push(rolled);
    results.push({
      name: rolled.result.name,
      type: rolled.result.type,
      meaning: callMeaning(`${callSql(call)} ${keys} ${Object.values(frame)} ${stream.meaning}`, stream),
    });
  }
  if (partitionings.size > ROLLING_LETTERS.length)
    throw new FreshetError(
      `one SELECT can have ${ROLLING_LETTERS.length} different PARTITION BY lists; move some into a subquery`,
    );

  const name = planning.stateName('rolling');
  const fields = fieldsOfColumns(stream.columns);
  const made = [...partitionings.values()].flatMap(({ calls }) => calls.map(({ result }) => result));
  const [first, ...others] = [...partitionings.values()].map(({ keys }) => keys);
  const types = typesOf(stream.columns.slice(from.stream.columns.length));
  const node: Node = {
    about: `rolling ${[...new Set(described.map(({ call }) => call.name))].join(', ')}`,
    inputs: [stream.node],
    fields: [...fields, ...made],
    state: {
      name,
      about: "each key's recent rows",
      fingerprint: fingerprint(
        'rolling',
        results.map(({ meaning }) => meaning),
        types,
        stream.ttl,
      ),
      ...stateLayout(
        stream.columns.slice(from.stream.columns.length),
        'rolling',
        described.map(({ call, keys, frame }) => [callSql(call), keys, Object.values(frame).join()]),

        stream.ttl,
      ),
      meanings: meaningsOf(stream),
    },
    distribution: { keys: [first.filter((key) => others.every((keys) => keys.includes(key)))] },
    operator: {
      kind: 'rolling',
      fields,
      partitionings: [...partitionings.values()],
      ttl: stream.ttl ?? Infinity,
    },
  };
  const result = fromStream(streamAt(node, [...stream.columns, ...results], stream), from.alias);

  const ours = namesOf(result.stream.columns.slice(from.stream.columns.length));
  const finish = <T>(tree: T): T =>
    syntax.replaceExpressions(tree, (part) => {
      if (part.class === 'STAR')
        return {
          ...part,
          exclude_list: [...part.exclude_list!, ...ours],
          replace_list: finish(part.replace_list),
        };
      return isOver(part)
        ? syntax.columnRef(
            results[functions.findIndex((call) => syntax.canonical(call) === syntax.canonical(part))].name,
          )
        : undefined;
    });
  return {
    from: result,
    query: {
      ...over(result, finish(query.select_list), finish(query.qualify)),
      modifiers: finish(query.modifiers),
    },
  };
}

async function frameOf(call: Expression, { parser }: Scope): Promise<RollingCall['frame']> {
  const refusal = (why: string): FreshetError =>
    new FreshetError(`${call.function_name} OVER cannot be streamed: ${why}`);
  if (call.ignore_nulls || call.exclude_clause !== 'NO_OTHER')
    throw refusal(
      'IGNORE NULLS and EXCLUDE are not supported; use an aggregate, such as arg_max(value, time) for the last value that is not null',
    );
  if (call.type === 'WINDOW_ROW_NUMBER') return { unit: 'rows', from: Infinity, to: 0 };
  if (call.type === 'WINDOW_LAG') {
    const offset = call.offset_expr ? await parser.evaluate<number>(call.offset_expr, 'BIGINT') : 1;
    if (offset >= 0) return { unit: 'rows', from: offset, to: 0 };
  }
  const looksAhead = /FOLLOWING|LEAD|LAG/.test(`${call.type} ${call.start} ${call.end}`);
  if (
    looksAhead ||
    !/^WINDOW_(AGGREGATE|(FIRST|LAST|NTH)_VALUE)$/.test(call.type) ||
    /GROUPS/.test(`${call.start}${call.end}`)
  ) {
    throw refusal(
      'it needs rows that have not come yet, or all that ever came; use lag or a frame of PRECEDING rows, or put a window in its PARTITION BY',
    );
  }
  const unit = call.end!.endsWith('RANGE') ? 'range' : 'rows';
  const distance = async (expression: Expression | null | undefined): Promise<number> => {
    if (!expression || unit === 'rows') return expression ? parser.evaluate<number>(expression, 'BIGINT') : 0;
    const { months, days, micros } = await parser.evaluate<Record<string, number>>(expression, 'INTERVAL');
    if (months !== 0) throw refusal('months vary in length; give the range in days');
    return days * DAY + micros;
  };
  const from = call.start === 'UNBOUNDED_PRECEDING' ? Infinity : await distance(call.start_expr);
  const to = await distance(call.end_expr);
  if (from < 0 || to < 0)
    throw refusal('a negative distance reaches rows that have not come yet; give one from 0 up');
  return { unit, from, to };
}

/** Asks DuckDB for the types of a call's result and of its totals. */
async function typed(
  call: AggregateCall,
  frame: RollingCall['frame'],
  name: string,
  stream: Stream,
  scope: Scope,
): Promise<RollingCall> {
  const totals = frame.from === Infinity && frame.to === 0 ? totalsOf(call) : undefined;
  if (frame.from === Infinity && !totals) {
    throw new FreshetError(
      `${call.name} OVER all earlier rows would have to keep them all; give the frame a start, like RANGE BETWEEN INTERVAL 1 DAY PRECEDING AND CURRENT ROW`,
    );
  }
  const calls = [callSql(call), ...(totals?.parts.map(({ sql }) => sql) ?? [])];
  const [result, ...parts] = await scope.describe(
    `SELECT ${calls.map((sql) => `${sql} OVER ()`)} FROM ${lastStep(stream)}`,
    stream,
  );
  return {
    call,
    frame,
    result: field(name, result.type),
    totals: totals && { ...totals, fields: parts.map(({ type }, at) => field(`${name}_total${at}`, type)) },
  };
}
