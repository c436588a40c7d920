import type { Json } from '../../core/json.js';
import type { SliceRunner } from '../../core/slice.js';
import { type FileChunk, type FileCursor, type InputFile, type ReadContext } from '../file-format.js';
import { slicedRows } from '../slices.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { footerOf } from './footer.js';
import { RecordDecoder } from './record-decoder.js';
import { RecordReader, type TextPlace } from './record-reader.js';
import { problemsOf, Records } from './records.js';
import { warnAbout } from './sample.js';
import type { TextFormat, TextLayout } from './text-format.js';

export type CursorPlace<Dialect> = { layout: TextLayout<Dialect>; at: TextPlace };

/** Reads a text file for a stream. */
export class TextCursor<Dialect extends Json> implements FileCursor {
  private readonly reader: RecordReader;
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
    const warn = warnAbout(file, context.warn);
    const extraction = format.extraction(layout.dialect, columns, warn, context.options);
    this.decoder = new RecordDecoder(extraction, columns, context);
    const footer = footerOf(context.options, layout, extraction, warn);
    this.reader = new RecordReader(file, layout.encoding, extraction.syntax, at, footer);
    const { gapWarning } = extraction;
    this.onGap = gapWarning ? () => warn(gapWarning) : undefined;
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
    const run = await this.reader.read(limit, this.decoder.kernelDecoder(wanted), runner);
    this.last = undefined;
    if (!run) return undefined;

    const { found, records, from } = run;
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
