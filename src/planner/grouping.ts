import { formatDuration } from '../core/duration.js';
import { fingerprint } from '../core/json.js';
import { inputsOf } from '../core/kernel-plan.js';
import { TIME } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { field, TIMESTAMP } from '../core/batch/types.js';
import type { FinalPhase } from '../operators/aggregate/aggregate.js';
import { callSql, needsOrder } from '../operators/aggregate/functions.js';
import { type Aggregate, LACKS, partialFields } from '../operators/aggregate/partials.js';
import { JUDGE, type ReduceSetup } from '../operators/aggregate/reduce.js';
import type { SessionMode } from '../operators/aggregate/session.js';
import { quoteName, quoteText, sqlType } from '../sql/quote.js';
import { ROW, RowwiseQuery } from '../sql/duckdb/rowwise-query.js';
import { describeWindow, WINDOW_END, WINDOW_START } from '../sql/dialect/windows.js';
import type { PlannedAggregate } from './aggregate-input.js';
import { boundColumns, withBothBounds } from './bounds.js';
import type { From } from './from.js';
import {
  fieldsOfColumns,
  fuse,
  lastStep,
  notEventTime,
  prefiltered,
  requireOrderable,
  selecting,
} from './fusing.js';
import {
  type Node,
  type StateSpec,
  type Stream,
  streamAt,
  type StreamColumn,
  stateLayout,
  typesOf,
  type WindowBound,
} from './graph.js';
import { finishingValue, reducingStep } from './kernel-aggregate.js';
import type { Scope } from './scope.js';

/** The column that holds the time by which sessions are cut. */
export const SESSION_TIME = '__session_time';

/** An aggregate whose keys and arguments have been computed. */
export interface Grouped extends Pick<From, 'session'> {
  stream: Stream;
  keys: readonly StreamColumn[];
  aggregates: readonly PlannedAggregate[];
  /** Set if it groups by a window. */
  bound?: WindowBound;
  fingerprint: string;
  /** What the user calls each aggregate. Any after these are ours. */
  partNames: readonly string[];
}

/** The keys, the bounds of the window if there is one, and the result of each aggregate. */
export function planGrouping(grouped: Grouped, scope: Scope): Promise<Stream> {
  const { bound, session, stream } = grouped;
  const { ttl } = stream;
  if (bound) return planWindows(grouped, bound, scope);
  if (session) return planSessions(grouped, session, session.early ? 'early' : 'final', scope);
  if (ttl === undefined) return planRunning(grouped, scope);
  requireOrderable(stream, 'a ttl');
  return planSessions(grouped, { gap: ttl }, 'latest', scope);
}

/** How one kind of aggregate differs from the others. */
interface Kind {
  state: StateSpec;
  /** What rows are grouped by, beside the keys, and the order in which the final phase wants the groups. */
  bounds: readonly string[];
  order: readonly string[];
  /** A row is late if this time lies behind its judge. Without it, no row is. */
  late?: { time: string; by: ReduceSetup['lateBy'] };
  /** Set for sessions: the time that they go by, in microseconds, and their gap. */
  session?: { micros: string; gap: number };
  lag: number;
  holds: boolean;
  updating: boolean;
  final: FinalPhase;
}

