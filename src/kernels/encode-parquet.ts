// Writes a column's values in Parquet's plain encoding.
import { allocate, copyOut, kernels, withMemory } from './memory.js';
import {
  type ColumnBuffers,
  loadVector,
  storeVector,
  takeVector,
  textBytes,
  validRows,
  type Vector,
} from './vector.js';

interface Exports {
  writeByteArrays(values: number, count: number, to: number): void;
}

/** The kinds whose values Arrow and Parquet lay out alike. */
const ALIKE = new Set(['int', 'bigint', 'double', 'date', 'timestamp', 'timestamptz']);

/** The values that are not null. Small integers take 32 bits, and decimals 64 with the high byte first. It may share the column's memory. */
export function plainValues(column: ColumnBuffers): Uint8Array {
  if (!column.validity && ALIKE.has(column.type.kind)) return column.values;
  return withMemory(() => {
    const vector = withoutNulls(loadVector(column));
    const { type, length, values } = vector;
    switch (type.kind) {
      case 'string': {
        const size = textBytes(vector) + 4 * length;
        const to = allocate(size);
        kernels<Exports>().writeByteArrays(values, length, to);
        return copyOut(to, size);
      }
      case 'decimal':
        return Buffer.from(copyOut(values, 8 * length).buffer).swap64();
      case 'tinyint':
      case 'smallint':
        return storeVector({ ...vector, type: { kind: 'int' } }).values;
      default:
        return storeVector(vector).values;
    }
  });
}

function withoutNulls(vector: Vector): Vector {
  const rows = validRows(vector);
  return rows ? takeVector({ ...vector, valid: 0 }, rows) : vector;
}
