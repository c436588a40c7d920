import type { Data, DataType, RecordBatch } from 'apache-arrow';
import { batchOf, column, columnsOf, fieldsOf, selectColumns } from '../core/batch/batch.js';
import { concat, nullColumn, sequence, sortedOrder, take } from '../core/batch/reshape.js';
import type { KernelStep } from '../core/kernel-plan.js';
import { deriveRows, isHidden, type MicroBatch, type Progress } from '../core/micro-batch.js';
import { eachEpoch, type Operator } from '../core/operator.js';
import { failures, reject } from '../core/rejection.js';
import type { StepResult } from '../core/slice.js';
import { dataOf } from '../kernels/arrow.js';
import { pickRows } from '../kernels/gather.js';
import type { Database } from '../sql/duckdb/database.js';
import { ROW, RowwiseQuery, type RowwiseSql } from '../sql/duckdb/rowwise-query.js';
import { runOnRows } from './kernel-step.js';

/** A column of a stage. One that `passes` is the input's column of that name, or with null, all nulls. */
export interface StageColumn {
  name: string;
  type: DataType;
  passes?: string | null;
}

export interface StageSetup {
  name: string;
  columns: readonly StageColumn[];
  /** The steps as calls of kernels, if those cover them. */
  step?: KernelStep;
  /** The steps as one statement, which gives what is computed and each row's number. With none, rows that `step` leaves all pass. */
  sql?: RowwiseSql;
  /** How far the time that it gives its rows may lie behind the time that they had. */
  lag?: number;
}

/** The columns that were computed, and the input row of each result, unless the results are the input's rows in order. */
interface Computed {
  count: number;
  columns: ReadonlyMap<string, Data>;
  origins?: Int32Array;
}

/** A run of stateless steps. Columns that it only passes on are carried over by row number, and cross into neither engine. */
export function stage(setup: StageSetup, database: Database): Operator {
  return eachEpoch(stageFunction(setup, database));
}

export function stageFunction(
  { name, columns, step, sql, lag = 0 }: StageSetup,
  database: Database,
): (batch: MicroBatch) => Promise<MicroBatch> {
  const isComputed = new Set(columns.filter(({ passes }) => passes === undefined).map((own) => own.name));
  const ownStep = step && { ...step, columns: step.columns.filter((own) => isComputed.has(own.name)) };

  const compute = async (batch: MicroBatch): Promise<Computed> => {
    const count = batch.rows.numRows;
    if (count === 0)
      return { count, columns: new Map(columns.map((own) => [own.name, concat(own.type, [])])) };
    const result = step && (batch.precomputed?.steps.get(step) ?? runOnRows(ownStep!, batch.rows));
    if (!result) return inSql(batch);
    return result.uncovered
      ? interleaved(fromStep(result), await inSql(batch, result.uncovered))
      : fromStep(result);
  };

  const inSql = async (batch: MicroBatch, only?: Int32Array): Promise<Computed> => {
    const count = batch.rows.numRows;
    if (!sql) return { count: only?.length ?? count, columns: new Map(), origins: only };
    const outcome = await (await RowwiseQuery.of(sql, database)).run(batch.rows, only);
    await reject(batch, name, failures(outcome.failures));
    const [rows] = outcome.results;
    return { count: rows.numRows, columns: new Map(columnsOf(rows)), origins: changedOrder(rows, count) };
  };

  return async (batch) => {
    const { count, columns: computed, origins } = await compute(batch);
    const hidden = fieldsOf(batch.rows)
      .filter((field) => isHidden(field.name))
      .map(({ name: own, type }) => ({ name: own, type, passes: own }));
    const all = [...columns, ...hidden];
    const names = all.flatMap((own) => (computed.has(own.name) ? [] : (own.passes ?? [])));
    const passed = origins ? pickRows(selectColumns(batch.rows, [...new Set(names)]), origins) : batch.rows;
    const valuesOf = ({ name: own, type, passes }: StageColumn): Data =>
      computed.get(own) ?? (passes === null ? nullColumn(type, count) : column(passed, passes!));
    const rows = batchOf(
      all.map((made) => [made.name, valuesOf(made)]),
      count,
    );
    return {
      ...(origins ? deriveRows(batch, rows, origins) : { ...batch, rows }),
      progress: lagged(batch.progress, lag),
    };
  };
}

function fromStep({ count, columns, origins }: StepResult): Computed {
  return { count, origins, columns: new Map([...columns].map(([name, buffers]) => [name, dataOf(buffers)])) };
}

/** The results of the kernels and those of DuckDB, in the order of their input rows. Only the columns that DuckDB gives are kept. */
function interleaved(covered: Computed, rest: Computed): Computed {
  if (covered.count === 0) return rest;
  const all = new Int32Array(covered.count + rest.count);
  all.set(covered.origins!);
  all.set(rest.origins ?? sequence(rest.count), covered.count);
  const order = sortedOrder(all.length, (a, b) => all[a] - all[b]) ?? sequence(all.length);
  const columns = [...rest.columns].flatMap(([name, data]) => {
    const first = covered.columns.get(name);
    return first ? [[name, take(concat(data.type, [first, data]), order)] as const] : [];
  });
  return { count: all.length, columns: new Map(columns), origins: order.map((at) => all[at]) };
}

function changedOrder(result: RecordBatch, inputRows: number): Int32Array | undefined {
  const origins = column(result, ROW).values as Int32Array;
  let same = origins.length === inputRows;
  for (let row = 0; same && row < origins.length; row++) same = origins[row] === row;
  return same ? undefined : origins;
}

export function lagged(progress: Progress, lag: number): Progress {
  if (lag === 0) return progress;
  const { watermark, advanced } = progress;
  return {
    ...progress,
    watermark: watermark - lag,
    ...(advanced && { advanced: { ...advanced, to: advanced.to - lag } }),
  };
}
