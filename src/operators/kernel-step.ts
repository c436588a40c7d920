import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom, column } from '../core/batch/batch.js';
import { listColumn } from '../core/batch/layout.js';
import { nullColumn } from '../core/batch/reshape.js';
import type { KernelStep } from '../core/kernel-plan.js';
import type { StepResult } from '../core/slice.js';
import { buffersOf, dataOf, valueTypeOf } from '../kernels/arrow.js';
import { ifCovered } from '../kernels/memory.js';
import { runStep, storeStep } from '../kernels/step.js';
import { loadVectors, type Vector } from '../kernels/vector.js';

/** Runs a step over a batch, or over several sorted runs as one, on this thread. It gives `undefined` if all is left to DuckDB. */
export function runOnRows(
  step: KernelStep,
  rows: RecordBatch | readonly RecordBatch[],
  rowWatermarks?: Float64Array,
): StepResult | undefined {
  const batches = [rows].flat();
  const input = (name: string, marks: number): Vector =>
    loadVectors(
      batches.map((batch) => column(batch, name)).map((data) => buffersOf(data, valueTypeOf(data.type)!)),
      marks,
    );
  const count = batches.reduce((total, { numRows }) => total + numRows, 0);
  const runs = batches.length > 1 ? batches.map(({ numRows }) => numRows) : undefined;
  return ifCovered(() => storeStep(runStep(step, input, count, { rowWatermarks, runs })));
}

/** A step's result as a batch of `fields`. Those that the step does not give are null. */
export function batchOfStep(
  fields: readonly Field[],
  { columns, listOffsets, count }: StepResult,
): RecordBatch {
  const values = fields.map(({ name, type }) => {
    const [buffers, offsets] = [columns.get(name), listOffsets?.get(name)];
    if (!buffers) return nullColumn(type, count);
    return offsets ? listColumn(type, offsets, dataOf(buffers)) : dataOf(buffers);
  });
  return batchFrom(fields, values, count);
}
