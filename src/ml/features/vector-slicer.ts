import type { Field } from 'apache-arrow';
import * as z from 'zod';
import { annotatedField, metadataOf } from '../../core/batch/metadata.js';
import { VECTOR } from '../../core/batch/types.js';
import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import { sortEntries } from '../../numeric/csr.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { oneColumnFields } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { mixedColumn, presentVectors } from '../data/vectors.js';

const shape = z.strictObject({
  ...oneColumnFields,
  indices: z.array(z.int().min(0)).readonly().default([]).describe('the positions of the features to keep'),
  names: z
    .array(z.string())
    .readonly()
    .default([])
    .describe('the names of more features to keep, which come after those'),
});

/** The parameters of `VectorSlicer`. Its `explainParams()` describes each. */
export type VectorSlicerParams = z.input<typeof shape>;

/** Keeps some features of a vector, in the order in which they are given, with their names and categories. */
export class VectorSlicer extends Transformer<z.output<typeof shape>> {
  constructor(params: VectorSlicerParams) {
    super(params, shape);
    if (this.params.indices.length + this.params.names.length === 0)
      throw this.error('give indices or names, of the features to keep');
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const input = schema.vector(this.params.inputCol);
    const { size, features } = metadataOf(input);
    const chosen = [...this.params.indices, ...this.params.names.map((name) => positionOf(name, input))];
    const places = new Map(chosen.map((index, place) => [index, place]));
    const twice = chosen.find((index, place) => places.get(index) !== place);
    if (twice !== undefined)
      throw new FreshetError(`feature ${twice} is chosen twice; give each once, by its index or its name`);
    const highest = chosen.reduce((a, b) => Math.max(a, b));
    const requireSize = (found: number): void => {
      if (highest >= found)
        throw new FreshetError(
          `column "${input.name}" has ${found} features, so none has the index ${highest}; they count from 0`,
        );
    };
    if (size !== undefined) requireSize(size);
    const metadata = { size: chosen.length, features: features && chosen.map((index) => features[index]) };
    return {
      inputs: [input],
      outputs: [annotatedField(this.params.outputCol, VECTOR, metadata)],
      compute([data], count) {
        const rows = presentVectors(data, input.name, size);
        if (count > 0) requireSize(rows.size);
        const most = Math.min(rows.values.length, count * chosen.length);
        const [starts, indices, values] = [
          new Int32Array(count + 1),
          new Int32Array(most),
          new Float64Array(most),
        ];
        for (let row = 0, end = 0; row < count; starts[++row] = end) {
          for (let at = rows.starts[row]; at < rows.starts[row + 1]; at++) {
            const place = places.get(rows.indices[at]);
            if (place === undefined) continue;
            indices[end] = place;
            values[end++] = rows.values[at];
          }
        }
        return [
          mixedColumn(
            { count, size: chosen.length, ...sortEntries({ starts, indices, values }) },
            rows.isSparse,
          ),
        ];
      },
    };
  }
}

function positionOf(name: string, input: Field): number {
  const names = metadataOf(input).features?.map((feature) => feature.name ?? '');
  if (!names)
    throw new FreshetError(
      `the features of column "${input.name}" have no names; give indices, or make it with VectorAssembler`,
    );
  if (!names.includes(name)) throw new FreshetError(unknownName('feature', name, names));
  return names.indexOf(name);
}
