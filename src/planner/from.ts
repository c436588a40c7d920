import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import type { KernelExpression } from '../core/kernel-plan.js';
import { findNamed, sameName } from '../core/names.js';
import { TIMESTAMP } from '../core/batch/types.js';
import { PROCESSING_TIME } from '../operators/processing-time.js';
import { quoteName, quoteNames } from '../sql/quote.js';
import { uncorrected } from '../sql/dialect/corrections.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, Select, TableRef } from '../sql/dialect/syntax.js';
import { isTableCall, readWrapperCall } from '../sql/dialect/table-calls.js';
import * as windows from '../sql/dialect/windows.js';
import { timeless } from './bounds.js';
import { planChangelog } from './changes.js';
import { cut, fieldsOfColumns, lastStep, requireOrderable, selecting, withStep } from './fusing.js';
import { type Node, type Stream, streamAt, type StreamColumn } from './graph.js';
import { viewOf, windowedView } from './kernel-view.js';
import { lower } from './lowering.js';
import type { Scope } from './scope.js';

/** A column as a query knows it. With no `column`, it stands for all those of a table. */
export interface Member {
  readonly table: string;
  readonly name?: string;
  readonly column?: string;
  /** Set on a column that USING has merged into another. Only its table's name reaches it. */
  readonly merged?: boolean;
}

/** A FROM clause that reads one stream, and perhaps joins tables to it. */
export interface From {
  readonly stream: Stream;
  /** The clause, with the stream's last step in the place of the stream. */
  readonly ref: TableRef;
  /** What the query calls the stream. */
  readonly alias: string;
  /** A digest of the joins, if there are any. */
  readonly joins?: string;
  /** After a join of streams: what the query calls each column of the joined stream, and the tables joined to that. */
  readonly members?: readonly Member[];
  /** From `session(...)`, for the aggregate that must follow. */
  readonly session?: { gap: number; time: StreamColumn | undefined; early: boolean };
}

export function fromStream(stream: Stream, alias = 'rows'): From {
  return { stream, alias, ref: syntax.tableRef(lastStep(stream), alias) };
}

/** The stream's column that an expression is, if it is nothing more. */
export function columnOf(
  expression: Expression,
  { stream, alias }: Pick<From, 'stream' | 'alias'>,
): StreamColumn | undefined {
  const names = expression.column_names;
  const isOwn = names?.length === 1 || (names?.length === 2 && sameName(names[0], alias));
  if (isOwn || !names) return names && findNamed(stream.columns, names.at(-1)!);
  // A nested event time stands for its copy, while the struct is the one that it was copied from.
  const path = sameName(names[0], alias) ? names.slice(1) : names;
  const copy = findNamed(stream.columns, path.join('.'));
  return copy?.nestedIn && copy.nestedIn === findNamed(stream.columns, path[0])?.meaning ? copy : undefined;
}

/** Gives the value of a column that the query names, as calls of kernels, if they can compute it. */
export function valuesIn(from: From): (reference: Expression) => KernelExpression | undefined {
  const { values } = viewOf(from.stream);
  return (reference) => {
    const column = columnOf(reference, from);
    return column && values.get(column.name);
  };
}

/** A digest of what an expression computes. It does not depend on what the columns happen to be called. */
export function meaningOf(given: unknown, from: Pick<From, 'stream' | 'alias'>): string {
  const tree = uncorrected(given);
  const own = tree && syntax.isExpression(tree as object) ? columnOf(tree as Expression, from) : undefined;
  if (own) return own.meaning;
  const resolved = syntax.replaceExpressions(tree, (expression) => {
    const column = columnOf(expression, from);
    return column && syntax.columnRef(column.meaning);
  });
  // The names that we make up differ from run to run.
  return fingerprint(syntax.canonical([resolved]).replace(/__(frame|step|function|udf)\d*/g, '$1'));
}

