import { DataType, type Field } from 'apache-arrow';
import { childrenOf, isText, sameType, typeName } from '../../core/batch/types.js';
import { findNamed, sameName } from '../../core/names.js';
import type { InputFile, ReadContext } from '../file-format.js';
import { type ColumnSpec, fieldOf } from '../values/column-spec.js';
import { alwaysFits } from './casts.js';

/** Each difference is told once for a source, with the first file that has it. */
const told = new WeakMap<readonly ColumnSpec[], Set<string>>();

/** Warns of what is lost, or may be, when a file whose columns are `stored` is read as `columns`. */
export function warnOfDifferences(
  file: InputFile,
  stored: readonly Field[],
  columns: readonly ColumnSpec[],
  { options, warn }: ReadContext,
): void {
  const known = told.get(columns) ?? told.set(columns, new Set()).get(columns)!;
  const isFolderKey = ({ name }: Field): boolean =>
    !findNamed(columns, name) && Object.keys(file.partition).some((key) => sameName(key, name));
  const own = stored.filter((field) => !isFolderKey(field));
  for (const difference of fieldDifferences(own, columns.map(fieldOf), '', options.schema !== undefined)) {
    if (!known.has(difference)) warn(`${file.name}: ${difference}`);
    known.add(difference);
  }
}

function* fieldDifferences(
  stored: readonly Field[],
  wanted: readonly Field[],
  prefix: string,
  isDeclared: boolean,
): Generator<string> {
  for (const { name, type } of wanted) {
    const source = findNamed(stored, name);
    if (source) yield* typeDifferences(source.type, type, prefix + name, isDeclared);
    else
      yield `there is no column "${prefix}${name}", so it is null in this file, and in any other that lacks it`;
  }
  for (const { name } of isDeclared ? [] : stored)
    if (!findNamed(wanted, name))
      yield `the column "${prefix}${name}" was not in the first file, so it is left out; to keep it, give the source a schema`;
}

function* typeDifferences(
  from: DataType,
  to: DataType,
  path: string,
  isDeclared: boolean,
): Generator<string> {
  if (sameType(from, to) || isText(to) || alwaysFits(from, to)) return;
  const [sources, targets] = [childrenOf(from), childrenOf(to)];
  if (from.typeId === to.typeId && targets.length > 0)
    yield* DataType.isStruct(to)
      ? fieldDifferences(sources, targets, `${path}.`, isDeclared)
      : typeDifferences(sources[0].type, targets[0].type, path, isDeclared);
  else if (!isDeclared)
    yield `the column "${path}" is ${typeName(from)} here and ${typeName(to)} in the first file, so a row whose value would change is rejected; give the source a schema that holds both`;
  else if (dropsDigits(from, to))
    yield `the column "${path}" is ${typeName(from)}, and the schema's ${typeName(to)} keeps only part of such a value`;
}

function dropsDigits(from: DataType, to: DataType): boolean {
  if (DataType.isDate(to)) return DataType.isTimestamp(from);
  return (
    DataType.isDecimal(to) && (DataType.isFloat(from) || (DataType.isDecimal(from) && from.scale > to.scale))
  );
}
