// An epoch may take slices from several partitions. This puts together what their fragment has made of each.
import type { Field } from 'apache-arrow';
import { concatBatches } from '../../core/batch/batch.js';
import { concat, joinOffsets } from '../../core/batch/reshape.js';
import type { KernelStep } from '../../core/kernel-plan.js';
import type { Part, Precomputed } from '../../core/micro-batch.js';
import type { ColumnBuffers, StepResult } from '../../core/slice.js';
import { buffersOf, dataOf } from '../../kernels/arrow.js';

/** For parts end to end, whose columns are `fields`. It keeps the steps that gave all their rows in every part. */
export function joinPrecomputed(fields: readonly Field[], parts: readonly Part[]): Precomputed | undefined {
  if (parts.length <= 1) return parts.at(0)?.precomputed;
  const all = parts.flatMap(({ precomputed }) => precomputed ?? []);
  if (all.length < parts.length) return undefined;
  const sizes = parts.map(({ rows }) => rows.numRows);
  const steps = [...all[0].steps.keys()].flatMap((step): [KernelStep, StepResult][] => {
    const results = all.flatMap((own) => own.steps.get(step) ?? []).filter(({ uncovered }) => !uncovered);
    return results.length < all.length ? [] : [[step, joinResults(step, results, sizes)]];
  });
  const outputs = [...all[0].outputs.keys()].filter((name) => all.every((own) => own.outputs.has(name)));
  return {
    steps: new Map(steps),
    outputs: new Map(outputs.map((name) => [name, all.flatMap((own) => own.outputs.get(name)!)])),
    earliest: Math.min(...all.map(({ earliest }) => earliest)),
    rowsWithColumns: async () =>
      concatBatches(fields, await Promise.all(all.map((own) => own.rowsWithColumns()))),
  };
}

/** `sizes` are the numbers of input rows. */
function joinResults(step: KernelStep, results: readonly StepResult[], sizes: readonly number[]): StepResult {
  const counts = results.map(({ count }) => count);
  const count = counts.reduce((total, own) => total + own, 0);
  const columnOf = (name: string): ColumnBuffers => {
    const parts = results.map(({ columns }) => dataOf(columns.get(name)!));
    return buffersOf(concat(parts[0].type, parts), results[0].columns.get(name)!.type);
  };
  const columns = new Map([...results[0].columns.keys()].map((name) => [name, columnOf(name)]));
  if (step.aggregates) {
    const offsetsOf = (name: string): Int32Array =>
      joinOffsets(
        results.map((own) => ({ valueOffsets: own.listOffsets!.get(name)!, length: own.count })),
        count,
      );
    const listOffsets = new Map([...results[0].listOffsets!.keys()].map((name) => [name, offsetsOf(name)]));
    return { count, columns, listOffsets, runs: counts };
  }
  if (results.every(({ origins }) => !origins)) return { count, columns };

  const joined = new Int32Array(count);
  let [at, first] = [0, 0];
  results.forEach(({ origins, count: own }, part) => {
    for (let row = 0; row < own; row++) joined[at + row] = first + (origins ? origins[row] : row);
    at += own;
    first += sizes[part];
  });
  return { count, columns, origins: joined };
}
