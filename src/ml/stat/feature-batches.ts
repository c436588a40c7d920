import type { Field } from 'apache-arrow';
import { FreshetError, within } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { DataFrame } from '../../frame/data-frame.js';
import { InputSchema } from '../core/kernel.js';
import { finiteNumbers } from '../data/checks.js';
import { noValues } from '../data/numbers.js';
import { fieldsOfFrame, scan } from '../data/scan.js';
import { featureRows, type VectorRows } from '../data/vectors.js';

export interface FeatureBatch {
  readonly rows: VectorRows;
  /** Empty if no label was asked for. */
  readonly labels: Float64Array;
}

/** A test of each feature against the label. */
export interface FeatureTests {
  /** For each feature, the chance of a statistic this large if it were independent of the label. */
  readonly pValues: number[];
  /** The degrees of freedom of each feature's test. */
  readonly degreesOfFreedom: number[];
  /** The statistic of each feature's test. */
  readonly statistics: number[];
}

/** Gives `work` the columns of a frame that a user passed to `owner`, which its errors name. */
export function withSchema<T>(
  owner: string,
  frame: DataFrame,
  work: (schema: InputSchema) => Promise<T>,
): Promise<T> {
  return within(owner, async () => {
    if (!(frame instanceof DataFrame)) throw new FreshetError('expected a DataFrame');
    return work(new InputSchema(await fieldsOfFrame(frame)));
  });
}

/** A frame's vectors, all of one size and all finite. No rows is an error. */
export async function* featureBatches(
  frame: DataFrame,
  features: Field,
  label?: Field,
): AsyncGenerator<FeatureBatch> {
  let size: number | undefined;
  for await (const { data } of scan(frame, namesOf(label ? [features, label] : [features]))) {
    const rows = featureRows(data.children[0], features, size);
    size = rows.size;
    yield { rows, labels: label ? finiteNumbers(data.children[1], label) : new Float64Array(0) };
  }
  if (size === undefined) throw noValues(features);
}
