import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { toValues } from '../../core/batch/to-values.js';
import { DOUBLE, field, isText } from '../../core/batch/types.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { requireValues } from '../data/checks.js';
import { type InputSchema, isNumberLike, type Kernel } from '../core/kernel.js';
import { columnPairFields, columnPairs, labelCol } from '../core/shared-params.js';
import { Model } from '../core/stage.js';
import { distinctOf } from '../data/distinct.js';
import { noValues } from '../data/numbers.js';
import { scan } from '../data/scan.js';
import { FeatureEstimator } from './feature-estimator.js';

const shape = z.strictObject({
  ...columnPairFields,
  labelCol,
  targetType: z
    .enum(['binary', 'continuous'])
    .default('binary')
    .describe("'binary' for labels of 0 and 1, or 'continuous'"),
  smoothing: z
    .number()
    .min(0)
    .default(0)
    .describe("the imagined rows, at the mean of all labels, that each category's mean begins with"),
  handleInvalid: z
    .enum(['error', 'keep'])
    .default('error')
    .describe("for a category that the fit did not see: 'error', or 'keep' it as the mean of all labels"),
});

/** The parameters of `TargetEncoder`. Its `explainParams()` describes each. */
export type TargetEncoderParams = z.input<typeof shape>;

type Category = string | number | null;

interface State {
  /** The mean of all labels. */
  readonly mean: number;
  /** For each input: its categories, with the count and the sum of each one's labels. */
  readonly columns: readonly { categories: readonly Category[]; counts: Float64Array; sums: Float64Array }[];
}

function inputsOf(params: z.output<typeof shape>, schema: InputSchema): Field[] {
  return columnPairs(params, 'TargetEncoder').map(({ input }) =>
    schema.ofKind(input, (type) => isNumberLike(type) || isText(type), 'text or the indices of categories'),
  );
}

/** The distinct categories of a column, and each row's place among them. */
function categoriesOf(data: Data, { name }: Field): { categories: Category[]; places: Int32Array } {
  const { values, places } = distinctOf(data);
  const given = toValues(values);
  if (isText(data.type)) return { categories: given as Category[], places };
  const numbers = toDoubles(values);
  requireValues(
    numbers.filter((_, at) => given[at] !== null),
    name,
    (value) => Number.isSafeInteger(value) && value >= 0,
    'a category must be text, or a whole number from 0 up; cast it to text',
  );
  return { categories: given.map((value, at) => (value === null ? null : numbers[at] + 0)), places };
}

/**
 * Replaces each category, of which null is one, with the mean of its labels: (sum + smoothing × the mean of all) / (count + smoothing).
 * Rows with no label are left out. A row's own label is part of its encoding, so judge a model on rows that the fit has not seen.
 */
export class TargetEncoder extends FeatureEstimator<TargetEncoderModel, z.output<typeof shape>> {
  constructor(params: TargetEncoderParams) {
    super(params, shape);
    columnPairs(this.params, 'TargetEncoder');
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<TargetEncoderModel> {
    const inputs = inputsOf(this.params, schema);
    const label = schema.number(this.params.labelCol);
    const isBinary = this.params.targetType === 'binary';
    const totals = inputs.map(() => new Map<Category, { count: number; sum: number }>());
    for await (const rows of scan(frame, namesOf([label, ...inputs]))) {
      const [labelData, ...columns] = rows.data.children;
      const labels = toDoubles(labelData);
      requireValues(
        labels,
        label.name,
        (value) => Number.isNaN(value) || (isBinary ? value === 0 || value === 1 : Number.isFinite(value)),
        isBinary ? "a label must be 0 or 1; set targetType to 'continuous'" : 'a label must be finite',
      );
      columns.forEach((data, c) => {
        const { categories, places } = categoriesOf(data, inputs[c]);
        const own = categories.map(
          (category) =>
            totals[c].get(category) ?? totals[c].set(category, { count: 0, sum: 0 }).get(category)!,
        );
        for (let row = 0; row < labels.length; row++) {
          if (Number.isNaN(labels[row])) continue;
          own[places[row]].count++;
          own[places[row]].sum += labels[row];
        }
      });
    }
    const columns = totals.map((own) => {
      const seen = [...own].filter(([, { count }]) => count > 0);
      return {
        categories: seen.map(([category]) => category),
        counts: Float64Array.from(seen, ([, { count }]) => count),
        sums: Float64Array.from(seen, ([, { sum }]) => sum),
      };
    });
    const [count, sum] = [columns[0].counts, columns[0].sums].map((all) => all.reduce((a, b) => a + b, 0));
    if (count === 0) throw noValues(label);
    return new TargetEncoderModel(this.params, { mean: sum / count, columns });
  }
}

/** Replaces categories with the means that `TargetEncoder` found. It needs no label. */
export class TargetEncoderModel extends Model<z.output<typeof shape>, State> {
  /** @internal */
  constructor(params: TargetEncoderParams, state: State) {
    super(params, state, shape);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { smoothing, handleInvalid } = this.params;
    const { mean, columns: learned } = this.state;
    const inputs = inputsOf(this.params, schema);
    const encodings = learned.map(({ categories, counts, sums }, c) => {
      const known = categories.find((category) => category !== null);
      if (known !== undefined && (typeof known === 'string') !== isText(inputs[c].type))
        throw new FreshetError(
          `column "${inputs[c].name}" held ${typeof known === 'string' ? 'text' : 'numbers'} in the fit; cast it`,
        );
      return new Map(
        categories.map((category, at) => [
          category,
          (sums[at] + smoothing * mean) / (counts[at] + smoothing),
        ]),
      );
    });
    return {
      inputs,
      outputs: columnPairs(this.params, 'TargetEncoderModel').map(({ output }) => field(output, DOUBLE)),
      compute: (columns) =>
        columns.map((data, c) => {
          const { categories, places } = categoriesOf(data, inputs[c]);
          const means = categories.map((category) => {
            if (encodings[c].has(category) || handleInvalid === 'keep')
              return encodings[c].get(category) ?? mean;
            throw new FreshetError(
              `column "${inputs[c].name}" has ${JSON.stringify(category)}, which the fit did not see; set handleInvalid to 'keep'`,
            );
          });
          return doubleColumn(Float64Array.from(places, (place) => means[place]));
        }),
    };
  }
}
