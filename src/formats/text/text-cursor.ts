import type { Data, RecordBatch } from 'apache-arrow';
import { batchFrom, batchOf, column } from '../../core/batch.js';
import { toValues } from '../../core/columns/to-values.js';
import { namesOf } from '../../core/names.js';
import type { Json } from '../../core/json.js';
import { BatchQuery } from '../../sql/batch-table.js';
import type { FileChunk, FileCursor, InputFile, ReadContext } from '../file-format.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { lenientConversionSql } from '../values/conversion.js';
import { RecordReader, type TextPlace } from './record-reader.js';
import type { Records } from './records.js';
import { warnAbout } from './sample.js';
import type { Extraction, Layout, TextFormat } from './text-format.js';

export type CursorPlace<Dialect> = { layout: Layout<Dialect>; at: TextPlace };

/** Prepared conversions, shared by the cursors of one source, since a live file gets a new cursor each time it grows. */
const conversions = new WeakMap<ReadContext, Map<string, Promise<BatchQuery>>>();

/** Reads a text file for a stream. */
export class TextCursor<Dialect extends Json, R extends Records> implements FileCursor {
  private readonly reader: RecordReader<R>;
  private readonly extraction: Extraction<R>;
  private readonly layout: Layout<Dialect>;
  private last?: { records: R; from: TextPlace };

  constructor(
    format: TextFormat<Dialect, R>,
    file: InputFile,
    private readonly columns: readonly ColumnSpec[],
    { layout, at }: CursorPlace<Dialect>,
    private readonly context: ReadContext,
  ) {
    this.layout = layout;
    this.extraction = format.extraction(
      layout.dialect,
      columns,
      warnAbout(file, context.warn),
      context.options,
    );
    this.reader = new RecordReader(file, layout.encoding, format.splitter(layout.dialect), at);
  }

  place(unread: number): CursorPlace<Dialect> {
    const { layout, last, reader } = this;
    if (unread === 0 || !last) return { layout, at: reader.place };
    const row = last.records.count - unread;
    const at = {
      offset: last.from.offset + last.records.starts[row],
      line: last.from.line + last.records.linesBefore[row],
    };
    return { layout, at };
  }

  get fraction(): number {
    return this.reader.fraction;
  }

  async read(limit: number, wanted: readonly string[]): Promise<FileChunk | undefined> {
    this.last = await this.reader.read(limit);
    if (!this.last) return undefined;
    const { records, from } = this.last;
    const numbers = new Float64Array(records.count);
    for (let row = 0; row < numbers.length; row++) numbers[row] = from.line + 1 + records.linesBefore[row];
    const problems = new Map(records.problems);
    const columns = this.columns.filter(({ name }) => wanted.includes(name));
    const rows = await this.decode(records, columns, problems);
    return {
      rows,
      numbers,
      problems,
      raw: (row) => records.raw(row),
      whole: async () =>
        columns.length === this.columns.length ? rows : this.decode(records, this.columns, new Map()),
    };
  }

  close(): Promise<void> {
    return this.reader.close();
  }

  private async decode(
    records: R,
    columns: readonly ColumnSpec[],
    problems: Map<number, string>,
  ): Promise<RecordBatch> {
    const direct = columns.map((spec) => this.extraction.direct(records, spec));
    const rest = columns.filter((_, c) => !direct[c]);
    const inputs = this.extraction.inputs(records, rest);
    if (inputs.length === 0) return batchFrom(columns, direct as Data[], records.count);

    const text = batchOf(
      inputs.map((data, i) => [`x${i}`, data]),
      records.count,
    );
    const converted = await (await this.conversion(text, rest)).run(text);
    const found = column(converted, 'problem');
    if (found.nullCount < found.length) {
      toValues(found).forEach(
        (problem, row) => problem !== null && !problems.has(row) && problems.set(row, problem as string),
      );
    }
    const values = columns.map((spec, c) => direct[c] ?? column(converted, `v${rest.indexOf(spec)}`));
    return batchFrom(columns, values, records.count);
  }

  private conversion(text: RecordBatch, columns: readonly ColumnSpec[]): Promise<BatchQuery> {
    const { context, extraction } = this;
    const cache = conversions.get(context) ?? new Map<string, Promise<BatchQuery>>();
    conversions.set(context, cache);
    const key = JSON.stringify(namesOf(columns));
    if (!cache.has(key)) {
      const sql = (table: string): string =>
        lenientConversionSql(extraction.textSql(table, columns), columns, context.options);
      cache.set(key, BatchQuery.create(context.database, text.schema.fields, sql));
    }
    return cache.get(key)!;
  }
}