async function aggregateNode(grouped: Grouped, kind: Kind, { database }: Scope): Promise<Node> {
  const { stream, aggregates } = grouped;
  const { state, late, lag, holds } = kind;
  const keys = fieldsOfColumns(grouped.keys);
  const groups = [...namesOf(keys), ...kind.bounds];
  const partials = aggregates.flatMap(({ split, fields }) =>
    split.reduce.map((sql, at) => `${sql} AS ${fields[at].name}`),
  );
  const isLate = late && `${late.time} ${late.by === 'window' ? '<=' : '<'} ${JUDGE}`;
  const order = kind.order.map((name) => `${name} NULLS FIRST`);
  const results = [...partials, `CAST(NULL AS VARCHAR) AS ${LACKS}`];
  const reducing = (rows: string): string =>
    kind.session
      ? `${sessionParts(rows, namesOf(keys), results, kind.session)} ORDER BY ${order}`
      : `SELECT ${[...groups, ...results]} FROM ${rows}
        ${groups.length > 0 ? `GROUP BY ${groups} ORDER BY ${order}` : 'HAVING count(*) > 0'}`;
  const judging = late && [
    reducing(`(SELECT * FROM ${lastStep(stream)} WHERE NOT (${isLate}))`),
    `SELECT ${ROW}, min(${late.time}) AS time FROM ${lastStep(stream)} WHERE ${isLate} GROUP BY ${ROW} ORDER BY ${ROW}`,
  ];
  const fields = [
    ...keys,
    ...partialFields(aggregates),
    ...kind.bounds.map((bound) => field(bound, TIMESTAMP)),
  ];
  const step = kind.session
    ? undefined
    : reducingStep(stream, grouped.keys, aggregates, kind.bounds.length > 0);
  const sql = fuse(stream, [reducing(lastStep(stream))]);
  const needs = step ? inputsOf(step) : namesOf((await RowwiseQuery.of(sql, database)).needed);
  const { name } = state;
  return {
    about: state.about,
    inputs: [step ? stream.node : prefiltered(stream, name, needs)],
    needs,
    fields,
    state,
    updating: kind.updating,
    operator: {
      ...{ kind: 'aggregate', name, fields, step, sql, lag, holds },
      judgingSql: judging && fuse(stream, judging, true),
      ...{ lateBy: late?.by, bounds: kind.bounds, order: kind.order, keys, final: kind.final },
      aggregates: aggregates.map((aggregate) => asData(aggregate, storedId(aggregate, state))),
    },
    distribution: { keys: [namesOf(keys)] },
  };
}

/** A key's rows in one period as long as the gap are in one session, so no sort is needed. The final phase joins parts that overlap. */
function sessionParts(
  rows: string,
  keys: readonly string[],
  results: readonly string[],
  { micros, gap }: NonNullable<Kind['session']>,
): string {
  const bounds = [
    `make_timestamp(min(${micros})) AS ${WINDOW_START}`,
    `make_timestamp(max(${micros}) + ${gap}) AS ${WINDOW_END}`,
  ];
  const period = `${micros} - (${micros} % ${gap} + ${gap}) % ${gap}`;
  return `SELECT ${[...keys, ...bounds, ...results]} FROM ${rows} WHERE ${micros} IS NOT NULL GROUP BY ${[...keys, period]}`;
}

function asData({ fields, split }: PlannedAggregate, id: string): Aggregate {
  const { keepsRows, quantiles, countsValues, countsNewValues, kernels } = split;
  const names = fields.map(({ name }) => quoteName(name));
  return {
    id,
    fields,
    split: {
      merge: split.merge(names),
      tidy: split.tidy?.(names),
      keepsRows,
      quantiles,
      countsValues,
      countsNewValues,
      kernels,
    },
  };
}

/** `shape` is that of its windows, and `meaning` also has the time that they are cut by. */
function stateOf(
  grouped: Grouped,
  kind: string,
  about: string,
  { shape, meaning }: { shape: unknown; meaning: unknown },
  scope: Scope,
): StateSpec {
  const name = scope.planning.stateName(kind);
  const parts = grouped.partNames.map((part, at) => {
    const { id, call, fields } = grouped.aggregates[at];
    const layout = fingerprint(callSql(call).replace(/__value\d+/g, '?'), typesOf(fields));
    return { name: `${name}/${part}`, fingerprint: id, layout };
  });
  return scope.planning.identify({
    name,
    about,
    parts,
    fingerprint: fingerprint(kind, grouped.fingerprint, meaning),
    ...stateLayout(grouped.keys, kind, shape, grouped.stream.updating),
  });
}

/** What the stored partial results of an aggregate are known by. */
function storedId({ id }: PlannedAggregate, { parts }: StateSpec): string {
  return parts!.find((part) => part.fingerprint === id)?.storedAs ?? id;
}

/** The stream after `node`, with each aggregate finished. In a window, one that missed some of the rows is null. */
function finished(grouped: Grouped, node: Node, bounds: readonly StreamColumn[], scope: Scope): Stream {
  const updating = node.updating!;
  const meaning = node.state!.fingerprint;
  const keys = [
    ...grouped.keys.map(({ name, type, meaning: own }) => ({ name, type, meaning: own })),
    ...bounds,
  ];
  const results = grouped.aggregates.map((aggregate) => {
    const { id, split, fields, result } = aggregate;
    const value = `CAST(${split.finish(namesOf(fields))} AS ${sqlType(result.type)})`;
    const sql =
      bounds.length > 0
        ? `CASE WHEN ${LACKS} IS NULL OR NOT contains(${LACKS}, ${quoteText(storedId(aggregate, node.state!))}) THEN ${value} END`
        : value;
    return {
      name: result.name,
      type: result.type,
      meaning: fingerprint(meaning, id),
      sql,
      value: finishingValue(aggregate, bounds.length > 0),
    };
  });
  const stream = streamAt(node, keys, {
    meaning,
    updating,
    timed: !updating,
    key: keys.map((key) => key.meaning),
  });
  // An aggregate over kept rows is a subquery, which DuckDB runs as a join.
  return {
    ...selecting(stream, [...keys, ...results], scope.database),
    reordered: grouped.aggregates.some(({ split }) => split.keepsRows),
  };
}

