// Raw columns as features. Each feature is a column of doubles, with NaN for a missing value and a code for a category.
import type { Data, DataType, Field } from 'apache-arrow';
import { categoryCodes } from '../../../core/batch/codes.js';
import { type Attribute, metadataOf } from '../../../core/batch/metadata.js';
import { toDoubles } from '../../../core/batch/numbers.js';
import { isText, parseType } from '../../../core/batch/types.js';
import { type InputSchema, isNumberLike, isVectorLike } from '../../core/kernel.js';
import type { TypedName } from '../../core/row-scorer.js';
import { readVectors } from '../../data/vectors.js';

/** A column that a model was fitted on, with the number of features that it gives. */
export interface InputColumn extends TypedName {
  readonly size: number;
}

const KINDS = { numbers: isNumberLike, text: isText, vectors: isVectorLike };

export function columnToFit(schema: InputSchema, name: string): Field {
  const isUsable = (type: DataType): boolean => Object.values(KINDS).some((isOfKind) => isOfKind(type));
  const remedy = 'derive a number from it, such as the hour of a time, or cast it to text';
  return schema.ofKind(name, isUsable, 'numbers, booleans, text or vectors', remedy);
}

/** The column must be of the kind that it was in the fit. */
export function columnToScore(schema: InputSchema, name: string, fitted: InputColumn): Field {
  const [kind, isOfKind] = Object.entries(KINDS).find(([, test]) => test(parseType(fitted.type)))!;
  return schema.ofKind(name, isOfKind, `${kind}, as it did in the fit`, 'cast it');
}

/** The features of a column. `size` is the number that a vector must have, if that is known. */
export function featuresOf(data: Data, name: string, size?: number): Float64Array[] {
  if (isText(data.type)) return [categoryCodes(data)];
  if (isNumberLike(data.type)) return [toDoubles(data)];
  const { starts, indices, values, valid, size: found } = readVectors(data, name, size);
  const features = Array.from({ length: found }, () => new Float64Array(data.length));
  for (let row = 0; row < data.length; row++) {
    if (valid?.[row] === 0) for (const feature of features) feature[row] = NaN;
    for (let at = starts[row]; at < starts[row + 1]; at++) features[indices[at]][row] = values[at];
  }
  return features;
}

/** What is known of each feature of a column. One is categorical if it is text, or if an earlier stage has marked it so. */
export function attributesOf(column: Field, size: number): (Attribute & { name: string })[] {
  const { features, categories, labels } = metadataOf(column);
  if (isText(column.type)) return [{ name: column.name, categories: Infinity }];
  if (isNumberLike(column.type)) return [{ name: column.name, categories, labels }];
  return Array.from({ length: size }, (_, at) => ({
    ...features?.[at],
    name: features?.[at]?.name ?? `${column.name}[${at}]`,
  }));
}

/** Each row's place among these codes, or NaN if it is not there. */
export function categoryNumbers(values: Float64Array, codes: readonly number[]): Float64Array {
  const places = new Map(codes.map((code, place) => [code, place]));
  const numbers = new Float64Array(values.length);
  for (let row = 0; row < values.length; row++) numbers[row] = places.get(values[row]) ?? NaN;
  return numbers;
}