/** Respells the columns that a query names after a join of streams, as columns of the joined stream. */
export function requalify<T>(tree: T, { members, alias }: Pick<From, 'members' | 'alias'>): T {
  if (!members) return tree;
  return syntax.replaceExpressions(tree, ({ column_names: names }) => {
    if (!names) return undefined;
    const qualified = members.find(
      ({ table, name }) => name && sameName(table, names[0]) && sameName(name, names[1] ?? ''),
    );
    const member =
      qualified ?? members.find(({ name, merged }) => name && !merged && sameName(name, names[0]));
    return member && syntax.columnRef(alias, member.column!, ...names.slice(qualified ? 2 : 1));
  });
}

/** `filters` are conditions that the query applies to the clause's rows. A join may use them to keep fewer. */
export async function planFrom(
  ref: TableRef,
  scope: Scope,
  filters: readonly Expression[] = [],
): Promise<From> {
  if (ref.sample)
    throw new FreshetError(
      'a stream cannot be sampled; filter on a hash of its key, like "hash(id) % 10 = 0"',
    );
  if (ref.type === 'JOIN' && scope.readsStream(ref.left) && scope.readsStream(ref.right)) {
    // A filter does not apply early to a side that can be filled with nulls, nor to one that decides which row is the latest.
    const left = await planFrom(ref.left!, scope, /INNER|LEFT|SEMI|ANTI/.test(ref.join_type!) ? filters : []);
    const lateral = await scope.planners.lateral(ref, left, scope);
    if (lateral) return lateral;
    const isInner = ref.join_type === 'INNER' && ref.ref_type !== 'ASOF';
    return scope.planners.join(
      ref,
      left,
      await planFrom(ref.right!, scope, isInner ? filters : []),
      scope,
      filters,
    );
  }
  if (ref.type === 'JOIN') return planTableJoin(ref, scope);
  if (isTableCall(ref)) return planTableCall(ref, scope);
  if (ref.type !== 'BASE_TABLE' && ref.type !== 'SUBQUERY')
    throw new FreshetError(`${ref.type.replace('_', ' ')} cannot read a stream; write it as a plain SELECT`);
  const stream = ref.subquery
    ? await scope.planners.query(ref.subquery.node, scope)
    : await scope.streamNamed(ref);
  return fromStream(
    renamedInOrder(stream, ref.column_name_alias ?? [], scope),
    ref.alias || (ref.table_name ?? 'unnamed_subquery'),
  );
}

export function renamedInOrder(stream: Stream, names: readonly string[], scope: Scope): Stream {
  if (names.length === 0) return stream;
  return selecting(
    stream,
    stream.columns.map((column, at) => ({
      ...column,
      name: names[at] ?? column.name,
      sql: quoteName(column.name),
    })),
    scope.database,
  );
}

/** Each row of the stream meets the table as it is then, so this needs no state. */
async function planTableJoin(ref: TableRef, scope: Scope): Promise<From> {
  const side = scope.readsStream(ref.left) ? 'left' : 'right';
  const keepsTable = side === 'left' ? /RIGHT|OUTER|FULL/ : /LEFT|OUTER|FULL|SEMI|ANTI/;
  if (
    keepsTable.test(ref.join_type!) ||
    ref.ref_type === 'POSITIONAL' ||
    (side === 'right' && ref.ref_type === 'ASOF')
  ) {
    throw new FreshetError(
      "this join would keep the table's rows that match nothing, which only the end of the stream could tell; use an inner join, put the stream on the left of a LEFT JOIN, or declare the table under sources",
    );
  }
  const from = await planFrom(ref[side]!, scope);
  if (from.session) throw new FreshetError('session(...) must stand alone in FROM; join in a subquery first');
  if (from.members && (ref.using_columns!.length > 0 || ref.ref_type === 'NATURAL'))
    throw new FreshetError('after a join of two streams, join a table with ON, and not with USING');
  const other = ref[side === 'left' ? 'right' : 'left']!;
  const table = { table: other.alias || (other.table_name ?? '') };
  const condition = requalify(ref.condition, from);
  return {
    ...from,
    ref: { ...ref, [side]: from.ref, condition },
    joins: fingerprint(from.joins, ref.join_type, ref.using_columns, meaningOf(condition, from)),
    members: from.members && (side === 'left' ? [...from.members, table] : [table, ...from.members]),
  };
}

