import type { Warn } from '../core/errors.js';
import { findNamed } from '../core/names.js';
import { literal, sqlType } from '../sql/quote.js';
import type { InputFile } from './file-format.js';
import { type ColumnSpec, declaredColumns, typeOf } from './values/column-spec.js';
import { Evidence } from './values/evidence.js';
import { inferColumns } from './values/inference.js';
import { ISO_LOCAL, matcher } from './values/patterns.js';
import type { ReadOptions } from './read-options.js';

const isUsual = matcher(String.raw`-?\d+(\.\d+)?|true|false|${ISO_LOCAL}`);

/** The columns that `key=value` folders add, typed by the schema if it names them and else by their values. */
export function partitionColumns(
  files: readonly InputFile[],
  options: ReadOptions,
  warn: Warn,
  use: 'batch' | 'stream',
): ColumnSpec[] {
  const evidence = new Evidence();
  for (const [key, value] of files.flatMap(({ partition }) => Object.entries(partition))) {
    const field = evidence.of(key);
    if (value !== null) field.texts.add(value);
  }
  if (evidence.fields.size === 0) return [];
  // Only the usual spellings count here. Any other value leaves its column as text.
  for (const field of evidence.fields.values()) field.keepAsText = ![...field.texts].every(isUsual);
  const inferred = inferColumns(evidence, { inferSchema: options.inferSchema }, warn, use);
  return inferred.map((spec) => ({
    ...(findNamed(declaredColumns(options) ?? [], spec.name) ?? spec),
    key: spec.key,
  }));
}

/** The options for the files themselves, which do not hold the columns that their folders give. */
export function withoutPartitions(options: ReadOptions, partitions: readonly ColumnSpec[]): ReadOptions {
  const declared = declaredColumns(options)?.filter(({ name }) => !findNamed(partitions, name));
  return declared
    ? { ...options, schema: Object.fromEntries(declared.map(({ name, type }) => [name, type])) }
    : options;
}

/** A file's value of a partition column, as a constant. */
export function partitionSql({ partition }: InputFile, spec: ColumnSpec): string {
  const text = Object.hasOwn(partition, spec.key) ? partition[spec.key] : null;
  return `TRY_CAST(${literal(text)} AS ${sqlType(typeOf(spec))})`;
}
