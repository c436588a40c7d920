import type { Data } from 'apache-arrow';
import { bytesColumn } from '../../core/columns/layout.js';
import { copyBytes } from '../../core/columns/reshape.js';
import { STRING } from '../../core/types.js';
import { lineSplitter, type Records } from './records.js';
import { scanBuffers } from './scan-buffers.js';
import type { TextFormat } from './text-format.js';

/** Each record's text, and null for one that has a problem. */
export function recordsColumn(records: Records): Data {
  const { bytes, count, starts, ends, problems } = records;
  const offsets = new Int32Array(count + 1);
  const values = new Uint8Array(records.consumed);
  const valid = new Uint8Array(count).fill(1);
  for (const row of problems.keys()) valid[row] = 0;
  for (let row = 0; row < count; row++) {
    const length = valid[row] ? ends[row] - starts[row] : 0;
    copyBytes(bytes, starts[row], length, values, offsets[row]);
    offsets[row + 1] = offsets[row] + length;
  }
  return bytesColumn(STRING, offsets, values, valid);
}

/** Lines of text, as one column named `value`. */
export const linesFormat: TextFormat<null> = {
  skipsEmptyRows: false,
  detect: () => ({ start: { offset: 0, line: 0 }, dialect: null }),
  splitter: () => lineSplitter(true),
  observe: (_records, _dialect, evidence) => void (evidence.of('value').keepAsText = true),
  describe: () => ({}),
  extraction: () => ({
    direct: (records, { type }) => (type === 'string' ? recordsColumn(records) : undefined),
    inputs: (records, columns) => (columns.length > 0 ? [recordsColumn(records)] : []),
    textSql: (table, columns) =>
      `SELECT ${columns.map((_, c) => `x0 AS t${c}`)}, NULL::VARCHAR AS problem FROM ${table}`,
  }),

  // DuckDB has no reader of lines, so it gets them as a CSV of one quoted column.
  isPlain: () => false,
  respell(records) {
    const quoted = (_: unknown, row: number): string =>
      `"${records.raw(row).toString().replaceAll('"', '""')}"\n`;
    return Buffer.from(Array.from({ length: records.count }, quoted).join(''));
  },
  scan: ({ paths, longest }, _dialect, columns) =>
    `SELECT ${columns.map((_, c) => `line AS t${c}`)} FROM read_csv(${paths}, auto_detect = false, header = false, compression = 'none',
      columns = {line: 'VARCHAR'}, allow_quoted_nulls = false, hive_partitioning = false, ${scanBuffers(longest)})`,
};
