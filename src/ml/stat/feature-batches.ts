import type { Field } from 'apache-arrow';
import { FreshetError, within } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { DataFrame } from '../../frame/data-frame.js';
import { InputSchema } from '../core/kernel.js';
import { noValues } from '../data/numbers.js';
import { fieldsOfFrame, scan } from '../data/scan.js';
import { finiteNumbers } from '../data/training-set.js';
import { featureRows, type VectorRows } from '../data/vectors.js';

export interface FeatureBatch {
  readonly rows: VectorRows;
  /** Empty if no label was asked for. */
  readonly labels: Float64Array;
}

/** A test of each feature against the label. */
export interface FeatureTests {
  readonly pValues: number[];
  readonly degreesOfFreedom: number[];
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

/**
 * Measures each feature from its value in the first row, so that a large mean cancels no digits in sums of squares,
 * and a constant is exactly 0. A feature that is mostly 0 needs none of that, and stays sparse.
 */
export async function* nearZero(
  batches: AsyncIterable<FeatureBatch> | Iterable<FeatureBatch>,
): AsyncGenerator<FeatureBatch> {
  let origin: Origin | undefined;
  for await (const { rows, labels } of batches)
    yield { rows: shifted(rows, (origin ??= originOf(rows))), labels };
}

interface Origin {
  readonly features: Int32Array;
  /** For every feature, 0 for those that are not listed. */
  readonly values: Float64Array;
}

function originOf({ count, size, starts, indices, values }: VectorRows): Origin {
  const [filled, first] = [new Int32Array(size), new Float64Array(size)];
  for (let at = 0; at < starts[count]; at++)
    if (values[at] !== 0 && filled[indices[at]]++ === 0) first[indices[at]] = values[at];
  const origin = first.map((value, feature) => (2 * filled[feature] > count ? value : 0));
  return {
    features: Int32Array.from(origin.keys()).filter((feature) => origin[feature] !== 0),
    values: origin,
  };
}

function shifted(rows: VectorRows, { features, values: origin }: Origin): VectorRows {
  if (features.length === 0) return rows;
  const { count, size, starts: givenStarts, indices: givenIndices, values: given } = rows;
  if (givenStarts[count] === count * size) {
    const values = new Float64Array(count * size);
    for (let at = 0; at < values.length; at++) values[at] = given[at] - origin[givenIndices[at]];
    return { ...rows, values };
  }
  const most = Math.min(count * size, givenStarts[count] + count * features.length);
  const [starts, indices, values] = [new Int32Array(count + 1), new Int32Array(most), new Float64Array(most)];
  for (let row = 0, at = 0, end = 0; row < count; starts[++row] = end) {
    for (let next = 0; next < features.length || at < givenStarts[row + 1]; end++) {
      const stored = at < givenStarts[row + 1] ? givenIndices[at] : size;
      const moved = next < features.length ? features[next] : size;
      indices[end] = Math.min(stored, moved);
      values[end] = (stored <= moved ? given[at++] : 0) - (moved <= stored ? origin[features[next++]] : 0);
    }
  }
  return { count, size, starts, indices, values };
}
