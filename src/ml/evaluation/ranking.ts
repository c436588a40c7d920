import { DataType, type Field } from 'apache-arrow';
import * as z from 'zod';
import { toValues } from '../../core/batch/to-values.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { childrenOf, isNumeric, isText, typeName } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { InputSchema } from '../core/kernel.js';
import { usedOnly } from '../core/param-use.js';
import { columnName } from '../core/shared-params.js';
import { presentLists } from '../data/lists.js';
import { scan } from '../data/scan.js';
import { withSchema } from '../stat/feature-batches.js';
import { ColumnEvaluator } from './evaluator.js';

const shape = z.strictObject({
  predictionCol: columnName
    .default('prediction')
    .describe('the column of lists of predicted items, the best first'),
  labelCol: columnName.default('label').describe('the column of lists of the relevant items'),
  metricName: z
    .enum(['meanAveragePrecision', 'meanAveragePrecisionAtK', 'precisionAtK', 'ndcgAtK', 'recallAtK'])
    .default('meanAveragePrecision')
    .describe('the figure to give'),
  k: usedOnly(
    'with a metricName that ends in AtK',
    ({ metricName }) => String(metricName).endsWith('AtK'),
    z.int().min(1).default(10).describe('how many of the predicted items count, for a figure at K'),
  ),
});

/** The parameters of `RankingEvaluator`. Its `explainParams()` describes each. */
export type RankingEvaluatorParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

const sum = (terms: number[]): number => terms.reduce((total, term) => total + term, 0);
const gain = (ranks: number[]): number => sum(ranks.map((rank) => 1 / Math.log2(rank + 1)));
const precisions = (hits: number[]): number => sum(hits.map((rank, before) => (before + 1) / rank));

/** A row's figure, from the ranks, counted from 1, at which its first k predictions are among its `relevant` items. */
const FIGURES: Record<Settled['metricName'], (hits: number[], relevant: number, k: number) => number> = {
  meanAveragePrecision: (hits, relevant) => precisions(hits) / relevant,
  meanAveragePrecisionAtK: (hits, relevant, k) => precisions(hits) / Math.min(relevant, k),
  precisionAtK: (hits, _, k) => hits.length / k,
  ndcgAtK: (hits, relevant, k) =>
    gain(hits) / gain(Array.from({ length: Math.min(relevant, k) }, (_, at) => at + 1)),
  recallAtK: (hits, relevant) => hits.length / relevant,
};

/** Judges ranked lists, such as recommendations, by the mean of a figure over the rows. A row with no relevant item scores 0. */
export class RankingEvaluator extends ColumnEvaluator<Settled> {
  constructor(params?: RankingEvaluatorParams) {
    super(params, shape);
  }

  /** @internal */
  protected measure(frame: DataFrame): Promise<number> {
    const { predictionCol, labelCol, metricName } = this.params;
    const k = metricName === 'meanAveragePrecision' ? Infinity : this.params.k;
    return withSchema('RankingEvaluator', frame, async (schema) => {
      const columns = itemLists(schema, predictionCol, labelCol);
      let [total, count] = [0, 0];
      for await (const { data, numRows } of scan(frame, namesOf(columns))) {
        const [predicted, labels] = data.children.map((lists, c) => {
          const { starts, items } = presentLists(lists, columns[c]);
          const values = toValues(items);
          return (row: number) => values.slice(starts[row], starts[row + 1]);
        });
        for (let row = 0; row < numRows; row++, count++) {
          const relevant = new Set(labels(row));
          relevant.delete(null);
          const hits = predicted(row).flatMap((item, at) => (at < k && relevant.has(item) ? [at + 1] : []));
          if (hits.length > 0) total += FIGURES[metricName](hits, relevant.size, k);
        }
      }
      if (count === 0) throw new FreshetError(`column "${columns[1].name}" has no rows to evaluate`);
      return total / count;
    });
  }
}

/** Both hold numbers, or both hold text. */
function itemLists(schema: InputSchema, ...names: string[]): Field[] {
  const holds = (type: DataType, isKind: (item: DataType) => boolean): boolean =>
    DataType.isList(type) && isKind(childrenOf(type)[0].type);
  const [first, second] = names.map((name) =>
    schema.ofKind(
      name,
      (type) => holds(type, isNumeric) || holds(type, isText),
      'lists of numbers or of text',
      'gather them with collectList, or take the ids from recommendations with list_transform',
    ),
  );
  if (holds(first.type, isText) === holds(second.type, isText)) return [first, second];
  throw new FreshetError(
    `column "${first.name}" is of type ${typeName(first.type)}, and "${second.name}" of type ${typeName(second.type)}; cast one`,
  );
}
