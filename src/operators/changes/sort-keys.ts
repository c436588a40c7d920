import type { RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { Output, rowWriter } from '../../core/batch/row-codec.js';

export interface SortKey {
  name: string;
  descending: boolean;
  nullsFirst: boolean;
}

/** Returns a function from a row to a string that sorts as the row does. No such string is the start of another. */
export function sortKeyEncoder(rows: RecordBatch, keys: readonly SortKey[]): (row: number) => string {
  const writers = keys.map(({ name }) => rowWriter([column(rows, name)]));
  const out = new Output();
  return (row) => {
    out.at = 0;
    for (let key = 0; key < keys.length; key++) {
      const from = out.at;
      writers[key](out, row);
      const { bytes, at: to } = out;
      // The first byte is 0 for a null, and 1 for any value.
      if (bytes[from] === 0 && !keys[key].nullsFirst) bytes[from] = 2;
      if (keys[key].descending) for (let at = from + 1; at < to; at++) bytes[at] ^= 0xff;
    }
    return out.bytes.toString('latin1', 0, out.at);
  };
}