async function planTableCall(ref: TableRef, scope: Scope): Promise<From> {
  const wrapper = await readWrapperCall(ref, scope.parser);
  if (wrapper) {
    const { table, operation, ...traits } = wrapper;
    const { stream, alias } = await planFrom(table, scope);
    return fromStream(
      operation ? await planChangelog(stream, operation, scope) : { ...stream, ...traits },
      alias,
    );
  }
  const call = await windows.readWindowCall(ref, scope.parser);
  const { window, byClock, alias, early } = call;
  const given = await planFrom(call.table, scope);
  const input = byClock ? fromStream(await withProcessingTime(given.stream, scope), given.alias) : given;
  const time = byClock ? syntax.columnRef(PROCESSING_TIME) : call.time;
  const { stream } = input;
  const column = columnOf(time, input);
  // The windows of rows that can be taken back never close, so their bounds are plain columns.
  if (!stream.updating || window.kind === 'session') requireOrderable(stream, 'a window');
  if (window.kind === 'session')
    return { ...fromStream(stream, alias), session: { gap: window.gap, time: column, early } };

  const cutBy = { meaning: meaningOf(time, input), lag: column?.lag };
  const bounds = (['start', 'end'] as const).map((side): StreamColumn => {
    const name = side === 'start' ? windows.WINDOW_START : windows.WINDOW_END;
    return {
      name,
      type: TIMESTAMP,
      meaning: fingerprint(name, window, cutBy.meaning),
      // Cumulating windows share their start, so only the end tells when one closes.
      bound:
        stream.updating || (window.step && side === 'start')
          ? undefined
          : { side, window, early, time: cutBy },
    };
  });
  // A window over windows replaces the inner bounds.
  const replaced = stream.columns
    .filter(({ name }) => findNamed(bounds, name) || (byClock && name === PROCESSING_TIME))
    .map(({ name }) => name);
  const rows = `(SELECT *${replaced.length > 0 ? ` EXCLUDE (${quoteNames(replaced)})` : ''}, ${await scope.parser.expressionSql(time)} AS __window_time
    FROM ${lastStep(stream)} ${quoteName(input.alias)})`;
  const sql = `SELECT * EXCLUDE (__window_time) FROM (${windows.fixedWindowSql(rows, '__window_time', window)})`;
  const columns = [...stream.columns.filter(({ name }) => !replaced.includes(name)), ...bounds];
  return fromStream(
    {
      ...withStep(
        stream,
        sql,
        columns,
        scope.database,
        windowedView(stream, lower(time, valuesIn(input)), window),
      ),
      filtered: true,
      meaning: fingerprint(stream.meaning, window),
      key:
        window.size === (window.step ?? window.slide)
          ? stream.key
          : stream.key && [...stream.key, bounds[1].meaning],
    },
    alias,
  );
}

async function withProcessingTime(given: Stream, { planning, database }: Scope): Promise<Stream> {
  if (given.updating) requireOrderable(given, 'a window of processing time');
  const stream = await cut(given, planning.owner, database);
  const columns = [
    ...timeless(stream.columns),
    { name: PROCESSING_TIME, type: TIMESTAMP, meaning: fingerprint(PROCESSING_TIME), lag: 0 },
  ];
  const node: Node = {
    about: 'stamp rows with the wall clock',
    inputs: [stream.node],
    fields: fieldsOfColumns(columns),
    operator: { kind: 'processingTime' },
  };
  return streamAt(node, columns, {
    meaning: fingerprint(stream.meaning, PROCESSING_TIME),
    timed: true,
    updating: false,
  });
}

/** A plain SELECT over the clause. */
export function over(from: From, list: readonly Expression[], where?: Expression | null): Select {
  return syntax.select(list, from.ref, where);
}
