import { DataType } from 'apache-arrow';
import { childrenOf, isInteger, isText } from '../../core/batch/types.js';
import type { Warn } from '../../core/errors.js';
import { findNamed } from '../../core/names.js';
import { type AvroType, fieldPath } from './schema.js';
import { columnNames, onlyBranch } from './types.js';

/** The reader's type that gives the values of `writer` for a declared column. Fields are matched by name, and missing ones are null. */
export function projection(writer: AvroType, column: DataType, warn: Warn, path = ''): AvroType {
  const children = childrenOf(column);
  switch (writer.kind) {
    case 'union': {
      const only = onlyBranch(writer);
      return only
        ? { ...writer, branches: [{ kind: 'null' }, projection(only, column, warn, path)] }
        : writer;
    }
    case 'array':
      return DataType.isList(column)
        ? { ...writer, items: projection(writer.items, children[0].type, warn, path) }
        : writer;
    case 'map': {
      if (!DataType.isMap(column)) return writer;
      const [, values] = childrenOf(children[0].type);
      return { ...writer, items: projection(writer.items, values.type, warn, path) };
    }
    case 'record': {
      if (!DataType.isStruct(column)) return writer;
      const written = columnNames(writer).map((name, at) => ({ name, field: writer.fields[at] }));
      const fields = children.map(({ name, type }) => {
        const source = findNamed(written, name)?.field;
        const own = fieldPath(path, name);
        if (source) return { name, aliases: [source.name], type: projection(source.type, type, warn, own) };
        warn(`there is no field "${own}", so it is null in these messages`);
        return { name, aliases: [], type: { kind: 'null' } as const, default: null };
      });
      return { ...writer, fields, isProjection: true };
    }
  }
  if (writer.logical?.kind === 'decimal' && DataType.isFloat(column)) return { kind: 'double' };
  if (writer.logical?.kind === 'decimal' && isInteger(column)) return { kind: 'long' };
  return writer.kind === 'bytes' && isText(column) ? { kind: 'string' } : writer;
}
