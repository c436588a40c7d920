// Runs a step: its filters, its hopping windows, and then its columns or its partial aggregates.
import type { Comparison, KernelExpression, KernelStep } from '../core/kernel-plan.js';
import type { StepResult } from '../core/slice.js';
import { SelectedRows } from './evaluate.js';
import { aggregate, distinctValues, groupRows, groupRuns, keyOfGroups } from './group.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  copyOut,
  holdsByte,
  kernels,
  NotCovered,
} from './memory.js';
import {
  allocateLanes,
  markedRows,
  type Selection,
  storeSelection,
  storeVector,
  takeVector,
  type Vector,
} from './vector.js';

interface Exports {
  hop(
    times: number,
    latest: number,
    size: bigint,
    slide: bigint,
    count: number,
    rows: number,
    starts: number,
  ): number;
}

export interface StepVectors extends Pick<StepResult, 'count' | 'listOffsets' | 'late' | 'uncovered'> {
  readonly columns: ReadonlyMap<string, Vector>;
  readonly origins?: Selection;
}

/** The kernels hold all of a batch's repeated rows at once. DuckDB does not, so it takes batches that would have more. */
const MOST_REPEATS = 2 ** 21;
const WATERMARK = '__watermark';

export interface StepOptions {
  /** With these, late rows are left out, and listed. */
  readonly rowWatermarks?: Float64Array;
  /** For a step that only aggregates: the lengths of runs of the rows, each of which is likely to be in the order of its groups. */
  readonly runs?: readonly number[];
}

/**
 * `input` gives a column by its name, and may set the byte of `marks` of a row whose value it cannot give. It throws `NotCovered`
 * if the kernels fail on the rows as a whole, as when they are too many for their memory.
 */
export function runStep(
  step: KernelStep,
  input: (name: string, marks: number) => Vector,
  count: number,
  { rowWatermarks, runs }: StepOptions = {},
): StepVectors {
  const marks = allocateFilled(count, 0);
  const all = new SelectedRows((name) => input(name, marks), count, marks);
  let result = runOver(step, all, { rowWatermarks, runs });
  if (!holdsByte(marks, count, 1)) return result;

  // Such rows are rare, so the step runs again without them. A sum may overflow only once some of its rows are left out.
  for (let uncovered = markedRows(marks, count); ;) {
    const flags = bytesAt(marks, count);
    const others = Int32Array.from(flags.keys()).filter((row) => flags[row] === 0);
    result = runOver(step, all.take({ address: copyIn(others), length: others.length }), { rowWatermarks });
    const marked = markedRows(marks, count);
    if (marked.length === uncovered.length) return { ...result, uncovered };
    uncovered = marked;
  }
}

function runOver(step: KernelStep, all: SelectedRows, { rowWatermarks, runs }: StepOptions): StepVectors {
  let rows = filtered(all, step.where);
  if (step.hop) rows = filtered(repeated(rows, step.hop), step.hop.where);
  let late: StepResult['late'];
  if (rowWatermarks) ({ rows, late } = withoutLate(rows, step.lateIf!, rowWatermarks));

  const vectors = step.columns.map(({ value }) => rows.evaluate(value));
  const named = (all: readonly Vector[]): [string, Vector][] =>
    step.columns.map(({ name }, at) => [name, all[at]]);
  if (!step.aggregates)
    return { count: rows.length, columns: new Map(named(vectors)), origins: rows.origins };

  const groups = (runs && groupRuns(vectors, runs)) ?? groupRows(vectors, rows.length);
  const columns = new Map(named(vectors.map((key) => keyOfGroups(key, groups))));
  const firsts = rows.take(groups.firsts);
  for (const { name, value } of step.dependents ?? []) columns.set(name, firsts.evaluate(value));
  const listOffsets = new Map<string, Int32Array>();
  for (const call of step.aggregates) {
    if (call.function !== 'distinct') {
      columns.set(call.name, aggregate(call, rows, groups));
      continue;
    }
    const { items, offsets } = distinctValues(rows.evaluate(call.input!), groups);
    columns.set(call.name, { ...items, type: call.type });
    listOffsets.set(call.name, storeSelection({ address: offsets, length: groups.firsts.length + 1 }));
  }
  return { count: groups.firsts.length, columns, listOffsets, late };
}

/** Copies a step's result out of the kernels' memory. */
export function storeStep(
  { count, columns, listOffsets, origins, late, uncovered }: StepVectors,
  store = storeVector,
): StepResult {
  return {
    count,
    columns: new Map([...columns].map(([name, vector]) => [name, store(vector)])),
    listOffsets,
    origins: origins && storeSelection(origins),
    late,
    uncovered,
  };
}

function filtered(all: SelectedRows, conditions: readonly KernelExpression[]): SelectedRows {
  return conditions.reduce((rows, condition) => rows.where(rows.evaluate(condition)), all);
}

function repeated(
  rows: SelectedRows,
  { time, size, slide, start }: NonNullable<KernelStep['hop']>,
): SelectedRows {
  const most = rows.length * Math.ceil(size / slide);
  if (most > MOST_REPEATS) throw new NotCovered();
  const times = rows.evaluate(time);
  const latest = rows.evaluate({ op: 'floor', type: time.type, step: slide, inputs: [time] });
  const [address, values] = [allocate(4 * most), allocateLanes(most)];
  const wasm = kernels<Exports>();
  const length = wasm.hop(
    times.values,
    latest.values,
    BigInt(size),
    BigInt(slide),
    rows.length,
    address,
    values,
  );
  return rows.take({ address, length }).with(start, { type: time.type, length, values, valid: 0 });
}

function withoutLate(
  rows: SelectedRows,
  time: KernelExpression,
  rowWatermarks: Float64Array,
): { rows: SelectedRows; late: StepResult['late'] } {
  const { length, origins } = rows;
  if (rows.evaluate(time).valid !== 0) throw new NotCovered();
  const all: Vector = { type: time.type, length, values: copyIn(rowWatermarks), valid: 0 };
  const judged = rows.with(WATERMARK, origins ? takeVector(all, origins) : all);
  const where = (op: Comparison): SelectedRows => {
    const inputs = [time, { op: 'column', type: time.type, name: WATERMARK }] as const;
    return judged.where(judged.evaluate({ op, type: { kind: 'boolean' }, inputs }));
  };
  const late = where('<=');
  return {
    rows: where('>'),
    late: {
      rows: late.origins ? storeSelection(late.origins) : Int32Array.from({ length }, (_, row) => row),
      times: new Float64Array(copyOut(late.evaluate(time).values, 8 * late.length).buffer),
    },
  };
}
