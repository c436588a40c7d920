import type { Field } from 'apache-arrow';
import { z } from 'zod';
import { FreshetError } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { chiSquareTail } from '../../numeric/distributions.js';
import { columnName } from '../core/shared-params.js';
import type { VectorRows } from '../data/vectors.js';
import { Classes, MOST_CATEGORIES } from './classes.js';
import { featureBatches, type FeatureTests, withSchema } from './feature-batches.js';

export const ChiSquareTest = {
  /** Pearson's test of the independence of each feature and the label. Every value of either is a category. */
  test(frame: DataFrame, featuresCol = 'features', labelCol = 'label'): Promise<FeatureTests> {
    return withSchema('ChiSquareTest', frame, (schema) => {
      checkOptions(z.object({ featuresCol: columnName, labelCol: columnName }), { featuresCol, labelCol });
      return chiSquareTests(frame, schema.vector(featuresCol), schema.number(labelCol));
    });
  },
};

/** For each value of a feature but 0, its rows in each class. A class that it has not met may be missing. */
type Table = Map<number, number[]>;

export async function chiSquareTests(frame: DataFrame, features: Field, label: Field): Promise<FeatureTests> {
  const classes = new Classes(label);
  let tables: (Table | undefined)[] | undefined;
  for await (const { rows, labels } of featureBatches(frame, features, label))
    tally(rows, classes.add(labels), (tables ??= Array.from({ length: rows.size })), features);
  const tests = tables!.map((table) => testOf([...(table?.values() ?? [])], classes));
  return {
    pValues: tests.map(({ statistic, degrees }) => (degrees === 0 ? 1 : chiSquareTail(statistic, degrees))),
    degreesOfFreedom: tests.map(({ degrees }) => degrees),
    statistics: tests.map(({ statistic }) => statistic),
  };
}

function tally(
  { count, starts, indices, values }: VectorRows,
  classes: Int32Array,
  tables: (Table | undefined)[],
  { name }: Field,
): void {
  for (let row = 0; row < count; row++) {
    const own = classes[row];
    for (let at = starts[row]; at < starts[row + 1]; at++) {
      if (values[at] === 0) continue;
      const table = (tables[indices[at]] ??= new Map<number, number[]>());
      let counts = table.get(values[at]);
      if (!counts && table.size === MOST_CATEGORIES)
        throw new FreshetError(
          `feature ${indices[at]} of column "${name}" has over ${MOST_CATEGORIES} values, too many for categories; cut it with QuantileDiscretizer`,
        );
      if (!counts) table.set(values[at], (counts = []));
      while (counts.length <= own) counts.push(0);
      counts[own]++;
    }
  }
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
