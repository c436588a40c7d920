import type { Data } from 'apache-arrow';
import type { TextSyntax } from '../../core/kernel-plan.js';
import { spansColumn } from '../../core/batch/spans.js';
import { STRING } from '../../core/batch/types.js';
import type { Records } from './records.js';
import type { TextFormat } from './text-format.js';

export const EVERY_LINE: TextSyntax = { kind: 'lines', keepBlank: true };

/** The text of the records at `rows`, which must have no problem; or of all, with null for those that have one. */
export function recordsColumn({ bytes, starts, ends, problems }: Records, rows?: Int32Array): Data {
  if (!rows) return spansColumn(STRING, { bytes, starts, ends }, problems.keys());
  return spansColumn(STRING, {
    bytes,
    starts: rows.map((row) => starts[row]),
    ends: rows.map((row) => ends[row]),
  });
}

/** Lines of text, as one column named `value`. */
export const linesFormat: TextFormat<null> = {
  detect: () => ({ start: { offset: 0, line: 0 }, dialect: null }),
  keepsFences: true,
  syntax: () => EVERY_LINE,
  observe: (_records, _dialect, evidence) => void (evidence.of('value').keepAsText = true),
  describe: () => ({}),
  extraction: () => ({
    syntax: EVERY_LINE,
    placeOf: () => 0,
    inputs: (records, _columns, rows) => [recordsColumn(records, rows)],
    inputOf: () => 0,
    textSql: (table, columns) =>
      `SELECT *, ${columns.map((_, c) => `x0 AS t${c}`)}, NULL::VARCHAR AS problem FROM ${table}`,
  }),
};
