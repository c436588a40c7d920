import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import type { KernelStep } from '../core/kernel-plan.js';
import { findNamed, namesOf } from '../core/names.js';
import { field, typeName } from '../core/batch/types.js';
import type { JoinSide } from '../operators/join/as-of-join.js';
import { emptyRelation } from '../sql/quote.js';
import { INPUT, ROW, RowwiseQuery } from '../sql/duckdb/rowwise-query.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, TableRef } from '../sql/dialect/syntax.js';
import { delayed, longestOf } from './bounds.js';
import { columnOf, type From, fromStream, meaningOf, requalify } from './from.js';
import { castTo, cut, fieldsOfColumns, selecting } from './fusing.js';
import { meaningsOf, type Node, type Stream, streamAt, type StreamColumn, stateLayout } from './graph.js';
import { type ColumnFinder, type Condition, readCondition, withoutIdleCasts } from './join-condition.js';
import { flatten, JOINED, visible, withMerged } from './join-members.js';
import { columnExpression } from './kernel-view.js';
import { lowerCondition } from './lowering.js';
import type { OperatorSpec } from './operator-spec.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

/** A join of two streams. Its columns have names of ours, and `members` says what the query calls them. */
export async function planStreamJoin(ref: TableRef, left: From, right: From, scope: Scope): Promise<From> {
  const sides = [flatten(left, scope), flatten(right, scope)];
  const [leftMembers, rightMembers] = sides.map(({ members }) => members);
  const shared =
    ref.ref_type === 'NATURAL'
      ? leftMembers.flatMap(({ name, merged }) => (!merged && visible(rightMembers, name!) ? name! : []))
      : ref.using_columns!;
  const equalities = shared.map((name, at): Expression => {
    const [a, b] = sides.map(({ members }) => syntax.columnRef(JOINED, visible(members, name)!.column!));
    return {
      class: 'COMPARISON',
      type:
        ref.ref_type === 'ASOF' && at === shared.length - 1
          ? 'COMPARE_GREATERTHANOREQUALTO'
          : 'COMPARE_EQUAL',
      alias: '',
      left: a,
      right: b,
    };
  });
  const written = syntax.allOf([
    ...equalities,
    ...syntax.conjuncts(
      requalify(ref.condition, { alias: JOINED, members: [...leftMembers, ...rightMembers] }),
    ),
  ]);
  if (scope.readsStream(written)) throw new FreshetError("a join's condition cannot read another stream");
  const find: ColumnFinder = (part) => {
    const names = part.column_names;
    const side = sides.findIndex(
      ({ stream }) => names?.[0] === JOINED && findNamed(stream.columns, names[1]),
    );
    if (side < 0) return undefined;
    const { stream } = sides[side];
    return {
      side,
      column: columnOf(part, { stream, alias: JOINED }) ?? findNamed(stream.columns, names![1])!,
    };
  };
  const condition = await readCondition(
    ref.ref_type === 'ASOF' ? withoutIdleCasts(written, find) : written,
    find,
    scope,
  );
  const meaning = fingerprint(
    ref.join_type,
    ref.ref_type,
    sides.map(({ stream }) => stream.meaning),
    meaningOf(written, {
      alias: JOINED,
      stream: { ...sides[0].stream, columns: sides.flatMap(({ stream }) => stream.columns) },
    }),
  );

  const inputs = await withKeys(
    sides.map(({ stream }) => stream),
    condition,
    scope,
  );
  const joined =
    ref.ref_type === 'ASOF'
      ? planAsOf(ref, inputs, condition, right.stream.ttl, meaning, scope)
      : await planInterval(ref, inputs, condition, find, meaning, scope);
  const keepsRight = !/SEMI|ANTI/.test(ref.join_type!);
  return withMerged(
    joined,
    keepsRight ? shared : [],
    leftMembers,
    keepsRight ? rightMembers : [],
    ref.join_type!,
    scope,
  );
}

