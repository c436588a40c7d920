import type { Data } from 'apache-arrow';
import { annotatedField, type ColumnMetadata, metadataOf } from '../../core/batch/metadata.js';
import { VECTOR } from '../../core/batch/types.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { featureRows, type StoredRows } from '../data/vectors.js';

export const LONGEST_VECTOR = 2 ** 31 - 1;
/** The most products of features that a stage makes for one batch. */
export const MOST_PRODUCTS = 2 ** 27;

export interface VectorMapping {
  /** The size that the input must have, if it was fitted to one. */
  readonly size?: number;
  /** The output's metadata, from the input's. */
  describe(input: ColumnMetadata): ColumnMetadata;
  map(rows: StoredRows): Data;
}

/** The kernel of a stage that turns each vector into another. It refuses nulls, NaN and infinities. */
export function vectorKernel(
  schema: InputSchema,
  { inputCol, outputCol }: { inputCol: string; outputCol: string },
  { size, describe, map }: VectorMapping,
): Kernel {
  const input = schema.vector(inputCol);
  return {
    inputs: [input],
    outputs: [annotatedField(outputCol, VECTOR, describe(metadataOf(input)))],
    compute: ([data]) => [map(featureRows(data, input, size) as StoredRows)],
  };
}

/** Features that keep their names, and are no longer categories. */
export function asRescaled({ size, features }: ColumnMetadata): ColumnMetadata {
  return { size, features: features?.map(({ name }) => ({ name })) };
}
