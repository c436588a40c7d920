import type { Field } from 'apache-arrow';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { columnsIn, inputsOf, type KernelExpression, type KernelStep } from '../core/kernel-plan.js';
import { hiddenFields, TIME } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { DOUBLE, field, INT, sameType, typeName } from '../core/batch/types.js';
import { valueTypeOf } from '../kernels/arrow.js';
import { JUDGE } from '../operators/aggregate/reduce.js';
import type { Database } from '../sql/duckdb/database.js';
import { quoteName, sqlType, typedNull } from '../sql/quote.js';
import { INPUT, ROW, RowwiseQuery, type RowwiseSql } from '../sql/duckdb/rowwise-query.js';
import { cast, constant } from './lowering.js';
import { columnExpression, projectedView, projectionStep, viewOf } from './kernel-view.js';
import { type KernelView, type Node, nodesOf, type Stream, streamAt, type StreamColumn } from './graph.js';

const JUDGE_FIELD = field(JUDGE, DOUBLE);
const FIRST_STEP = '__step';

/** The columns that every step passes on beside the user's. DuckDB drops those that the last step leaves unread. */
export function carriedFields({ updating }: Pick<Stream, 'updating'>): Field[] {
  return [...hiddenFields(updating), JUDGE_FIELD, field(ROW, INT)];
}

export function fieldsOfColumns(columns: readonly Pick<StreamColumn, 'name' | 'type'>[]): Field[] {
  return columns.map(({ name, type }) => field(name, type));
}

/** What the next step calls the stream's rows. */
export function lastStep(stream: Stream): string {
  return stream.steps.at(-1)?.name ?? FIRST_STEP;
}

/** Adds a stateless step. Its SQL reads `lastStep(stream)`, and gives `columns` and the carried ones. */
export function withStep(
  stream: Stream,
  sql: string,
  columns: readonly StreamColumn[],
  database: Database,
  view: KernelView,
): Stream {
  return { ...stream, columns, steps: [...stream.steps, { name: database.uniqueName('step'), sql, view }] };
}

/** `value` is what `sql` computes, as calls of kernels over the stream's node. */
export type Selected = StreamColumn & { sql?: string; value?: KernelExpression; allNull?: boolean };

/** Adds a step that gives these columns: each is the SQL given for it, or else the input's column of its name. */
export function selecting(stream: Stream, columns: readonly Selected[], database: Database): Stream {
  const items = columns.map(({ name, sql }) => `${sql ?? quoteName(name)} AS ${quoteName(name)}`);
  const sql = `SELECT ${[...items, ...namesOf(carriedFields(stream))].join(', ')} FROM ${lastStep(stream)}`;
  const view = viewOf(stream);
  const values: (KernelExpression | undefined)[] = [];
  const made = columns.map(({ sql: text, value, allNull, ...column }) => {
    const same = stream.columns.find(({ name }) => quoteName(name) === (text ?? quoteName(column.name)));
    values.push(same ? view.values.get(same.name) : value);
    return { ...column, passes: allNull ? null : same?.passes };
  });
  return withStep(stream, sql, made, database, projectedView(view, made, values));
}

/** A column for `selecting`: `source`, or nulls, under the name and in the type of `target`. */
export function castTo(stream: Stream, source: StreamColumn | undefined, { name, type }: Field): Selected {
  if (source && sameType(source.type, type)) return { ...source, name, sql: quoteName(source.name) };
  const valueType = valueTypeOf(type);
  return {
    name,
    type,
    meaning: fingerprint(source?.meaning, typeName(type)),
    sql: `CAST(${source ? quoteName(source.name) : 'NULL'} AS ${sqlType(type)})`,
    allNull: !source || source.passes === null,
    value:
      valueType &&
      (source ? cast(viewOf(stream).values.get(source.name), valueType) : constant(valueType, null)),
  };
}

/** Queries over the stream's last step, with all of its steps fused into each. Only a `judged` batch has a column of row watermarks. */
export function fuse(stream: Stream, queries: readonly string[], judged = false): RowwiseSql {
  const input = [...stream.node.fields, ...hiddenFields(stream.updating), ...(judged ? [JUDGE_FIELD] : [])];
  const first = {
    name: FIRST_STEP,
    sql: `SELECT *${judged ? '' : `, ${typedNull(JUDGE_FIELD)}`} FROM ${INPUT}`,
  };
  return { input, steps: [first, ...stream.steps.map(({ name, sql }) => ({ name, sql }))], queries };
}

/**
 * Ends the stream's run of stateless steps with a stage. With `time`, that column becomes the time of its rows.
 * Its input has the columns in `alsoReads`, though no step may read them.
 */
