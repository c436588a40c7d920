import type { Data, Field, RecordBatch } from 'apache-arrow';
import {
  batchFrom,
  column,
  columnsOf,
  concatBatches,
  fieldsOf,
  type NamedColumn,
  selectColumns,
  sideBySide,
  takeRows,
  withColumns,
} from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { fixedColumn, listColumn } from '../../core/batch/layout.js';
import { indicesWhere, nullColumn, sequence, sortedOrder } from '../../core/batch/reshape.js';
import { decodeRows, rowEncoder } from '../../core/batch/row-codec.js';
import { toValues } from '../../core/batch/to-values.js';
import { field, INT, parseType, STRING, typeName } from '../../core/batch/types.js';
import type { KernelAggregate } from '../../core/kernel-plan.js';
import { namesOf } from '../../core/names.js';
import type { StepResult } from '../../core/slice.js';
import { valueTypeOf } from '../../kernels/arrow.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { quoteName, sqlType } from '../../sql/quote.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { batchOfStep, runOnRows } from '../kernel-step.js';
import { numberInOrder } from '../keyed.js';
import type { Split } from './functions.js';

/** Names the aggregates that were added after a group began, and so have missed some of its rows. Mostly null. */
export const LACKS = '__lacks';
const GROUP = '__group';

/** One aggregate, with the columns that hold its partial results. */
export interface Aggregate {
  /** What it means. Its stored partial results are known by this, and not by their place. */
  readonly id: string;
  /** Its `Split`, with the SQL of `merge` and `tidy` written for these columns. */
  readonly split: Pick<Split, 'keepsRows' | 'quantiles' | 'countsValues' | 'countsNewValues' | 'kernels'> & {
    merge: string[];
    tidy?: string[];
  };
  readonly fields: readonly Field[];
}

/** The aggregates and types that a stored value holds, in order. */
type PartialsLayout = [id: string, types: string[]][];

/** Stores and merges the partial results of a list of aggregates. A batch of them has `fields`. */
export class Partials {
  readonly fields: readonly Field[];
  /** The calls that merge partial results, if the kernels have them all. */
  private readonly merging?: KernelAggregate[];
  private mergingQuery?: Promise<BatchQuery>;

  private constructor(
    readonly aggregates: readonly Aggregate[],
    private readonly layouts: readonly PartialsLayout[],
    /** The number of the layout in which it stores partial results. */
    readonly layout: number,
    private readonly database: Database,
  ) {
    this.fields = partialFields(aggregates);
    this.merging = mergingCalls(aggregates);
  }

  static async open(
    aggregates: readonly Aggregate[],
    database: Database,
    state: OperatorState,
  ): Promise<Partials> {
    // Values say which layout they were written in, so a changed topology needs no rewrite of its state.
    const { layouts } = await state.record('a', { layouts: [] as PartialsLayout[] });
    // What is left of an aggregate that was dropped loses its name, so that it starts empty if it ever comes back.
    for (const part of layouts.flat()) if (!aggregates.some(({ id }) => id === part[0])) part[0] = '';
    const layout: PartialsLayout = aggregates.map(({ id, fields }) => [
      id,
      fields.map(({ type }) => typeName(type)),
    ]);
    const known = layouts.findIndex((other) => JSON.stringify(other) === JSON.stringify(layout));
    const current = known >= 0 ? known : layouts.push(layout) - 1;
    return new Partials(aggregates, layouts, current, database);
  }