async function planWindows(
  given: Grouped,
  { window, early, time }: WindowBound,
  scope: Scope,
): Promise<Stream> {
  if (time.lag === undefined) throw notEventTime(given.stream, 'a window that is aggregated');
  const grouped = { ...given, stream: withBothBounds(given.stream, window, scope) };
  const node = await aggregateNode(
    grouped,
    {
      state: stateOf(
        grouped,
        'window',
        `an aggregate by ${describeWindow(window)}`,
        { shape: [window, early], meaning: [window, time.meaning, early] },
        scope,
      ),
      bounds: [WINDOW_START, WINDOW_END],
      order: [WINDOW_END, ...namesOf(grouped.keys), WINDOW_START],
      late: { time: `epoch_us(${WINDOW_END})`, by: 'window' },
      lag: time.lag,
      holds: true,
      updating: early,
      final: early ? { kind: 'updating', windowed: true } : { kind: 'windows', window },
    },
    scope,
  );
  return finished(grouped, node, boundColumns({ window, early, time }), scope);
}

/** With no `time`, sessions go by their rows' own time. */
async function planSessions(
  grouped: Grouped,
  session: Partial<NonNullable<From['session']>> & { gap: number },
  mode: SessionMode,
  scope: Scope,
): Promise<Stream> {
  const { gap, time } = session;
  const isTtl = mode === 'latest';
  if (!isTtl && time?.lag === undefined) throw notEventTime(grouped.stream, 'a session');
  const micros = time ? `epoch_us(CAST(${SESSION_TIME} AS TIMESTAMP))` : `CAST(${TIME} AS BIGINT)`;
  const about = isTtl
    ? `a running aggregate with a ttl of ${formatDuration(gap)}`
    : `an aggregate by ${describeWindow({ kind: 'session', gap })}`;
  const node = await aggregateNode(
    grouped,
    {
      state: stateOf(
        grouped,
        isTtl ? 'aggregate' : 'session',
        about,
        { shape: [gap, mode], meaning: [gap, mode, time?.meaning] },
        scope,
      ),
      bounds: [WINDOW_START, WINDOW_END],
      order: [...namesOf(grouped.keys), WINDOW_START],
      late: { time: micros, by: 'time' },
      session: { micros, gap },
      lag: time?.lag ?? 0,
      holds: !isTtl,
      updating: mode !== 'final',
      final: { kind: 'sessions', mode },
    },
    scope,
  );
  // A session can start any time before it closes, so only its end is an event time.
  const bounds = [WINDOW_START, WINDOW_END].map((name) => ({
    name,
    type: TIMESTAMP,
    meaning: fingerprint(name, node.state!.fingerprint),
    lag: mode === 'final' && name === WINDOW_END ? -1 : undefined,
  }));
  return finished(grouped, node, isTtl ? [] : bounds, scope);
}

async function planRunning(grouped: Grouped, scope: Scope): Promise<Stream> {
  // Rows that can be taken back have no order of events.
  const isOrdered = !grouped.stream.updating && grouped.aggregates.some(({ call }) => needsOrder(call));
  const rowCount = grouped.stream.updating ? grouped.aggregates.at(-1)!.fields[0].name : undefined;
  const node = await aggregateNode(
    grouped,
    {
      state: stateOf(grouped, 'aggregate', 'a running aggregate', { shape: null, meaning: null }, scope),
      bounds: [],
      order: namesOf(grouped.keys),
      late: isOrdered ? { time: TIME, by: 'time' } : undefined,
      lag: 0,
      holds: false,
      updating: true,
      final: { kind: 'updating', windowed: false, rowCount },
    },
    scope,
  );
  return finished(grouped, node, [], scope);
}