export async function cut(
  stream: Stream,
  name: string,
  database: Database,
  { time, alsoReads = [] }: { time?: StreamColumn; alsoReads?: readonly string[] } = {},
): Promise<Stream> {
  const lag = time?.lag ?? 0;
  if (stream.steps.length === 0 && lag === 0) return stream;
  const computed = stream.columns
    .filter(({ passes }) => passes === undefined)
    .map((column) => quoteName(column.name));
  const retimed =
    lag === 0 ? [] : [`CAST(epoch_us(CAST(${quoteName(time!.name)} AS TIMESTAMP)) AS DOUBLE) AS ${TIME}`];
  const items = [ROW, ...computed, ...retimed];
  const sql = `SELECT ${items.join(', ')} FROM ${lastStep(stream)}${stream.reordered ? ` ORDER BY ${items.map((_, at) => at + 1)}` : ''}`;
  const needsEngine = items.length > 1 || stream.filtered === true;
  const step = lag === 0 ? projectionStep(stream) : undefined;
  const query = needsEngine ? fuse(stream, [sql]) : undefined;
  const computedFrom = step ? inputsOf(step) : namesOf((await RowwiseQuery.of(query!, database)).needed);
  const needs = [...computedFrom, ...alsoReads, ...stream.columns.flatMap(({ passes }) => passes ?? [])];
  const node: Node = {
    about: `${query ? 'SQL' : 'select'}: ${shownNames(stream.columns)}`.replace(/: $/, ''),
    inputs: [step ? stream.node : prefiltered(stream, name, needs)],
    fields: fieldsOfColumns(stream.columns),
    needs,
    operator: {
      kind: 'stage',
      name,
      columns: stream.columns.map(({ name: own, type, passes }) => ({ name: own, type, passes })),
      step,
      sql: query,
      lag,
    },
  };
  // Against the new time, only the column that gave it is known to keep up.
  const columns =
    lag === 0
      ? stream.columns
      : stream.columns.map((column) => ({
          ...column,
          lag: column.meaning === time!.meaning ? 0 : undefined,
          bound: undefined,
        }));
  return { ...streamAt(node, columns, stream), ttl: stream.ttl };
}

function shownNames(columns: readonly { name: string }[]): string {
  return namesOf(columns)
    .filter((name) => !name.startsWith('__'))
    .join(', ');
}

/**
 * The node that a statement over the stream's steps should read, for the columns in `needs`. Where the kernels cover some of the
 * filters, it applies those, so that fewer rows cross into DuckDB. The statement still applies them all.
 */
export function prefiltered(stream: Stream, name: string, needs: readonly string[]): Node {
  // DuckDB can find that a filter is never true without its columns. They are then not decoded, and their bad values reject no row.
  const where = viewOf(stream).where.filter((condition) =>
    columnsIn([condition]).every((own) => needs.includes(own)),
  );
  if (where.length === 0) return stream.node;
  const fields = stream.node.fields.filter((own) => needs.includes(own.name));
  const columns = fields.map((own) => ({ name: own.name, type: own.type, passes: own.name }));
  const step: KernelStep = {
    where,
    columns: fields.flatMap((own) => {
      const value = columnExpression(own);
      return value ? [{ name: own.name, value }] : [];
    }),
  };
  return {
    about: `filter by ${columnsIn(where).join(', ') || 'constants'}`,
    inputs: [stream.node],
    fields,
    needs,
    operator: { kind: 'stage', name, columns, step },
  };
}

/** Checks that an operator can put the stream's rows in order of event time. */
export function requireOrderable(stream: Stream, purpose: string): void {
  if (stream.updating) {
    throw new FreshetError(
      `${purpose} needs rows that are final, and its input updates its rows; aggregate that input by a window, without early updates`,
    );
  }
  const hasTimedSource = nodesOf([stream.node]).some(({ eventTime }) => eventTime !== undefined);
  if (!stream.timed)
    throw new FreshetError(
      `${purpose} needs event times; ${hasTimedSource ? 'a join with no bound on time and changes() drop them, so bound the join in ON, or group by date_trunc' : 'give the source an eventTime'}`,
    );
}

/** The error for a column that had to be an event time. */
export function notEventTime(stream: Stream, purpose: string): FreshetError {
  const times = stream.columns
    .filter(({ lag, name }) => lag !== undefined && !name.startsWith('__'))
    .map(({ name }) => `"${name}"`);
  const remedy =
    times.length > 0
      ? `use ${times.join(' or ')}`
      : "use the source's time column as it is (through a map, pass it with keep)";
  return new FreshetError(
    `${purpose} must go by the event time, since only that has a watermark; ${remedy}, or make this the source's eventTime`,
  );
}
