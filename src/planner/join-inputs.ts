// What all joins of two streams share: their keys, their residual condition, and their node.
import type { Field } from 'apache-arrow';
import { field, typeName } from '../core/batch/types.js';
import { fingerprint } from '../core/json.js';
import { findNamed, namesOf } from '../core/names.js';
import type { JoinSide } from '../operators/join/as-of-join.js';
import type { Residual } from '../operators/join/residual.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { INPUT, ROW, RowwiseQuery } from '../sql/duckdb/rowwise-query.js';
import { emptyRelation } from '../sql/quote.js';
import { fromStream } from './from.js';
import { castTo, cut, fieldsOfColumns, selecting } from './fusing.js';
import { meaningsOf, type Node, stateLayout, type Stream, streamAt, type StreamColumn } from './graph.js';
import type { Condition } from './join-condition.js';
import { JOINED } from './join-members.js';
import { columnExpression } from './kernel-view.js';
import { lowerCondition } from './lowering.js';
import type { OperatorSpec } from './operator-spec.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

export interface Input {
  stream: Stream;
  side: JoinSide;
}

/** Computes each side's keys, in the type that both can be compared in, and gives its rows the time that the condition compares. */
export async function withKeys(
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
export function joinedStream(
  inputs: readonly Input[],
  columns: readonly StreamColumn[],
  about: string,
  { rules, ...traits }: { rules: unknown } & Parameters<typeof streamAt>[2],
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
      fingerprint: fingerprint(traits.meaning, stored),
      ...stateLayout(
        inputs.flatMap(({ stream }) => stream.columns),
        operator.kind,
        rules,
        inputs.map(({ side }) => namesOf(side.fields)),
      ),
      meanings: traits.timed ? meaningsOf(...inputs.map(({ stream }) => stream)) : undefined,
    },
    ...(!traits.timed && { updating: traits.updating, grows: 'both of its inputs' }),
    distribution: { keys: inputs.map(({ side }) => side.keys) },
    operator,
  };
  const stream = streamAt(node, columns, traits);
  return selecting(
    stream,
    stream.columns.filter(({ name }) => !/^__key\d+_[01]$/.test(name)),
    scope.database,
  );
}

/** The test of the conditions that are left, over a pair of rows. */
export async function residualOf(
  conditions: readonly Expression[],
  inputs: readonly Input[],
  scope: Scope,
): Promise<Residual | undefined> {
  if (conditions.length === 0) return undefined;
  const fields: Field[] = inputs.flatMap(({ side }) => side.fields);
  const test = syntax.select(
    [syntax.columnRef(ROW)],
    syntax.tableRef(INPUT, JOINED),
    syntax.allOf(conditions),
  );
  const sql = { input: fields, steps: [], queries: [await scope.sqlOf(test)] };
  // A condition that DuckDB refuses must stop the start.
  await RowwiseQuery.of(sql, scope.database);
  const where = conditions.map((part) =>
    lowerCondition(part, ({ column_names: names = [] }) => {
      const own = names.length === 2 && names[0] === JOINED ? findNamed(fields, names[1]) : undefined;
      return own && columnExpression(own);
    }),
  );
  return { sql, step: where.every((part) => part !== undefined) ? { where, columns: [] } : undefined };
}
