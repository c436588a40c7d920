import type { Field } from 'apache-arrow';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { CrossProducts } from '../../numeric/cross-products.js';
import { requireRoom } from '../data/room.js';
import { Matrix } from '../matrix.js';
import { type FeatureBatch, featureBatches, nearZero } from './feature-batches.js';

/** The matrix, and the copies that a decomposition makes of it. */
const BYTES_PER_PAIR = 40;

/** The sample covariance of a column's features, in one pass. `batches` stand in for its rows. */
export async function covarianceOf(
  frame: DataFrame,
  input: Field,
  batches: AsyncIterable<FeatureBatch> | Iterable<FeatureBatch> = featureBatches(frame, input),
): Promise<Matrix> {
  let products: CrossProducts | undefined;
  for await (const { rows } of nearZero(batches)) {
    const pairs = `the pairs of the ${rows.size} features of column "${input.name}"`;
    requireRoom(frame.session, BYTES_PER_PAIR * rows.size ** 2, pairs, 'use fewer features');
    (products ??= new CrossProducts(rows.size)).add(rows);
  }
  if (!products || products.count < 2)
    throw new FreshetError(`column "${input.name}" has one row, and a covariance needs two`);
  const covariance = products.covariance();
  if (!covariance.every(Number.isFinite))
    throw new FreshetError(`column "${input.name}" has values too large to square; scale them down`);
  return new Matrix(products.size, products.size, covariance);
}
