import { dirname } from 'node:path';
import { isText, STRING } from '../core/batch/types.js';
import type { Warn } from '../core/errors.js';
import { findNamed, sameName } from '../core/names.js';
import { literal, sqlType } from '../sql/quote.js';
import type { InputFile, ReadContext } from './file-format.js';
import { checkedCast } from './parquet/casts.js';
import { type ColumnSpec, declaredColumns, typeOf } from './values/column-spec.js';
import { Evidence } from './values/evidence.js';
import { inferColumns } from './values/inference.js';
import { ISO_LOCAL, isMissing, matcher } from './values/patterns.js';
import type { ReadOptions } from './read-options.js';

const isUsual = matcher(String.raw`-?\d+(\.\d+)?|-?\d(\.\d+E-?|(\.\d+)?e[+-])\d+|true|false|${ISO_LOCAL}`);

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

/** A stream's pinned partition columns under a schema, which may give them other types, or name folders that have appeared since. */
export function redeclaredPartitions(
  pinned: { columns: readonly ColumnSpec[]; partitions: readonly ColumnSpec[] },
  files: readonly InputFile[],
  declared: readonly ColumnSpec[],
): ColumnSpec[] {
  const keys = new Set(files.flatMap(({ partition }) => Object.keys(partition)));
  const added = [...keys].flatMap((key) => {
    const spec = findNamed(declared, key);
    return spec && !findNamed([...pinned.columns, ...pinned.partitions], key) ? { ...spec, key } : [];
  });
  return [
    ...pinned.partitions.map((spec) => ({ ...(findNamed(declared, spec.name) ?? spec), key: spec.key })),
    ...added,
  ];
}

/** Warns of the `key=value` folders above a stream's file that none of its columns stands for. */
export function warnOfNewFolders(
  { partition }: InputFile,
  columns: readonly ColumnSpec[],
  { options, warn }: ReadContext,
): void {
  for (const key of options.schema === undefined ? Object.keys(partition) : [])
    if (!columns.some((spec) => sameName(spec.key, key)))
      warn(
        `the folders named ${key}= were not there at the start, so they give no column; to keep it, give the source a schema`,
      );
}

/** A file's value of a partition column, as a constant. It fails if the value does not fit, unless `isKnownToFit`. */
export function partitionSql({ partition, name }: InputFile, spec: ColumnSpec, isKnownToFit = false): string {
  const text = Object.hasOwn(partition, spec.key) ? partition[spec.key] : null;
  const type = typeOf(spec);
  if (isKnownToFit || text === null || isText(type) || isMissing(text))
    return `TRY_CAST(${literal(text)} AS ${sqlType(type)})`;
  const { value, misfit = 'false' } = checkedCast(literal(text), STRING, type, !spec.declared);
  const message = `${dirname(name)}: "${text}" is not a valid ${spec.type}; give the source a schema in which "${spec.name}" has a type that holds it, such as string`;
  return `CASE WHEN ${misfit} THEN error(${literal(message)}) ELSE ${value} END`;
}