interface Input {
  stream: Stream;
  side: JoinSide;
}

/** Computes each side's keys, in the type that both can be compared in, and gives its rows the time that the condition compares. */
async function withKeys(
  streams: readonly Stream[],
  { keys, times }: Condition,
  scope: Scope,
): Promise<Input[]> {
  const { database, planning } = scope;
  const keyed: Stream[] = [];
  for (const [side, stream] of streams.entries()) {
    const added = keys.map((pair, at) => syntax.aliased(pair[side], `__key${at}_${side}`));
    keyed.push(
      await project(fromStream(stream, JOINED), [await scope.parser.expression('*'), ...added], null, scope),
    );
  }
  const keyColumns = keyed.map(({ columns }) => columns.slice(columns.length - keys.length));
  const [a, b] = keyColumns.map((columns) => emptyRelation(fieldsOfColumns(columns)));
  const types = keys.length > 0 ? await planning.dialect.describe(`${a} UNION ALL ${b}`, []) : [];

  const inputs: Input[] = [];
  for (const [side, stream] of keyed.entries()) {
    const cast = keyColumns[side].map((column, at) =>
      castTo(stream, column, field(column.name, types[at].type)),
    );
    const ready = await cut(
      selecting(stream, [...stream.columns.slice(0, streams[side].columns.length), ...cast], database),
      planning.owner,
      database,
      { time: times?.[side] },
    );
    inputs.push({ stream: ready, side: { fields: fieldsOfColumns(ready.columns), keys: namesOf(cast) } });
  }
  return inputs;
}

/** `columns` are those of the joined rows. The keys are dropped. `rules` are what decides how long rows are kept, and which are emitted. */
function joinedStream(
  inputs: readonly Input[],
  columns: readonly StreamColumn[],
  about: string,
  { meaning, rules }: { meaning: string; rules: unknown },
  scope: Scope,
  operator: OperatorSpec,
): Stream {
  const name = scope.planning.stateName('join');
  const stored = inputs.flatMap(({ stream }) =>
    stream.columns.map((column) => [column.name, column.meaning, typeName(column.type)]),
  );
  const node: Node = {
    about,
    inputs: inputs.map(({ stream }) => stream.node),
    fields: fieldsOfColumns(columns),
    state: {
      name,
      about: `the rows kept for ${about}`,
      fingerprint: fingerprint(meaning, stored),
      ...stateLayout(
        inputs.flatMap(({ stream }) => stream.columns),
        operator.kind,
        rules,
        inputs.map(({ side }) => namesOf(side.fields)),
      ),
      meanings: meaningsOf(...inputs.map(({ stream }) => stream)),
    },
    distribution: { keys: inputs.map(({ side }) => side.keys) },
    operator,
  };
  const stream = streamAt(node, columns, { meaning, timed: true, updating: false });
  return selecting(
    stream,
    stream.columns.filter((column) => !inputs.some(({ side }) => side.keys.includes(column.name))),
    scope.database,
  );
}

function timeless(columns: readonly StreamColumn[]): StreamColumn[] {
  return columns.map((column) => ({ ...column, lag: undefined, bound: undefined }));
}

function planAsOf(
  ref: TableRef,
  inputs: readonly Input[],
  { lower, upper, rest, times }: Condition,
  ttl: number | undefined,
  meaning: string,
  scope: Scope,
): Stream {
  if (
    lower > -Infinity ||
    (upper !== 0 && upper !== -1) ||
    rest.length > 0 ||
    !/INNER|LEFT/.test(ref.join_type!)
  ) {
    throw new FreshetError(
      'an as-of join of streams is inner or left, on equal keys and on the left event time being at or after the right one',
    );
  }
  const setup = {
    sides: [inputs[0].side, inputs[1].side] as const,
    rightTime: times![1].name,
    strict: upper === -1,
    keepUnmatched: ref.join_type === 'LEFT',
    ttl: ttl ?? Infinity,
  };
  const columns = [...inputs[0].stream.columns, ...timeless(inputs[1].stream.columns)];
  return joinedStream(
    inputs,
    columns,
    'an as-of join',
    { meaning: fingerprint(meaning, ttl), rules: [ttl, setup.rightTime] },
    scope,
    {
      kind: 'asOfJoin',
      ...setup,
    },
  );
}

