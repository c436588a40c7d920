import type { Field } from 'apache-arrow';
import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { CellCounts } from '../../numeric/cell-counts.js';
import { chiSquareTail } from '../../numeric/distributions.js';
import { warnOfExtraArguments } from '../core/extra-arguments.js';
import { columnName } from '../core/shared-params.js';
import { requireRoom } from '../data/room.js';
import type { VectorRows } from '../data/vectors.js';
import { Classes, MOST_CATEGORIES } from './classes.js';
import { featureBatches, type FeatureTests, withSchema } from './feature-batches.js';

/** Pearson's test of whether categorical features are independent of a label. */
export const ChiSquareTest = {
  /** Pearson's test of the independence of each feature and the label. Every value of either is a category. */
  test(frame: DataFrame, featuresCol = 'features', labelCol = 'label'): Promise<FeatureTests> {
    warnOfExtraArguments(frame, 'ChiSquareTest.test', arguments.length, 3);
    return withSchema('ChiSquareTest', frame, (schema) => {
      checkOptions(z.object({ featuresCol: columnName, labelCol: columnName }), { featuresCol, labelCol });
      return chiSquareTests(frame, schema.vector(featuresCol), schema.number(labelCol));
    });
  },
};

const BYTES_PER_CELL = 200;

export async function chiSquareTests(frame: DataFrame, features: Field, label: Field): Promise<FeatureTests> {
  const [classes, cells] = [new Classes(label), new CellCounts()];
  let [size, checkAt] = [0, MOST_CATEGORIES];
  for await (const { rows, labels } of featureBatches(frame, features, label)) {
    size = rows.size;
    tally(rows, classes.add(labels), cells);
    if (cells.size < checkAt) continue;
    // Continuous features are refused before their values fill the memory.
    checkAt = 4 * cells.size;
    tablesOf(cells, features);
    requireRoom(
      frame.session,
      BYTES_PER_CELL * cells.size,
      `the categories of column "${features.name}"`,
      'use fewer features',
    );
  }
  const tables = tablesOf(cells, features);
  const linesOf = (feature: number): number[][] => [...(tables.get(feature)?.values() ?? [])];
  const tests = Array.from({ length: size }, (_, feature) => testOf(linesOf(feature), classes));
  return {
    pValues: tests.map(({ statistic, degrees }) => (degrees === 0 ? 1 : chiSquareTail(statistic, degrees))),
    degreesOfFreedom: tests.map(({ degrees }) => degrees),
    statistics: tests.map(({ statistic }) => statistic),
  };
}

/** A cell's group stands for a feature and a class. Zeros are not counted: they are what is left of each class. */
function tally({ count, starts, indices, values }: VectorRows, classes: Int32Array, cells: CellCounts): void {
  for (let row = 0; row < count; row++)
    for (let at = starts[row]; at < starts[row + 1]; at++)
      if (values[at] !== 0) cells.add(indices[at] * MOST_CATEGORIES + classes[row], values[at]);
}

/** By feature and by value, the rows in each class, with holes for 0. */
function tablesOf(cells: CellCounts, { name }: Field): Map<number, Map<number, number[]>> {
  const tables = new Map<number, Map<number, number[]>>();
  cells.forEach((group, value, count) => {
    const feature = Math.floor(group / MOST_CATEGORIES);
    const table = tables.get(feature) ?? tables.set(feature, new Map()).get(feature)!;
    (table.get(value) ?? table.set(value, []).get(value)!)[group % MOST_CATEGORIES] = count;
    if (table.size > MOST_CATEGORIES)
      throw new FreshetError(
        `feature ${feature} of column "${name}" has over ${MOST_CATEGORIES} values, too many for categories; cut it with QuantileDiscretizer`,
      );
  });
  return tables;
}

function testOf(
  nonzero: number[][],
  { counts: totals, total }: Classes,
): { statistic: number; degrees: number } {
  const zeros = totals.map((all, own) => nonzero.reduce((left, counts) => left - (counts[own] ?? 0), all));
  const lines = zeros.some(Boolean) ? [zeros, ...nonzero] : nonzero;
  const degrees = (lines.length - 1) * (totals.length - 1);
  let statistic = 0;
  for (const counts of degrees === 0 ? [] : lines) {
    const share = counts.reduce((sum, count) => sum + count) / total;
    totals.forEach((all, own) => (statistic += ((counts[own] ?? 0) - share * all) ** 2 / (share * all)));
  }
  return { statistic, degrees };
}