  /** One row for each number in `groups`, in rising order, merged from the rows that have it. */
  async merge(given: RecordBatch, groups: ArrayLike<number>): Promise<RecordBatch> {
    const rows = withColumns(given, [[GROUP, fixedColumn(INT, Int32Array.from(groups))]]);
    const result = this.inKernels([rows], [GROUP]);
    const lists = this.filledLists([rows]);
    if (result && !result.uncovered) {
      const merged = batchOfStep(this.fields, result);
      if (lists.length === 0) return merged;
      return selectColumns(
        withColumns(merged, joinedByGroup(selectColumns(rows, lists), groups)),
        namesOf(this.fields),
      );
    }
    const query = await (this.mergingQuery ??= mergingQuery(this.aggregates, this.database));
    if (!result || lists.length > 0) return query.run(rows);

    // DuckDB merges only the groups that have a sum past 64 bits.
    const large = new Set(Array.from(result.uncovered!, (row) => groups[row]));
    const numbers = Array.from(groups);
    const others = sequence(rows.numRows).filter((row) => !large.has(numbers[row]));
    const parts = [
      batchOfStep(this.fields, this.inKernels([takeRows(rows, others)], [GROUP])!),
      await query.run(
        takeRows(
          rows,
          sequence(rows.numRows).filter((row) => large.has(numbers[row])),
        ),
      ),
    ];
    const next = [0, parts[0].numRows];
    const places = [...new Set(numbers)]
      .sort((a, b) => a - b)
      .map((group) => next[Number(large.has(group))]++);
    return takeRows(concatBatches(this.fields, parts), places);
  }

  /** One row for each group that `keys` tell apart, in their order. The other columns must be the partial results. */
  async mergeByKeys(batches: readonly RecordBatch[], keys: readonly string[]): Promise<RecordBatch> {
    const result = this.filledLists(batches).length === 0 ? this.inKernels(batches, keys) : undefined;
    if (result && !result.uncovered) return batchOfStep(fieldsOf(batches[0]), result);

    const rows = concatBatches(fieldsOf(batches[0]), batches);
    const { numbers, samples } = numberInOrder(
      keys.map((name) => column(rows, name)),
      batches.map(({ numRows }) => numRows),
    );
    if (samples.length === rows.numRows) return takeRows(rows, samples);

    const results = await this.merge(selectColumns(rows, namesOf(this.fields)), numbers);
    const all = sideBySide(takeRows(selectColumns(rows, keys), samples), results);
    return selectColumns(all, namesOf(fieldsOf(rows)));
  }

  /** The columns of partial results that were stored in an earlier layout. */
  fieldsIn(layout: number): Field[] {
    const types = this.layouts[layout].flatMap(([, own]) => own.map(parseType));
    return [...types.map((type, at) => field(`__stored${at}`, type)), field(LACKS, STRING)];
  }

  /** The partial results among `rows`, which has the columns of `fieldsIn(layout)`, as they are now laid out. */
  converted(rows: RecordBatch, layout: number): RecordBatch {
    const columns = this.fieldsIn(layout).map(({ name }) => column(rows, name));
    return this.fromLayout(layout, columns, rows.numRows);
  }

  /** A function from a row to its stored form. Aggregates that fail `include` are stored as nulls. */
  encoder(
    rows: RecordBatch,
    include: (aggregate: Aggregate) => boolean = () => true,
  ): (row: number) => string {
    const columns = this.aggregates.flatMap((aggregate) =>
      aggregate.fields.map(({ name, type }) =>
        include(aggregate) ? column(rows, name) : nullColumn(type, rows.numRows),
      ),
    );
    const tag = String.fromCharCode(this.layout >> 8, this.layout & 0xff);
    return rowEncoder([...columns, column(rows, LACKS)], { before: tag });
  }

  decode(values: readonly string[]): RecordBatch {
    const byLayout = new Map<number, number[]>();
    values.forEach((value, row) => {
      const layout = (value.charCodeAt(0) << 8) | value.charCodeAt(1);
      (byLayout.get(layout) ?? byLayout.set(layout, []).get(layout)!).push(row);
    });
    const parts = [...byLayout].map(([layout, rows]) => {
      const types = this.fieldsIn(layout).map(({ type }) => type);
      const columns = decodeRows(
        rows.map((row) => values[row].slice(2)),
        types,
      );
      return this.fromLayout(layout, columns, rows.length);
    });
    const rows = concatBatches(this.fields, parts);
    if (parts.length < 2) return rows;
    const places = new Int32Array(values.length);
    [...byLayout.values()].flat().forEach((row, place) => (places[row] = place));
    return takeRows(rows, places);
  }

  /** The kernels leave out the lists of distinct counts, which are empty once their values have been counted. These are not. */
  private filledLists(batches: readonly RecordBatch[]): string[] {
    return this.aggregates
      .filter(({ split }) => split.countsNewValues)
      .map(({ fields }) => fields[0].name)
      .filter((name) => batches.some((rows) => hasItems(column(rows, name))));
  }

