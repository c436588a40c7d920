import { DataType, type Field } from 'apache-arrow';
import { childrenOf, field, parseSchema, parseType, typeName } from '../../core/batch/types.js';
import type { ReadOptions } from '../read-options.js';

/** A column of a file, with how its values are written. A stream pins these in its checkpoint. */
export type ColumnSpec = {
  name: string;
  /** What the file calls it. */
  key: string;
  type: string;
  /** The user chose the type, so `0005` may be read as 5. */
  declared?: boolean;
  /** Nothing but nulls was seen, so any value is news. */
  unseen?: boolean;
  /** A stream's sample had nothing but nulls, so the column is text for want of a better type. */
  unsampled?: boolean;
  /** Any key that is not among the `children` is news. */
  closed?: boolean;
  decimal?: ',';
  /** The characters that may group thousands. */
  thousands?: string;
  /** Numbers may have a typeset minus or wide digits. */
  typeset?: boolean;
  /** Negative numbers may be written `(5)` or `5-`. */
  accounting?: boolean;
  /** strftime patterns to try besides ISO 8601. */
  patterns?: string[];
  /** The fields of a struct, or the item of a list. */
  children?: ColumnSpec[];
};

export function typeOf(spec: ColumnSpec): DataType {
  return parseType(spec.type);
}

export function fieldOf(spec: ColumnSpec): Field {
  return field(spec.name, typeOf(spec));
}

export function specOf({ name, type }: Field): ColumnSpec {
  return { name, key: name, type: typeName(type), declared: true };
}

/** The fields of a struct, the item of a list, or the key and the value of a map. */
export function childSpecs(spec: ColumnSpec): ColumnSpec[] {
  if (spec.children || !/<|^vector$/.test(spec.type)) return spec.children ?? [];
  const type = typeOf(spec);
  return childrenOf(DataType.isMap(type) ? childrenOf(type)[0].type : type).map(specOf);
}

/** A nested field's name with those above it, like `device.name`. The items of a list or a map go by the name of the whole. */
export function pathOf(child: ColumnSpec, parent: ColumnSpec, parentPath: string): string {
  return /^(array|map)</.test(parent.type) ? parentPath : `${parentPath}.${child.name}`;
}

export function declaredColumns({ schema }: ReadOptions): ColumnSpec[] | undefined {
  return schema === undefined ? undefined : parseSchema(schema).map(specOf);
}

/** A declared schema may change between runs. Columns that it keeps also keep the spelling that was found for them. */
export function keepSpelling(declared: readonly ColumnSpec[], pinned: readonly ColumnSpec[]): ColumnSpec[] {
  return declared.map(
    (spec) => pinned.find(({ name, type }) => name === spec.name && type === spec.type) ?? spec,
  );
}