async function planInterval(
  ref: TableRef,
  inputs: readonly Input[],
  condition: Condition,
  find: ColumnFinder,
  meaning: string,
  scope: Scope,
): Promise<Stream> {
  const span = condition.times ? Infinity : windowSpan(condition, find);
  const [lower, upper] = [Math.max(condition.lower, -span), Math.min(condition.upper, span)];
  if (!Number.isFinite(lower) || !Number.isFinite(upper)) {
    throw new FreshetError(
      'a join of two streams would keep every row for ever; bound their event times in ON, like b.time BETWEEN a.time AND a.time + INTERVAL 1 HOUR, or join on window_start, or make one of them a table',
    );
  }
  const type = ref.join_type!;
  const unmatched = [/LEFT|FULL|OUTER|ANTI/.test(type), /RIGHT|FULL|OUTER/.test(type)] as const;
  const fields = inputs.flatMap(({ side }) => side.fields);
  const rest = syntax.allOf(condition.rest);
  const test =
    rest && (await scope.sqlOf(syntax.select([syntax.columnRef(ROW)], syntax.tableRef(INPUT, JOINED), rest)));
  const residual = test ? { input: fields, steps: [], queries: [test] } : undefined;
  // A condition that DuckDB refuses must stop the start.
  if (residual) await RowwiseQuery.of(residual, scope.database);
  const where = condition.rest.map((part) =>
    lowerCondition(part, ({ column_names: names = [] }) => {
      const own = names.length === 2 && names[0] === JOINED ? findNamed(fields, names[1]) : undefined;
      return own && columnExpression(own);
    }),
  );
  const residualStep: KernelStep | undefined =
    residual && where.every((part) => part !== undefined) ? { where, columns: [] } : undefined;
  const setup = {
    sides: [inputs[0].side, inputs[1].side] as const,
    lower,
    upper,
    unmatched,
    residual,
    residualStep,
    matches: type === 'ANTI' ? 'none' : type === 'SEMI' ? 'first' : 'all',
  } as const;
  // A pair has the time of its later row. A side that can be all nulls has no event time.
  const columns = inputs.flatMap(({ stream }, side) =>
    unmatched[1 - side]
      ? timeless(stream.columns)
      : delayed(stream.columns, Math.max(0, side === 0 ? upper : -lower)),
  );
  return joinedStream(inputs, columns, 'an interval join', { meaning, rules: [type, lower, upper] }, scope, {
    kind: 'intervalJoin',
    ...setup,
  });
}

/** How far apart in time two rows can be if the condition puts them in the same window. */
function windowSpan({ keys }: Condition, find: ColumnFinder): number {
  const spans = keys.map((pair) => {
    const columns = pair.map((key) => find(key)?.column);
    const [a, b] = columns.map((column) => column?.bound);
    if (a?.time.lag === undefined || b?.time.lag === undefined) return Infinity;
    // The rows of two aggregates by one window have the very same time.
    const isExact =
      a.time.lag === 0 &&
      b.time.lag === 0 &&
      columns.every((column) => column!.lag !== undefined) &&
      fingerprint(a.side, a.window) === fingerprint(b.side, b.window);
    return isExact
      ? 0
      : longestOf(a.window) +
          (a.side === b.side && a.window.size === b.window.size ? 0 : longestOf(b.window)) +
          Math.max(0, a.time.lag, b.time.lag);
  });
  return Math.min(Infinity, ...spans);
}
