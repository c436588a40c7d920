import type { Data } from 'apache-arrow';
import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { oneColumnFields } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { mixedColumn, type StoredRows } from '../data/vectors.js';
import { LONGEST_VECTOR, MOST_PRODUCTS, vectorKernel } from './vector-kernel.js';

const shape = z.strictObject({
  ...oneColumnFields,
  degree: z.int().min(1).max(1000).default(2).describe('the most factors in a product'),
});

/** The parameters of `PolynomialExpansion`. Its `explainParams()` describes each. */
export type PolynomialExpansionParams = z.input<typeof shape>;

/** Gives every product of up to `degree` features, in Spark's order: (x, y) becomes (x, x², y, xy, y²). */
export class PolynomialExpansion extends Transformer<z.output<typeof shape>> {
  constructor(params: PolynomialExpansionParams) {
    super(params, shape);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { degree, inputCol } = this.params;
    return vectorKernel(schema, this.params, {
      describe: ({ size }) => ({ size: size && expandedSize(size, degree, inputCol) }),
      map: (rows) => expanded(rows, degree, inputCol),
    });
  }
}

/** The number of products of up to `degree` of some features, with the empty one. */
function productCount(features: number, degree: number): number {
  let count = 1;
  for (let factors = 1; factors <= degree; factors++) count = (count * (features + factors)) / factors;
  return count;
}

function expandedSize(features: number, degree: number, name: string): number {
  const size = productCount(features, degree) - 1;
  if (size <= LONGEST_VECTOR) return size;
  throw new FreshetError(
    `the ${features} features of column "${name}" have more products than a vector can hold; lower the degree, or use fewer features`,
  );
}

function expanded(rows: StoredRows, degree: number, name: string): Data {
  const { count, indices: features, values: factors } = rows;
  const size = expandedSize(rows.size, degree, name);
  const starts = new Int32Array(count + 1);
  for (let row = 0; row < count; row++) {
    const end = starts[row] + productCount(rows.starts[row + 1] - rows.starts[row], degree) - 1;
    if (end > MOST_PRODUCTS)
      throw new FreshetError(
        `column "${name}" has too many products to hold; lower the degree, or use fewer features`,
      );
    starts[row + 1] = end;
  }
  const [indices, values] = [new Int32Array(starts[count]), new Float64Array(starts[count])];
  let written = 0;

  /** Writes the product at `place` times each product of up to `left` of the entries from `from` to `to`. */
  function extend(from: number, to: number, left: number, place: number, product: number): void {
    for (let at = from; at < to; at++) {
      for (let rest = left - 1, own = place, value = product; rest >= 0; rest--) {
        // Before each power of a feature come the lower power's products with the earlier features.
        own += productCount(features[at], rest + 1);
        value *= factors[at];
        indices[written] = own;
        values[written++] = value;
        if (rest > 0) extend(from, at, rest, own, value);
      }
    }
  }
  for (let row = 0; row < count; row++) extend(rows.starts[row], rows.starts[row + 1], degree, -1, 1);
  return mixedColumn({ count, size, starts, indices, values }, rows.isSparse);
}