  private inKernels(batches: readonly RecordBatch[], keys: readonly string[]): StepResult | undefined {
    const fields = fieldsOf(selectColumns(batches[0], keys));
    const lacksSome = batches.some((rows) => column(rows, LACKS).nullCount < rows.numRows);
    if (!this.merging || !areSortedAsEncoded(fields) || lacksSome) return undefined;
    const columns = fields.map(({ name, type }) => ({
      name,
      value: { op: 'column', name, type: valueTypeOf(type)! } as const,
    }));
    return runOnRows({ where: [], columns, aggregates: this.merging }, batches);
  }

  private fromLayout(layout: number, decoded: Data[], count: number): RecordBatch {
    const stored = new Map(this.layouts[layout].map(([id, types]) => [id, decoded.splice(0, types.length)]));
    const columns = this.aggregates.flatMap(
      ({ id, fields }) => stored.get(id) ?? fields.map(({ type }) => nullColumn(type, count)),
    );
    const lacking = this.aggregates.flatMap(({ id }) => (stored.has(id) ? [] : id)).join('');
    const lacks = lacking
      ? fromValues(
          toValues(decoded[0]).map((earlier) => `${earlier ?? ''}${lacking}`),
          STRING,
          LACKS,
        )
      : decoded[0];
    return batchFrom(this.fields, [...columns, lacks], count);
  }
}

/** Whether these are types of the kernels, which they, DuckDB and the encoding of keys all put in one order. */
export function areSortedAsEncoded(keys: readonly Field[]): boolean {
  return keys.every(({ type }) => valueTypeOf(type));
}

/** For each column, a list for each number in `groups`, in rising order, with the items of all the rows that have it. */
function joinedByGroup(lists: RecordBatch, groups: ArrayLike<number>): NamedColumn[] {
  const order = sortedOrder(groups.length, (a, b) => groups[a] - groups[b]) ?? sequence(groups.length);
  const starts = indicesWhere(
    order.length + 1,
    (at) => at === 0 || at === order.length || groups[order[at]] !== groups[order[at - 1]],
  );
  return columnsOf(takeRows(lists, order)).map(([name, { type, valueOffsets, children }]) => [
    name,
    listColumn(
      type,
      starts.map((at) => valueOffsets[at]),
      children[0],
    ),
  ]);
}

function hasItems({ valueOffsets, length }: Data): boolean {
  return length > 0 && valueOffsets[length] > valueOffsets[0];
}

function mergingCalls(aggregates: readonly Aggregate[]): KernelAggregate[] | undefined {
  const calls: KernelAggregate[] = [];
  for (const { split, fields } of aggregates) {
    for (const [at, { name, type: arrowType }] of fields.entries()) {
      const [reducing, type] = [split.kernels?.[at], valueTypeOf(arrowType)];
      if (reducing === 'distinct') continue;
      if (!reducing || !type) return undefined;
      calls.push({
        name,
        type,
        function: reducing === 'count' ? 'sum' : reducing,
        input: { op: 'column', type, name },
      });
    }
  }
  return calls;
}

function mergingQuery(aggregates: readonly Aggregate[], database: Database): Promise<BatchQuery> {
  const columns = (step: 'merge' | 'tidy'): string[] =>
    aggregates.flatMap(({ split, fields }) => {
      const names = fields.map(({ name }) => quoteName(name));
      return (split[step] ?? names).map(
        (sql, c) => `CAST(${sql} AS ${sqlType(fields[c].type)}) AS ${names[c]}`,
      );
    });
  return BatchQuery.create(database, [...partialFields(aggregates), field(GROUP, INT)], (table) => {
    const merged = `SELECT ${[GROUP, ...columns('merge')]}, string_agg(DISTINCT ${LACKS}, '') AS ${LACKS} FROM ${table} GROUP BY ${GROUP}`;
    return `SELECT ${[...columns('tidy'), LACKS]} FROM (${merged}) ORDER BY ${GROUP}`;
  });
}

export function partialFields(aggregates: readonly Pick<Aggregate, 'fields'>[]): Field[] {
  return [...aggregates.flatMap(({ fields }) => fields), field(LACKS, STRING)];
}
