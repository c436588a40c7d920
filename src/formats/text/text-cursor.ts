import type { Json } from '../../core/json.js';
import type { SliceResult, SliceRunner } from '../../core/slice.js';
import { bytesFrom } from '../../kernels/slice-bytes.js';
import { type FileChunk, type FileCursor, type InputFile, type ReadContext } from '../file-format.js';
import { MAIN_THREAD, slicedRows } from '../slices.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { RecordDecoder } from './record-decoder.js';
import { RecordReader, type TextPlace } from './record-reader.js';
import { problemsOf, Records, splitRecords } from './records.js';
import { warnAbout } from './sample.js';
import type { TextFormat, TextLayout } from './text-format.js';

export type CursorPlace<Dialect> = { layout: TextLayout<Dialect>; at: TextPlace };

/** Reads a text file for a stream. */
export class TextCursor<Dialect extends Json> implements FileCursor {
  private readonly reader: RecordReader<SliceResult>;
  private readonly decoder: RecordDecoder;
  private readonly layout: TextLayout<Dialect>;
  private readonly onGap?: () => void;
  private last?: { records(): Records; from: TextPlace };

  constructor(
    format: TextFormat<Dialect>,
    private readonly file: InputFile,
    columns: readonly ColumnSpec[],
    { layout, at }: CursorPlace<Dialect>,
    context: ReadContext,
  ) {
    this.layout = layout;
    const extraction = format.extraction(
      layout.dialect,
      columns,
      warnAbout(file, context.warn),
      context.options,
    );
    this.decoder = new RecordDecoder(extraction, columns, context);
    this.reader = new RecordReader(file, layout.encoding, extraction.syntax, at, context.options.skipFooter);
    const { gapWarning } = extraction;
    this.onGap = gapWarning ? () => warnAbout(file, context.warn)(gapWarning) : undefined;
  }

  place(unread: number): CursorPlace<Dialect> {
    const { layout, last, reader } = this;
    if (unread === 0 || !last) return { layout, at: reader.place };
    const { count, starts, linesBefore } = last.records();
    const row = count - unread;
    return {
      layout,
      at: { offset: last.from.offset + starts[row], line: last.from.line + linesBefore[row] },
    };
  }

  get fraction(): number {
    return this.reader.fraction;
  }

  async read(limit: number, wanted: readonly string[], runner?: SliceRunner): Promise<FileChunk | undefined> {
    this.decoder.warnOfUnsampled(wanted);
    const decoder = this.decoder.kernelDecoder(wanted);
    const run = await this.reader.read(
      limit,
      (slice, backlog) => (runner ?? MAIN_THREAD).submit(decoder, slice, backlog),
      // Objects that span lines seldom end where a line does, so their slices are not begun ahead.
      decoder.syntax.kind === 'objects' ? undefined : runner,
    );
    this.last = undefined;
    if (!run) return undefined;

    const { found, slice, from } = run;
    // Where each record lies matters only for rows that are rejected or read again, so it is found again for those.
    let split = found instanceof Records ? found : undefined;
    const records = (): Records => {
      if (split) return split;
      const bytes = bytesFrom(slice.bytes);
      if ('fd' in slice.bytes) this.file.verify?.();
      return (split = splitRecords(decoder.syntax, bytes, limit, slice.atEnd));
    };
    this.last = { records, from };
    if (this.onGap && found.lines > found.count && records().hasGap) this.onGap();
    const decoded =
      found instanceof Records
        ? await this.decoder.decode(found, wanted)
        : await slicedRows(
            found,
            (columns) =>
              this.decoder.complete({ ...found, columns }, problemsOf(found.flaws), records, wanted),
            () => this.decoder.decode(records(), wanted),
          );
    return {
      ...decoded,
      droppedFields:
        decoded.droppedFields ??
        (found instanceof Records ? undefined : this.decoder.otherFields(found, records)),
      number: (row) => from.line + 1 + records().linesBefore[row],
      raw: (row) => records().raw(row),
    };
  }

  close(): Promise<void> {
    return this.reader.close();
  }
}
